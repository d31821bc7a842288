"""Each recorder's layout gives back the samples that were put in."""

import pickle
import tracemalloc

import numpy as np
import pytest
from gnuradio.mmgamp.errors import MmgampError
from gnuradio.mmgamp.files.arrays import load_array
from gnuradio.mmgamp.files.recording import open_recording
from recordings_bench import assert_holds, encode, gaussian, received, save_v73
from scipy.io import loadmat, savemat

STEPS = {"cf32": 0, "cf64": 0, "sc16": 3e-5, "sc8": 6e-3, "cu8": 6e-3}


@pytest.mark.parametrize("layout", ["interleaved", "planar"])
@pytest.mark.parametrize("name", STEPS)
def test_raw_stated_or_settled_by_the_samples(tmp_path, name, layout):
    samples, path = received(), tmp_path / "capture.dat"
    encode(samples.T if layout == "interleaved" else samples, name).tofile(path)
    assert_holds(open_recording(path, name, 4, layout), samples, STEPS[name])
    guessed = open_recording(path, rx=4, layout=layout if layout == "planar" else None)
    assert_holds(guessed, samples, STEPS[name])
    assert guessed.clip_level == (None if name[1] == "f" else 1)


def test_a_guess_is_never_wrong_and_seldom_withheld(tmp_path):
    path, ordinary = tmp_path / "capture.dat", []
    for seed in range(80):
        rng = np.random.default_rng(seed)
        name, layout = rng.choice(list(STEPS)), rng.choice(["interleaved", "planar"])
        rx, level = int(rng.choice([2, 3, 8, 64])), 10 ** rng.uniform(-2.5, 0)
        samples = received(seed, rx, rng.integers(1, 5), level, snr_db := rng.uniform(-10, 40))
        encode(samples.T if layout == "interleaved" else samples, name).tofile(path)
        try:
            recording = open_recording(path, rx=rx)
            outcome = recording.sample_type, recording.kind
        except MmgampError as error:
            assert "give `format=`" in str(error) or "give `layout=" in str(error)
            outcome = "planar" if "is not interleaved" in str(error) else None
        right = (name, "raw interleaved") if layout == "interleaved" else "planar"
        assert outcome in (right, None), seed
        if snr_db > 5 and 0.02 < level < 0.3:  # well within the range of every type
            ordinary.append(outcome == right)
    assert len(ordinary) > 20 and all(ordinary)


def test_what_the_samples_do_not_settle_is_asked(tmp_path):
    rng = np.random.default_rng(0)
    (tmp_path / "loud.dat").write_bytes(rng.bytes(40000))
    with pytest.raises(MmgampError, match="give `format="):
        open_recording(tmp_path / "loud.dat")
    gaussian(rng, 8000).astype("c8").tofile(tmp_path / "white.cf32")
    with pytest.raises(MmgampError, match="give `layout="):
        open_recording(tmp_path / "white.cf32", rx=2)


def test_one_channel_is_not_cut_into_several(tmp_path):
    received(rx=1).tofile(tmp_path / "ch0.cf32")
    with pytest.raises(MmgampError, match="name every channel's file"):
        open_recording(tmp_path / "ch0.cf32", rx=4)


def test_a_planar_file_may_lose_only_part_of_a_sample(tmp_path):
    samples, path = received(), tmp_path / "a.cf32"
    path.write_bytes(samples.tobytes()[:-3])
    assert_holds(open_recording(path, rx=4, layout="planar"), samples[:, :-1])
    path.write_bytes(samples.tobytes()[:-16])
    with pytest.raises(MmgampError, match="equal channels"):
        open_recording(path, rx=4, layout="planar")


def test_a_forgotten_channel_count_is_suggested(tmp_path):
    received(rx=8).T.tofile(tmp_path / "a.cf32")
    assert "try `rx=8`" in open_recording(tmp_path / "a.cf32").doubts[0]


