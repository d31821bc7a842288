import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from gnuradio import mmgamp
from gnuradio.mmgamp.cli.main import main
from gnuradio.mmgamp.files.results import link_of
from gnuradio.mmgamp.pipeline.settings import Settings
from radio_bench import LEAD, error_db, gaussian, record
from scipy.signal import resample


def test_every_kind_of_source_gives_the_commands_results(air, tmp_path):
    np.save(path := tmp_path / "rx.npy", air.samples)
    mmgamp.save_link(air.link, link := tmp_path / "link.json")
    assert main(["estimate", str(path), "--link", str(link), "-o", str(tmp_path / "H.npz")]) == 0
    expected = mmgamp.load_results(tmp_path / "H.npz")
    assert len(expected["H"]) == 8 and error_db(expected["H"], air.H) < -38
    pieces = iter(np.array_split(air.samples, 7, axis=1))
    for source in (path, [str(path)], mmgamp.open_recording(path), air.samples.T, pieces):
        found = mmgamp.estimate_recording(source, link)
        assert found.keys() == expected.keys() and found["complete"]
        for name in ("H", "start", "time", "snr", "nmse", "cfo"):
            np.testing.assert_allclose(found[name], expected[name], rtol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_pushed_pieces_of_any_size_give_the_recordings_frames(air, tmp_path, seed):
    cuts = np.sort(np.random.default_rng(seed).integers(air.samples.shape[1], size=12))
    stream = mmgamp.FrameStream(air.link, method="lmmse")
    frames = [f for piece in np.split(air.samples, cuts, axis=1) for f in stream.push(piece)]
    mmgamp.save_results(frames + stream.flush(), tmp_path / "H.mat")
    saved = mmgamp.load_results(tmp_path / "H.mat")
    whole = list(mmgamp.iter_frames(air.samples, air.link, method="lmmse"))
    assert saved["start"].tolist() == [frame.start for frame in whole]
    np.testing.assert_allclose(saved["H"], [frame.estimate.H for frame in whole], atol=1e-3)
    assert link_of(saved) == replace(air.link, rx=3)


def test_a_marked_gap_costs_only_its_frames_and_the_count_goes_on(air):
    stream, cut = mmgamp.FrameStream(air.link, method="ls"), LEAD + int(3.5 * air.period)
    lost = 2 * air.period + 50
    frames = stream.push(air.samples[:, :cut]) + stream.mark_gap(lost)
    frames += stream.push(air.samples[:, cut + lost :]) + stream.flush()
    assert "overflow" in frames[3].reason
    whole = [frame for frame in frames if frame.estimate]
    assert [frame.number for frame in whole] == [0, 1, 2, 6, 7]
    assert (whole[-1].time - whole[0].time) * 1e6 == pytest.approx(7 * air.period)


@pytest.mark.parametrize("key", ["core:datetime", "core:global_index"])
def test_the_metadata_carries_the_count_over_an_overflow(air, tmp_path, key):
    cut, lost = LEAD + int(3.5 * air.period), 2 * air.period + 50
    np.delete(air.samples, np.s_[cut : cut + lost], axis=1).T.tofile(tmp_path / "rx.sigmf-data")
    header = {"core:datatype": "cf32_le", "core:num_channels": 3, "core:sample_rate": 1e6}
    marks = [1000, 1000 + cut + lost]
    if key == "core:datetime":
        marks = [f"2026-01-05T10:00:00.{mark:06d}000Z" for mark in marks]
    captures = [{"core:sample_start": 0, key: marks[0]}, {"core:sample_start": cut, key: marks[1]}]
    meta = {"global": header | {"core:version": "1.0.0"}, "captures": captures, "annotations": []}
    (tmp_path / "rx.sigmf-meta").write_text(json.dumps(meta))
    found = mmgamp.estimate_recording(tmp_path / "rx.sigmf-meta", air.link, method="ls")
    assert found["frame"].tolist() == [0, 1, 2, 6, 7]
    np.testing.assert_allclose(found["time"] * 1e6, LEAD + 24 + air.period * found["frame"])


def test_results_say_how_to_read_them(air):
    found = mmgamp.estimate_recording(air.samples, air.link, method="ls")
    assert (found["sample_rate"], found["carrier_frequency"], found["sps"]) == (1e6, 2.45e9, 2)
    np.testing.assert_allclose(np.diff(found["time"]), air.period / 1e6)
    assert np.mean(found["snr"]) == pytest.approx(1e3 * np.mean(abs(air.H) ** 2), rel=0.25)


def test_a_cable_of_gain_one_reads_as_the_stored_dac_gain(tmp_path):
    assert main(["waveform", "--tx", "2", "--frames", "2", "-o", str(tmp_path)]) == 0
    sent = np.array([np.fromfile(tmp_path / f"tx_ch{n}.cf32", "<c8") for n in range(2)])
    found = mmgamp.estimate_recording(record(sent, np.eye(2), 50, 1), tmp_path / "link.json")
    assert found["dac_gain"] == pytest.approx(0.857, abs=1e-3)
    np.testing.assert_allclose(abs(found["H"]) / found["dac_gain"], [np.eye(2)] * 2, atol=5e-3)


def test_impairments_reach_the_results_and_the_report(air, tmp_path, monkeypatch, capsys):
    kind = type(Settings.of(air.link).estimator(3))
    plain, sizes = kind.from_frames, {"hum_db": -30.0, "sag": np.array([0.0, 1.5, 3.0])}

    def impaired(self, frames):
        return [replace(each, impairments=sizes) for each in plain(self, frames)]

    monkeypatch.setattr(kind, "from_frames", impaired)
    monkeypatch.chdir(tmp_path)
    np.save("rx.npy", air.samples)
    mmgamp.save_link(air.link, "link.json")
    line = ["estimate", "rx.npy", "--link", "link.json", "--method", "ls"]
    assert main([*line, "-o", "H.csv"]) == 0
    assert "sag: 0, 1.5, 3 (8 frames)" in capsys.readouterr().out
    assert mmgamp.load_results("H.csv")["impairment_sag"].tolist() == [[0, 1.5, 3]] * 8
    assert main([*line, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["impairments"]["hum_db"] == -30


def test_warnings_are_stored_and_still_shown(tmp_path):
    code = """
from gnuradio import mmgamp
from gnuradio.mmgamp.model.pulse import shaped_frame
import numpy as np
link = mmgamp.Link(tx=1)
samples = np.pad(shaped_frame(link), ((0, 0), (500, 500)))
samples[0, 3] = np.nan
print(mmgamp.estimate_recording(samples, link, method="ls")["warnings"])"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.count("is NaN") == done.stderr.count("is NaN") == 1


@pytest.mark.parametrize("ratio", [1.000976, 0.8, 2.5])
def test_a_recording_at_another_rate_is_resampled(air, ratio, caplog):
    samples = np.pad(air.samples, ((0, 0), (0, 10250 - air.samples.shape[1])))
    samples = resample(samples, round(10250 * ratio), axis=1)
    ratio = samples.shape[1] / 10250
    if ratio > 2:  # a neighbour that would fold onto the signal
        samples += 3 * np.exp(2j * np.pi * 0.38 * np.arange(samples.shape[1]))
    found = mmgamp.estimate_recording(samples, air.link, sample_rate=1e6 * ratio, method="ls")
    assert len(found["H"]) == 8 and error_db(found["H"], air.H) < -38
    assert np.linalg.norm(found["H"][0]) == pytest.approx(np.linalg.norm(air.H), rel=0.02)
    sent_at = LEAD + 24 + air.period * np.arange(8)
    np.testing.assert_allclose(found["time"] * 1e6, sent_at, atol=1.5)
    assert np.mean(found["cfo"]) * found["sample_rate"] == pytest.approx(2000, rel=0.01)
    assert "resampled" in found["warnings"]


@pytest.mark.parametrize("rate", [1.000976e6, 2e6, 1e5])
def test_frames_that_were_sent_at_the_recordings_rate_are_not_resampled(air, rate):
    found = mmgamp.estimate_recording(air.samples, air.link, sample_rate=rate, method="ls")
    assert len(found["H"]) == 8 and error_db(found["H"], air.H) < -38 and found["sps"] == 2


def test_a_retune_breaks_the_stream_and_is_stored(air, tmp_path):
    air.samples.T.tofile(tmp_path / "rx.sigmf-data")
    cut = LEAD + int(3.5 * air.period)
    header = {"core:datatype": "cf32_le", "core:version": "1.0.0", "core:num_channels": 3}
    tunings = [{"core:sample_start": n, "core:frequency": hz} for n, hz in ((0, 2e9), (cut, 3e9))]
    meta = {"global": header, "captures": tunings, "annotations": []}
    (tmp_path / "rx.sigmf-meta").write_text(json.dumps(meta))
    found = mmgamp.estimate_recording(tmp_path / "rx.sigmf-meta", air.link, method="ls")
    assert found["frequency"].tolist() == [2e9] * 3 + [3e9] * 4
    assert (len(found["rejected"]), found["carrier_frequency"]) == (1, 2e9)


def test_stated_lags_are_undone(air):
    late = np.array([np.roll(row, n) for row, n in zip(air.samples, (0, 0, 120), strict=True)])
    found = mmgamp.estimate_recording(late, air.link, rx_delays=[0, 0, 120], method="ls")
    assert len(found["H"]) == 8 and error_db(found["H"], air.H) < -35


@pytest.mark.parametrize(
    ("link_rx", "options", "remedy"),
    [
        (None, {}, "give `rx=3` `layout='interleaved'`$"),
        (3, {"format": "sc16", "layout": "interleaved"}, "give `format='cf32'`$"),
        (6, {"layout": "interleaved"}, "give `rx=3` .*, and correct rx in the link"),
    ],
)
def test_the_reading_that_gives_the_best_frames_is_named(air, tmp_path, link_rx, options, remedy):
    air.samples[:, :2500].T.tofile(tmp_path / "rx.cf32")
    with pytest.raises(mmgamp.MmgampError, match=remedy):
        mmgamp.estimate_recording(tmp_path / "rx.cf32", replace(air.link, rx=link_rx), **options)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"link": None}, "`link=` or `pilots=`"),
        ({"link": 3}, "give a Link"),
        ({"method": "best"}, "`method=`"),
        ({"format": "sc16"}, "describes files"),
        ({"max_cfo": 0.1}, "`max_cfo=`"),
        ({"rx": 4}, "3 channels"),
        ({"rx_delays": "soon"}, "`rx_delays=`"),
        ({"resume": True}, "`output=`"),
        ({"source": np.ones((2, 900))}, "complex"),
        ({"source": None}, "give a path"),
        ({"source": gaussian(np.random.default_rng(0), 2, 3000)}, "no frame found"),
        ({"source": np.ones((2, 900), complex), "sample_rate": 1e5}, "record at 1,000,000"),
    ],
)
def test_mistakes_are_named_as_python_spells_them(air, options, named):
    with pytest.raises(mmgamp.MmgampError, match=named):
        mmgamp.estimate_recording(**{"source": air.samples, "link": air.link, **options})


def test_the_renew_capture_gives_taps_that_explain_its_training_fields(shared_data):
    signs = [int(c == "+") * 2 - 1 for c in "+--++-+-+-----++--+-+-++++++--++-+-++++++--++-+-++++"]
    spectrum = np.r_[0, signs[:26], [0] * 11, signs[26:]]
    pilots = np.kron(np.eye(2), np.tile(np.fft.ifft(spectrum), 3)[32:])
    capture = mmgamp.open_recording(shared_data / "iq/renew_iris_8x2/rx_mimo_data_08_02.mat")
    found = mmgamp.estimate_recording(capture, pilots=pilots, taps=16)
    assert found["taps"].shape == (1, 16, 8, 2)
    heard = capture.read(found["start"][0], 320)[:, 16:]
    model = sum(tap @ np.roll(pilots, n, 1) for n, tap in enumerate(found["taps"][0]))[:, 16:]
    assert error_db([model], heard - heard.mean(axis=1, keepdims=True)) < -12
