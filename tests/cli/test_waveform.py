import json
import shlex
import tracemalloc

import numpy as np
import pytest
from gnuradio.mmgamp.cli.main import main
from gnuradio.mmgamp.files.link_file import load_link
from gnuradio.mmgamp.model import pulse
from gnuradio.mmgamp.model.frame import Frame


def waveform(folder, flags):
    assert main(["waveform", *flags.split(), "-o", str(folder)]) == 0
    files = sorted(folder.glob("tx_ch*.cf32"))
    return load_link(folder / "link.json"), np.array([np.fromfile(f, "<c8") for f in files])


def test_each_frame_of_a_cycle_has_its_own_pilots_at_one_level(tmp_path, monkeypatch):
    monkeypatch.setattr(pulse, "_PIECE_SAMPLES", 500)
    link, sent = waveform(tmp_path, "--tx 4 --num-pilots 2 --cycle 5 --pilots gaussian --gap 3")
    assert abs(sent).max() == pytest.approx(0.7)
    frames = np.split(sent, 15, axis=1)  # 12, up to whole cycles
    expected = []
    for number in range(15):
        spaced = np.kron(Frame(link).at(number).symbols(), [1, 0])
        shaped = [np.convolve(row, pulse.pulse_taps(link)) for row in spaced]
        expected.append(np.pad(shaped, ((0, 0), (0, 6))))
    np.testing.assert_allclose(frames, 0.7 * np.array(expected) / np.abs(expected).max(), atol=1e-5)
    assert not np.allclose(frames[0], frames[1])


def test_a_driver_that_follows_a_cycles_schedule_sends_its_frames(tmp_path):
    flags = "--tx 8 --tx-codebook random --num-pilots 2 --cycle 3 --sps 1 --guard 1 --frames 3"
    link, (chain,) = waveform(tmp_path, flags)
    schedule = json.loads((tmp_path / "schedule.json").read_text())
    assert (schedule["version"], schedule["cycle"] * schedule["period"]) == (2, len(chain))
    sent = np.zeros((8, len(chain)), complex)
    for switch in schedule["switches"]:
        beam = schedule["weights"]["tx"][str(switch["beams"][0])]
        weights = np.array(beam["real"]) + 1j * np.array(beam["imag"])
        sent[:, switch["sample"] :] = np.outer(weights, chain[switch["sample"] :])
    expected = np.hstack([Frame(link).at(n).symbols() for n in range(3)])
    np.testing.assert_allclose(sent, 0.7 * expected, atol=1e-5)


def test_a_broken_cycle_is_warned_of_and_the_printed_command_can_be_pasted(tmp_path, capsys):
    folder = tmp_path / "Bob's run"
    link, _ = waveform(folder, "--cycle 4 --frames 6 --sample-rate 20M --frequency 2.45G")
    assert (link.sample_rate, link.frequency) == (20e6, 2.45e9)
    printed = capsys.readouterr()
    assert "multiple of 4" in printed.err
    assert shlex.split(printed.out.splitlines()[-1])[-1] == str(folder / "link.json")


def test_a_long_frame_is_never_held_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(pulse, "_PIECE_SAMPLES", 2**14)
    waveform(tmp_path / "imports", "--frames 1")
    tracemalloc.start()
    flags = f"--tx 8 --sps 16 --rolloff 1 --payload 20000 --frames 1 -o {tmp_path}/long"
    assert main(["waveform", *flags.split()]) == 0
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < sum(file.stat().st_size for file in (tmp_path / "long").iterdir()) / 4


def test_a_codebook_may_be_text_as_matlab_writes_it(tmp_path):
    (tmp_path / "BEAMS.CSV").write_text("1+0i,0+1i,1\r\n0-1i,-1+0i,0.6+0.8i\r\n")
    link, _ = waveform(tmp_path / "out", f"--tx 2 --tx-codebook {tmp_path}/BEAMS.CSV --frames 1")
    assert link.tx_codebook == ((1, 1j, 1), (-1j, -1, 0.6 + 0.8j))
