"""HDF5, MATLAB workspaces, WAV, Digital RF and BLUE give back the samples that were put in."""

import bz2
import gzip
import pickle
import struct
import zlib

import h5py
import numpy as np
import pytest
from gnuradio.mmgamp.errors import MmgampError
from gnuradio.mmgamp.files import stored_array
from gnuradio.mmgamp.files.arrays import load_array
from gnuradio.mmgamp.files.recording import open_recording
from recordings_bench import assert_holds, encode, received, save_v73
from scipy.io import savemat

SAMPLES = received(length=1000)
SHORTS = encode(SAMPLES.T, "sc16")  # (samples, channels, 2)
STEP = 3e-5


def fields(values, *names):
    return values.view([(name, values.dtype) for name in names])[..., 0]


@pytest.mark.parametrize(
    "stored",
    [
        SAMPLES,
        SAMPLES.T,
        SHORTS,
        fields(SHORTS, "I", "Q"),
        fields(encode(SAMPLES, "cf32")[..., ::-1].copy(), "imag", "real"),
    ],
)
@pytest.mark.parametrize(("name", "user_block"), [("a.h5", 0), ("a.cf32", 512), ("a.mat", 8192)])
def test_hdf5_under_any_name(tmp_path, name, user_block, stored):
    with h5py.File(tmp_path / name, "w", userblock_size=user_block) as file:
        file.create_dataset("run1/heard", data=stored, compression="gzip").attrs["fs"] = 2e6
        file.attrs.update(sample_rate=1.0, center_freq=2.4e9, note="lab")
        h5py.h5a.create(file.id, b"when", h5py.h5t.UNIX_D32LE, h5py.h5s.create(h5py.h5s.SCALAR))
    recording = open_recording(tmp_path / name)
    assert_holds(recording, SAMPLES, STEP)
    assert (recording.sample_rate, recording.carrier_frequency) == (2e6, 2.4e9)


