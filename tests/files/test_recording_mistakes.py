"""Wrong labels, channels in the wrong order or one after another, and jittering clocks."""

import json

import numpy as np
import pytest
from gnuradio.mmgamp.errors import MmgampError
from gnuradio.mmgamp.files.alternatives import other_readings
from gnuradio.mmgamp.files.recording import open_recording
from gnuradio.mmgamp.files.stacked_channels import StackedChannelCheck
from recordings_bench import assert_holds, encode, gaussian, received

SAMPLES = received()


def sigmf(folder, data=SAMPLES.T, captures=(), **fields):
    data.tofile(folder / "a.sigmf-data")
    fields = {"datatype": "cf32_le", "num_channels": 4, "sample_rate": 1e6, **fields}
    header, *captures = ({f"core:{k}": v for k, v in each.items()} for each in (fields, *captures))
    (folder / "a.sigmf-meta").write_text(json.dumps({"global": header, "captures": captures}))
    return folder / "a.sigmf-meta"


@pytest.mark.parametrize(
    ("given", "keep", "expected", "warns"),
    [
        ("e10 e9 w10 w9", False, "e9 e10 w9 w10", False),  # from *
        ("w10 w9 e10 e9", False, "w9 w10 e9 e10", False),  # from w* e*
        ("10e 10w 9e 9w", False, "9e 9w 10e 10w", False),
        ("e9 w9 e10 w10", False, "e9 w9 e10 w10", False),
        ("e2 e1 w1", False, "e2 e1 w1", False),
        ("e10 e11 e9", False, "e9 e10 e11", False),
        ("e2 e0 e1", False, "e0 e1 e2", True),
        ("e2 e0 e1", True, "e2 e0 e1", False),
    ],
)
def test_the_order_of_files(tmp_path, caplog, given, keep, expected, warns):
    for name, row in zip(expected.split(), SAMPLES, strict=False):
        row.tofile(tmp_path / name)
    recording = open_recording([tmp_path / name for name in given.split()], keep_order=keep)
    assert_holds(recording, SAMPLES[: len(given.split())])
    assert ("keep_order" in caplog.text) == warns


def test_a_wildcard_is_in_numeric_order_within_a_kept_order(tmp_path):
    for name, row in zip(("r2_9", "r2_10", "r1_9", "r1_10"), SAMPLES, strict=True):
        row.tofile(tmp_path / name)
    assert_holds(open_recording([tmp_path / "r2*", tmp_path / "r1*"], keep_order=True), SAMPLES)


@pytest.mark.parametrize("name", ["RX.SIGMF-META", "RX.SIGMF-DATA", "RX.*", "RX"])
def test_upper_case_endings(tmp_path, name):
    sigmf(tmp_path).rename(tmp_path / "RX.SIGMF-META")
    (tmp_path / "a.sigmf-data").rename(tmp_path / "RX.SIGMF-DATA")
    assert_holds(open_recording(tmp_path / name), SAMPLES)


def remedy_that_works(recording, channels=None):
    for remedy, other in other_readings(recording, channels):
        read = other.read(0, 4000)
        if read.shape == SAMPLES.shape and np.allclose(read, SAMPLES, atol=1e-4):
            return remedy


@pytest.mark.parametrize(
    ("data", "label", "remedy"),
    [
        (SAMPLES.T, {"datatype": "cf64_le"}, "`format='cf32'`"),
        (encode(SAMPLES.T, "sc16"), {}, '"core:datatype" to "ci16_le"'),
        (SAMPLES.T.astype(">c8"), {}, '"core:datatype" to "cf32_be"'),
        (SAMPLES.T, {"num_channels": 1}, '"core:num_channels" to 4'),
    ],
)
def test_a_wrong_label_has_a_remedy(tmp_path, data, label, remedy):
    assert remedy in remedy_that_works(open_recording(sigmf(tmp_path, data, **label)))


def test_the_format_overrules_a_label(tmp_path, caplog):
    assert_holds(open_recording(sigmf(tmp_path, datatype="cf64_le"), "cf32"), SAMPLES)
    assert "states cf64; reading it as cf32" in caplog.text


def test_bare_files_have_remedies(tmp_path, caplog):
    encode(SAMPLES, "sc16").tofile(tmp_path / "planar.cf32")
    recording = open_recording(tmp_path / "planar.cf32")
    caplog.clear()
    assert remedy_that_works(recording) == "give `format='sc16'` `rx=4` `layout='planar'`"
    assert not caplog.text
    for number, row in enumerate(SAMPLES):
        row.tofile(tmp_path / f"ch{number}")
    assert remedy_that_works(open_recording(tmp_path / "ch*", "sc8"), 4) == "give `format='cf32'`"
    np.save(tmp_path / "a.npy", SAMPLES)
    assert not list(other_readings(open_recording(tmp_path / "a.npy")))


def test_a_container_is_not_a_sigmf_dataset(tmp_path):
    with open(sigmf(tmp_path).with_suffix(".sigmf-data"), "wb") as file:
        np.save(file, SAMPLES.T)
    with pytest.raises(MmgampError, match="starts as a npy file"):
        open_recording(tmp_path / "a")