def test_a_wrong_flag_is_doubted(tmp_path, caplog):
    encode(received(), "sc16").tofile(tmp_path / "a.dat")
    open_recording(tmp_path / "a.dat", "cf32")
    assert "try `format='sc16'`" in caplog.text
    doubts = open_recording(tmp_path / "a.dat", "sc16", 4, "interleaved").doubts
    assert any("looks planar" in doubt for doubt in doubts)


@pytest.mark.parametrize("pattern", ["usrp 2_ch{}.dat", "base.{:02}.dat", "cap.{}.bin", "{}/x.dat"])
def test_files_are_taken_in_numeric_order(tmp_path, pattern):
    samples = received(rx=12)
    samples[0] = 0  # a dead channel takes its type from the others
    paths = [tmp_path / pattern.format(number) for number in range(12)]
    for path, row in zip(paths, samples, strict=True):
        path.parent.mkdir(exist_ok=True)
        encode(row, "sc16").tofile(path)
    recording = open_recording(sorted(paths), rx=12)
    assert_holds(recording, samples, 3e-5)
    assert ", ".join(map(str, paths)) in recording.describe()
    assert_holds(open_recording(tmp_path / pattern.replace(":02", "").format("*")), samples, 3e-5)


def test_unnumbered_files_keep_the_order_given(tmp_path):
    samples, paths = received(rx=2), [tmp_path / "west.cf32", tmp_path / "east.cf32"]
    for path, row in zip(paths, samples, strict=True):
        row.tofile(path)
    assert_holds(open_recording(paths), samples)


def test_unequal_lengths_and_a_cut_sample(tmp_path, caplog):
    samples = received(rx=2)
    samples[0].tofile(tmp_path / "ch0.cf32")
    (tmp_path / "ch1.cf32").write_bytes(samples[1].tobytes()[:-19])
    assert_holds(open_recording(tmp_path / "ch*"), samples[:, :-3])
    assert "differ in length by 3 samples" in caplog.text
    assert "ignoring 5 bytes" in caplog.text


ARRAY_WRITERS = {
    "a.npy": np.save,
    "stored.npz": lambda path, array: np.savez(path, x=array, fs=2e6),
    "compressed.npz": lambda path, array: np.savez_compressed(path, x=array, fs=2e6),
    "v5.mat": lambda path, array: savemat(path, {"x": array, "fs": 2e6, "note": "lab"}),
    "v73.mat": lambda path, array: save_v73(path, x=array, fs=2e6),
}
ARRANGEMENTS = {
    "rows": lambda x: x,
    "columns": lambda x: x.T.copy(),
    "transposed view": lambda x: x.T,
    "double": lambda x: x.astype(">c16"),
    "spare axis": lambda x: x[None],
    "pairs": lambda x: encode(x, "sc16"),
    "pairs in columns": lambda x: np.asfortranarray(encode(x.T, "cf64")),
}


@pytest.mark.parametrize("rx", [1, 2])
@pytest.mark.parametrize("arrangement", ARRANGEMENTS)
@pytest.mark.parametrize("name", ARRAY_WRITERS)
def test_array_files(tmp_path, name, arrangement, rx):
    samples = received(rx=rx, length=1000)
    array = ARRANGEMENTS[arrangement](samples)
    ARRAY_WRITERS[name](tmp_path / name, array)
    recording = open_recording(tmp_path / name)
    assert_holds(recording, samples, 3e-5)
    assert recording.sample_rate == (None if name == "a.npy" else 2e6)
    np.testing.assert_array_equal(load_array(tmp_path / name), array)


def test_several_arrays_need_a_name(tmp_path):
    samples = received()
    savemat(tmp_path / "two.mat", {"sent": samples[:2], "heard": samples})
    with pytest.raises(MmgampError, match=r"heard \(4, 4000\).*`variable="):
        open_recording(tmp_path / "two.mat")
    assert_holds(open_recording(tmp_path / "two.mat", variable="heard"), samples)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("the file was unpickled",)


def cut(path, array):
    np.save(path, array)
    path.write_bytes(path.read_bytes()[:-100])