def test_hdf5_with_several_datasets(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["run1/rx"], file["run2/rx"], file["run2/fs"] = SAMPLES[::-1], SAMPLES, 5e6
        for number, row in enumerate(SAMPLES, 8):
            file[f"antennas/ch{number}"] = row
    with pytest.raises(MmgampError, match=r"run1/rx.*run2/rx.*antennas/ch\*.*`variable="):
        open_recording(path)
    for variable in ("run2/rx", "/run2/rx", "run2.rx", "run2", "antennas/ch*"):
        assert_holds(open_recording(path, variable=variable), SAMPLES)
    rates = [open_recording(path, variable=run).sample_rate for run in ("run1", "run2")]
    assert rates == [None, 5e6]
    with pytest.raises(MmgampError, match=r"no run3, but .*run1/rx"):
        open_recording(path, variable="run3")


def test_a_renew_trace_in_two_files(tmp_path):
    slots = SHORTS.reshape(5, 1, 2, 100, 4, 2).swapaxes(3, 4).reshape(5, 1, 2, 4, 200)
    for first in (0, 2):
        with h5py.File(tmp_path / f"trace_{first}_{first + 1}.hdf5", "w") as file:
            file["Data/Pilot_Samples"] = slots[:, :, :, first : first + 2]
            file["Data/UplinkData"] = slots[:, :, :1, first : first + 2]
            file["Data"].attrs.update(RATE=[5e6], FREQ=[3.6e9], BS_FRAME_LEN=[20])
    recording = open_recording(tmp_path / "trace*")
    assert_holds(recording, SAMPLES, STEP)
    np.testing.assert_allclose(recording.read(150, 300), SAMPLES[:, 150:450], atol=STEP)
    assert (recording.gaps, recording.carrier_frequency) == ((200, 400, 600, 800), 3.6e9)
    assert recording.time_at(401) == (0, pytest.approx(4001 / 5e6))
    assert open_recording(tmp_path / "trace*", variable="UplinkData").length == 500


def save_v5(path, **variables):
    def convert(value):
        if isinstance(value, tuple):
            return np.array([(*each.values(),) for each in value], [(k, "O") for k in value[0]])
        if isinstance(value, list):
            return np.array([*map(convert, value), None], object)[:-1]
        return {k: convert(v) for k, v in value.items()} if isinstance(value, dict) else value

    savemat(path, convert(variables), do_compression=True)


@pytest.mark.parametrize("save", [save_v5, save_v73])
class TestMatlab:
    def test_a_struct_beside_what_was_sent(self, tmp_path, save):
        capture = {"rxWaveform": SAMPLES.T, "Fs": 2e6, "fc": 28e9, "note": "lab " * 20}
        save(path := tmp_path / "a.mat", capture=capture, txWaveform=SAMPLES[:2].T, fs=1e6)
        with pytest.raises(MmgampError, match=r"capture.rxWaveform \(1000, 4\), txWaveform"):
            open_recording(path)
        for variable in ("capture.rxWaveform", "capture"):
            recording = open_recording(path, variable=variable)
            assert_holds(recording, SAMPLES)
            assert (recording.sample_rate, recording.carrier_frequency) == (2e6, 28e9)
        np.testing.assert_array_equal(load_array(path, ["S"]), SAMPLES[:2].T)

    def test_a_usual_name_does_not_hide_the_capture(self, tmp_path, save):
        save(path := tmp_path / "a.mat", samples=SAMPLES[:2], usrp={"rxData": SAMPLES})
        with pytest.raises(MmgampError, match=r"usrp\.rxData"):
            open_recording(path)
        save(path, tx={"samples": SAMPLES[:2]}, heard={"data": SAMPLES})
        with pytest.raises(MmgampError, match=r"heard\.data"):
            open_recording(path)
        save(path, rx=SAMPLES, settings={"window": np.ones(64)})
        assert_holds(open_recording(path), SAMPLES)

    def test_cells_and_arrays_of_structs(self, tmp_path, save):
        save(path := tmp_path / "a.mat", heard=list(SAMPLES))
        with pytest.raises(MmgampError, match=r"`variable='heard\{\*\}'`"):
            open_recording(path)
        assert_holds(open_recording(path, variable="heard{*}"), SAMPLES)
        assert_holds(open_recording(path, rx=4), SAMPLES)
        assert_holds(open_recording(path, variable="heard{2}"), SAMPLES[1:2])
        save(path, runs=({"iq": SAMPLES[::-1], "fs": 1.0}, {"iq": SAMPLES, "fs": 2.0}))
        recording = open_recording(path, variable="runs(2).iq")
        assert_holds(recording, SAMPLES)
        assert recording.sample_rate == 2


def test_a_matlab_object_does_not_hide_the_arrays(tmp_path, caplog):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    savemat(path := tmp_path / "a.mat", {"txWaveform": SAMPLES})
    names = b"".join(element(1, name) for name in (b"capture", b"MCOS", b"timetable"))
    with open(path, "ab") as file:
        file.write(element(14, element(6, struct.pack("<II", 17, 0)) + names + element(14, b"")))
    assert_holds(open_recording(path), SAMPLES)
    assert "sounds like what was sent" in caplog.text


def test_a_struct_beyond_the_limit_is_refused_unread(tmp_path, monkeypatch):
    save_v5(tmp_path / "a.mat", capture={"rx": np.zeros((4, 10**4), complex)})
    monkeypatch.setattr(stored_array, "MAX_LOADED_BYTES", 10**5)  # well over the file's size
    with pytest.raises(MmgampError, match=r"limit.*-v7\.3"):
        open_recording(tmp_path / "a.mat")


@pytest.mark.parametrize("container", ["WAV", "WAVEX", "RF64"])
@pytest.mark.parametrize(
    ("subtype", "step"),
    [("PCM_U8", 0.01), ("PCM_16", 1e-4), ("PCM_24", 1e-6), ("PCM_32", 1e-7), ("FLOAT", 0)],
)
def test_wav_as_libsndfile_writes_it(tmp_path, container, subtype, step):
    soundfile = pytest.importorskip("soundfile")
    tracks = encode(SAMPLES.T, "cf32").reshape(-1, 8)
    soundfile.write(tmp_path / "a.dat", tracks, 2_000_000, subtype, format=container)
    recording = open_recording(tmp_path / "a.dat")
    assert_holds(recording, SAMPLES, 2 * step)
    assert (recording.sample_rate, recording.clip_level) == (2e6, 1 if step else None)


def wav_header(size, before=b"", tracks=2):
    form = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, tracks, 10**6, 4 * 10**6, 4, 16)
    return b"RIFF\0\0\0\0WAVE" + form + before + struct.pack("<4sI", b"data", size)


ONE = SHORTS[:, 0].tobytes()
AUXI = b"auxi" + struct.pack("<I8H16xI128x", 164, 2024, 1, 3, 31, 12, 0, 0, 0, 433_920_500)