def test_a_required_extension_must_be_known(tmp_path):
    def requiring(name, optional):
        return sigmf(tmp_path, extensions=[{"name": name, "version": "1", "optional": optional}])

    assert_holds(open_recording(requiring("packed", True)), SAMPLES)
    assert_holds(open_recording(requiring("antenna", False)), SAMPLES)
    with pytest.raises(MmgampError, match='requires the SigMF extension "packed"'):
        open_recording(requiring("packed", False))


def stamped(lateness, step=40):
    return [
        {
            "sample_start": n * step,
            "datetime": f"2001-09-09T01:46:{41 + n * step / 1e6 + late:.7f}Z",
        }
        for n, late in enumerate(lateness)
    ]


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("law", ["normal", "exponential"])
def test_a_time_is_a_gap_only_beyond_its_jitter(tmp_path, law, seed):
    jitter = 2e-4 * getattr(np.random.default_rng(seed), law)(size=100)
    jitter[20:23] += 0.02  # the computer was busy
    recording = open_recording(sigmf(tmp_path, captures=stamped(jitter)))
    assert recording.gaps == ()
    first, last = recording.time_at(0), recording.time_at(3999)
    assert last[0] - first[0] + last[1] - first[1] == pytest.approx(3999e-6, abs=1e-9)
    assert first[0] - 10**9 + first[1] == pytest.approx(1, abs=4e-4)
    jitter[70:] += 0.01
    assert open_recording(sigmf(tmp_path, captures=stamped(jitter))).gaps == (2800,)


@pytest.mark.parametrize(
    ("lateness", "gaps"),
    [([0, 3e-6], (40,)), ([0, 1e-4, 3e-4], (40, 80)), ([5, 0], (40,)), ([0, 0, 0, -1e-4], (120,))],
)
def test_every_step_of_an_exact_clock_is_a_gap(tmp_path, lateness, gaps):
    assert open_recording(sigmf(tmp_path, captures=stamped(lateness))).gaps == gaps


def test_the_global_index_rules(tmp_path):
    captures = stamped([0, 0.5, 0.5])
    for capture, index in zip(captures, (0, 40, 90), strict=True):
        capture["global_index"] = index
    recording = open_recording(sigmf(tmp_path, captures=captures))
    assert recording.gaps == (80,)
    assert recording.time_at(80) == (10**9 + 1, pytest.approx(90e-6, abs=1e-12))


def test_a_capture_at_another_frequency_is_a_break(tmp_path):
    captures = stamped([0] * 4)
    for capture, frequency in zip(captures, (2.4e9, 2.4e9, None, 5.8e9), strict=True):
        capture["frequency"] = frequency
    recording = open_recording(sigmf(tmp_path, captures=captures))
    assert (recording.gaps, recording.tunings) == ((120,), ((0, 2.4e9), (120, 5.8e9)))
    assert recording.time_at(121) == (10**9 + 1, pytest.approx(121e-6, abs=1e-12))
    assert "at 2400 MHz, 1 retune" in recording.describe()


def check_frames(tmp_path, length, starts, channels, **options):
    with open(tmp_path / "a.cf32", "wb") as file:
        file.truncate(8 * length)
    check = StackedChannelCheck(open_recording(tmp_path / "a.cf32", **options))
    noise = 0.02 * gaussian(np.random.default_rng(0), *channels.shape)
    for start, H in zip(starts, channels + noise, strict=True):
        check.add(start, H * np.exp(2e-3j * start))
    check.finish()


@pytest.mark.parametrize("length", [12_000, 12_345])  # the frames' spacing runs on, or breaks
@pytest.mark.parametrize("kind", ["scattering", "line of sight", "a dead antenna"])
@pytest.mark.parametrize("antennas", [3, 8])
def test_channels_one_after_another_are_noticed(tmp_path, antennas, kind, length):
    rows = gaussian(np.random.default_rng(1), antennas, 2)
    if kind == "line of sight":
        rows = np.exp(1j * np.arange(antennas))[:, None] * rows[0]
    live = [n for n in range(antennas) if n != 1 or kind != "a dead antenna"]
    starts = [n * length + 77 + 1000 * frame + n % 2 for n in live for frame in range(12)]
    frames = (antennas * length, starts, rows[live].repeat(12, axis=0))
    with pytest.raises(MmgampError, match=f"`rx={antennas}` `layout='planar'`"):
        check_frames(tmp_path, *frames)
    check_frames(tmp_path, *frames, rx=1)


@pytest.mark.parametrize("fading", [0, 0.05, 0.3])
@pytest.mark.parametrize("seed", range(10))
def test_one_antenna_is_not_taken_for_several(tmp_path, caplog, seed, fading):
    rng = np.random.default_rng(seed)
    channels = 1 + np.cumsum(fading * gaussian(rng, 96, 2), axis=0)
    found = rng.random(96) > 0.1
    check_frames(tmp_path, 96_000, (77 + 1000 * np.arange(96))[found], channels[found])
    assert not caplog.text
