import json
import shlex

import numpy as np
import pytest
from gnuradio import mmgamp
from gnuradio.mmgamp.cli.main import main
from matplotlib.figure import Figure

ROOM = (
    "--model tdl-a --delay-spread 60ns --speed 50km/h --frequency 28G --sample-rate 40M --taps 16"
)


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a room")
    flags = f"{ROOM} --tx 1 --rx 4 --frames 64 --snr 25 -o".split()
    assert main(["simulate", *flags, str(folder)]) == 0
    link = mmgamp.load_link(folder / "link.json")
    results = mmgamp.estimate_recording(folder / "rx.sigmf-meta", link=link, method="lmmse")
    mmgamp.save_results(results, folder / "room.npz")
    return folder


def analysed(capsys, *arguments):
    capsys.readouterr()
    assert main(["analyse", *map(str, arguments)]) == 0
    return capsys.readouterr().out


def test_the_truth_has_the_spreads_that_were_asked_for(room, capsys):
    figures = json.loads(
        analysed(capsys, room / "truth.npz", "--link", room / "link.json", "--json")
    )
    assert figures["rms_delay_spread_s"] == pytest.approx(60e-9, rel=0.2)
    assert figures["speed_m_s"] == pytest.approx(50 / 3.6, rel=0.2)
    assert figures["capacity_bps_hz"] is None and "--snr-db" in figures["notes"]["capacity"]


def test_estimates_through_two_radios_give_the_truths_figures(room):
    truth = mmgamp.analyse(room / "truth.npz", link=room / "link.json")
    found = mmgamp.analyse(room / "room.npz")
    for name in ("rms_delay_spread_s", "rms_doppler_spread_hz", "arrival_spread_deg"):
        assert found[name] == pytest.approx(truth[name], rel=0.03)


def test_the_table_and_the_report(room, capsys):
    table = analysed(capsys, room / "room.npz", "--plot", room / "report.svg", "--snr", 7)
    row = next(line.split() for line in table.splitlines() if "RMS delay spread" in line)
    spread = mmgamp.analyse(room / "room.npz")["rms_delay_spread_s"]
    assert (float(row[-2]), row[-1]) == (pytest.approx(1e9 * spread, rel=0.01), "ns")
    assert "7.0 dB" in table and "Delay-Doppler map" in (room / "report.svg").read_text()


def test_a_report_replaces_nobodys_file(room, capsys):
    (room / "thesis.pdf").write_text("a year's work")
    assert main(["analyse", str(room / "room.npz"), "--plot", str(room / "thesis.pdf")]) == 1
    assert "--force" in capsys.readouterr().err
    assert (room / "thesis.pdf").read_text() == "a year's work"


def test_plots_are_in_physical_units_and_say_what_they_lack(room):
    found, axes = mmgamp.analyse(room / "room.npz"), Figure().subplots(4)
    assert mmgamp.plot_delay_profile(found, axes[0]).get_xlabel() == "Delay (ns)"
    np.testing.assert_allclose(axes[0].lines[1].get_xdata(), 1e9 * found["delays_s"])
    assert mmgamp.plot_correlation(found, axes[1], "tx").texts[0].get_text() == "one antenna"
    bare = mmgamp.analyse({"H": np.ones((9, 2, 2))})
    assert "cycles/frame" in mmgamp.plot_doppler_spectrum(bare, axes[2]).get_xlabel()
    results = mmgamp.load_results(room / "room.npz")
    assert mmgamp.plot_beam_map(results, axes[3], view="delay").get_xlabel() == "Delay (ns)"


@pytest.mark.parametrize("name", ["again.csv", "again.mat"])
def test_results_replay_as_they_were_measured(room, name):
    results = mmgamp.load_results(room / "room.npz")
    mmgamp.save_results(results, room / name)
    flags = ["--link", room / "link.json", "--channels", room / name, "-o", room / "replay"]
    assert main(["simulate", *map(str, flags)]) == 0
    scale = np.sqrt(np.mean(np.sum(abs(results["taps"]) ** 2, axis=1)))
    played = np.load(room / "replay" / "truth.npz")["taps"]
    np.testing.assert_allclose(played, results["taps"][:12] / scale, atol=1e-5)


def test_the_next_command_of_a_cycle_survives_pasting(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["simulate", "--cycle", "3", "--frames", "4", "--output=-it's a $folder"]) == 0
    pasted = shlex.split(capsys.readouterr().out.partition("next: gr-mmgamp ")[2])
    assert main([*pasted, "--method", "lmmse", "-o", "out.npz"]) == 0
    assert mmgamp.load_results("out.npz")["true_nmse"].max() < 0.01