BAD_FILES = [
    ("gone.cf32", lambda path: None, "does not exist"),
    ("folder", lambda path: path.mkdir(), "is a folder"),
    ("empty.cf32", lambda path: path.touch(), "is empty"),
    ("short.cf32", lambda path: path.write_bytes(b"\1\2\3"), "no whole sample"),
    ("zeros.dat", lambda path: path.write_bytes(bytes(8000)), "only zeros"),
    ("link.json", lambda path: path.write_text('{"tx": 4}\n' * 99), "is text"),
    ("objects.npy", lambda path: np.save(path, np.array([Trap()])), "pickled"),
    ("objects.npz", lambda path: np.savez(path, x=np.array([Trap()])), "pickled"),
    ("pickle.npy", lambda path: path.write_bytes(pickle.dumps(Trap())), "pickled"),
    ("real.npy", lambda path: np.save(path, np.ones((4, 100))), "real numbers"),
    ("cube.npy", lambda path: np.save(path, np.ones((4, 5, 100), "c8")), "has shape"),
    ("none.npy", lambda path: np.save(path, np.ones((4, 0), "c8")), "no whole sample"),
    ("square.npy", lambda path: np.save(path, np.ones((9, 9), "c8")), "`layout="),
    ("wide.npy", lambda path: np.save(path, np.ones((1025, 1026), "c8")), "limit is 1024"),
    ("cut.npy", lambda path: cut(path, received()), "cut short"),
    ("cut.npz", lambda path: path.write_bytes(b"PK\3\4" + bytes(50)), "damaged"),
    ("junk.mat", lambda path: path.write_bytes(bytes(range(256))), "damaged"),
    ("octave.mat", lambda path: path.write_text("# Created by Octave 7"), "save -v7"),
    ("struct.mat", lambda path: savemat(path, {"s": {"x": "text"}}), "no numeric array"),
]


def test_silent_channels_are_blamed_before_their_layout(tmp_path):
    (tmp_path / "zeros.cf32").write_bytes(bytes(64000))
    with pytest.raises(MmgampError, match="only zeros"):
        open_recording(tmp_path / "zeros.cf32", rx=4)


@pytest.mark.parametrize(("name", "make", "cause"), BAD_FILES, ids=[row[0] for row in BAD_FILES])
def test_bad_files_are_explained(tmp_path, name, make, cause):
    make(tmp_path / name)
    with pytest.raises(MmgampError, match=cause) as error:
        open_recording(tmp_path / name)
    assert name in str(error.value)


def test_flags_that_contradict_the_file(tmp_path):
    np.save(tmp_path / "a.npy", received())
    with pytest.raises(MmgampError, match="4 channels, but 8"):
        open_recording(tmp_path / "a.npy", rx=8)
    with pytest.raises(MmgampError, match="leave out `format="):
        open_recording(tmp_path / "a.npy", "sc16")
    with pytest.raises(MmgampError, match="named twice"):
        open_recording([tmp_path / "a.npy"] * 2)


def test_a_4_gib_recording_is_read_in_pieces(tmp_path):
    path, samples = tmp_path / "long.cf32", received(rx=8)
    with open(path, "wb") as file:  # sparse: only the end takes room
        file.seek(2**32)
        file.write(samples.T.tobytes())
    tracemalloc.start()
    recording = open_recording(path, rx=8, layout="interleaved")
    tail = recording.read(2**26, 10**6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(tail, samples)
    assert peak < 2**26


def test_real_captures(shared_data):
    for path in (shared_data / "iq" / "renew_iris_8x2").glob("*.mat"):
        samples = next(value for name, value in loadmat(path).items() if name[0] != "_")
        assert_holds(open_recording(path), samples, 1e-6)
    for path in (shared_data / "iq" / "usrp_n210_wifi").glob("*.dat"):
        samples = (np.fromfile(path, "<i2") / 32767).view(complex)
        assert_holds(open_recording(path), samples[None], 1e-6)
    with pytest.raises(MmgampError, match="real samples"):
        open_recording(shared_data / "iq" / "sigmf_logo" / "sigmf_logo.sigmf-meta")