@pytest.mark.parametrize(
    ("name", "content", "frequency"),
    [
        ("SDRuno_20240131_120000Z_433921kHz.wav", wav_header(4000, AUXI) + ONE, 433_920_500),
        ("SDRSharp_20240131_120000Z_868000000Hz_IQ.wav", wav_header(4000) + ONE, 868e6),
        ("baseband_5800000000Hz_12-00-00_31-01-2024.wav", wav_header(0) + ONE, 5.8e9),  # killed
        ("stale_20MHz.WAV", wav_header(400) + ONE, None),
        ("cut.wav", wav_header(9000) + ONE, None),
        ("tagged.wav", wav_header(4000) + ONE + AUXI, 433_920_500),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wav_as_radio_programs_leave_it(tmp_path, name, content, frequency):
    (tmp_path / name).write_bytes(content)
    recording = open_recording(tmp_path / name)
    assert_holds(recording, SAMPLES[:1], STEP)
    assert recording.carrier_frequency == frequency


def test_a_wav_whose_size_wrapped_at_4_gib(tmp_path):
    with open(tmp_path / "a.wav", "wb") as file:  # sparse
        file.write(wav_header(4000))
        file.seek(2**32, 1)
        file.write(ONE + AUXI)
    tail = open_recording(tmp_path / "a.wav").read(2**30, 5000)
    np.testing.assert_allclose(tail, SAMPLES[:1], atol=STEP)


def test_blue(tmp_path):
    pytest.importorskip("sigmf.convert.blue")
    header = struct.pack("<4s4s4s20xddi2s", b"BLUE", b"EEEI", b"EEEI", 512, 8000, 1000, b"CF")
    header = header.ljust(256, b"\0") + struct.pack("<ddi", 0, 5e-7, 1)
    (tmp_path / "a.tmp").write_bytes(header.ljust(512, b"\0") + SAMPLES[0].tobytes())
    recording = open_recording(tmp_path / "a.tmp")
    assert_holds(recording, SAMPLES[:1])
    assert recording.sample_rate == pytest.approx(2e6)


FIRST = 1_700_000_000_000_123  # at 1 MS/s


def write_digital_rf(folder, blocks, continuous, shorts=False):
    """`blocks` maps the first sample of each run, from FIRST, to (channels, count) samples."""
    digital_rf = pytest.importorskip("digital_rf")
    folder.mkdir(parents=True)
    with digital_rf.DigitalRFWriter(
        str(folder), "i2" if shorts else "c8", 3600, 1, FIRST, 10**6, 1, is_continuous=continuous,
        num_subchannels=len(next(iter(blocks.values()))), marching_periods=False,
    ) as writer:  # fmt: skip
        for first, samples in blocks.items():
            rows = fields(encode(samples.T, "sc16"), "r", "i") if shorts else samples.T
            writer.rf_write(np.ascontiguousarray(rows), first)
    return digital_rf


@pytest.mark.parametrize("shorts", [False, True])
@pytest.mark.parametrize("continuous", [False, True])
def test_digital_rf_subchannels(tmp_path, continuous, shorts):
    write_digital_rf(tmp_path / "ch0", {0: SAMPLES}, continuous, shorts)
    for name in ("", "ch0", "ch0/drf_properties.h5", "ch0/*/rf@*.h5"):
        recording = open_recording(tmp_path / name)
        assert_holds(recording, SAMPLES, STEP)
        assert recording.time_at(7) == (1_700_000_000, pytest.approx(130e-6, abs=1e-12))


def test_digital_rf_channels_are_aligned_by_time(tmp_path):
    early, late = SAMPLES[:2], SAMPLES[2:]
    library = write_digital_rf(tmp_path / "ch9", {0: early[:, :500], 600: early[:, 600:]}, False)
    write_digital_rf(tmp_path / "ch10", {40: late[:, 40:]}, True)
    (notes := tmp_path / "ch9" / "metadata").mkdir()
    writer = library.DigitalMetadataWriter(str(notes), 3600, 1, 10**6, 1, "metadata")
    for sample, frequency in ((0, 1e9), (800, 2e9)):
        writer.write(FIRST + sample, {"center_frequencies": np.full(2, frequency)})
    recording = open_recording(tmp_path)
    assert_holds(recording, SAMPLES[:, np.r_[40:500, 600:1000]])
    assert (recording.gaps, recording.tunings) == ((460, 660), ((0, 1e9), (660, 2e9)))
    assert recording.time_at(660) == (1_700_000_000, pytest.approx(923e-6, abs=1e-12))


def test_digital_rf_filling_is_not_taken_for_samples(tmp_path):
    write_digital_rf(tmp_path / "a", {0: SAMPLES[:, :300], 400: SAMPLES[:, 400:]}, True, True)
    missing = np.isnan(open_recording(tmp_path).read(0, 1000)).all(axis=0)
    assert np.flatnonzero(missing).tolist() == list(range(300, 400))


SDRIQ = struct.pack("<IQQII", 10**6, 10**9, 0, 16, 0)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(ONE), "gunzip"),
        (bz2.compress(ONE), "bunzip2"),
        (pickle.dumps(SAMPLES), "pickled"),
        (b"fLaC" + ONE, "convert it to WAV"),
        (b"TDSm" + ONE, "container"),
        (SDRIQ + struct.pack("<I", zlib.crc32(SDRIQ)) + ONE, "SDRangel"),
        (wav_header(4000, tracks=1) + ONE, "1 audio channel"),
        (b"\x89HDF\r\n\x1a\n" + ONE, "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_container_is_never_read_as_bare_samples(tmp_path, content, cause):
    (tmp_path / "a.sc16").write_bytes(content)
    with pytest.raises(MmgampError, match=cause):
        open_recording(tmp_path / "a.sc16", "sc16")
