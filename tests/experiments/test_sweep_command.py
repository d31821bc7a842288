import csv
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from gnuradio.mmgamp.cli.main import main
from gnuradio.mmgamp.experiments import curves, study
from gnuradio.mmgamp.experiments.setting import Setting
from gnuradio.mmgamp.experiments.summary import Mean
from gnuradio.mmgamp.files.locks import try_lock
from scipy import special, stats

SMALL = "--size 4x4 --num-pilots 8 --snr 0 10 --methods ls lmmse --trials 6"
VERSION_1 = Path(__file__).parent / "study_v1"
SAVE_FIGURE = curves.save_figure


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    monkeypatch.setattr(curves, "save_figure", lambda *_: None)


@pytest.fixture
def computed(monkeypatch):
    """The trials that really ran."""
    trials, run_trial = [], study.run_trial
    monkeypatch.setattr(study, "run_trial", lambda trial: trials.append(trial) or run_trial(trial))
    return trials


def sweep(folder, flags="", workers=1):
    return main(["sweep", *f"{SMALL} {flags} --workers {workers}".split(), "-o", str(folder)])


def summary(folder):
    with open(folder / "summary.csv") as file:
        return [row | {"median_seconds": ""} for row in csv.DictReader(file)]


def test_least_squares_meets_its_closed_form_and_is_plotted(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(curves, "save_figure", SAVE_FIGURE)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    np.save(tmp_path / "H.npy", np.arange(1, 17).reshape(4, 4))
    flags = f"--channels {tmp_path}/H.npy --methods ls --snr 0:20:10 --trials 40"
    assert sweep(tmp_path / "out", flags) == 0
    rows = summary(tmp_path / "out")
    assert [row["snr_db"] for row in rows] == ["0", "10", "20"]
    for row in rows:
        expected = 10 * np.log10(4 / 8) - float(row["snr_db"])
        assert float(row["nmse_db_low"]) - 0.2 < expected < float(row["nmse_db_high"]) + 0.2
    for name in ("nmse", "rate", "iterations"):
        assert (tmp_path / "out" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    assert "120/120" in capsys.readouterr().err


def test_sizes_with_their_own_pilot_counts_make_one_curve():
    plan = [(Setting(size, size, size), ["ls"]) for size in (2, 4, 8)]
    points = study.run_study(plan, trials=2, workers=1)
    (axes,) = curves.curve_figure(points, "nmse_db").axes
    assert list(axes.lines[0].get_xdata()) == ["2×2", "4×4", "8×8"]
    assert list(axes.lines[0].get_ydata()) == [point.nmse_db.value for point in points]


def test_noise_that_cannot_be_learned_is_warned_of_once(tmp_path, capsys):
    assert sweep(tmp_path, "--learn-noise --num-pilots 2 4 8") == 0
    assert capsys.readouterr().err.count("cannot tell noise") == 1


def test_intervals_are_students():
    values = np.random.default_rng(0).normal(size=7)
    value, margin = Mean.of(values)
    expected = stats.t.interval(0.95, 6, values.mean(), stats.sem(values))
    assert (value - margin, value + margin) == pytest.approx(expected)


def test_results_follow_the_seed_and_not_the_workers(tmp_path):
    for name, flags, workers in (("one", "", 1), ("two", "", 2), ("other", "--seed 1", 1)):
        assert sweep(tmp_path / name, flags, workers) == 0
    assert summary(tmp_path / "one") == summary(tmp_path / "two") != summary(tmp_path / "other")


def test_a_killed_sweep_resumes(tmp_path, computed):
    flags = "--trials 60"
    command = [sys.executable, "-m", "gnuradio.mmgamp", "sweep", *f"{SMALL} {flags}".split()]
    trials = tmp_path / "killed" / "trials.csv"
    with subprocess.Popen([*command, "--workers", "1", "-o", trials.parent]) as process:
        while process.poll() is None and not (trials.exists() and trials.stat().st_size > 2000):
            time.sleep(0.005)
        process.kill()
    trials.write_bytes(trials.read_bytes()[:-5])
    assert sweep(trials.parent, flags) == 0
    assert 0 < len(computed) < 120
    assert sweep(tmp_path / "whole", flags) == 0
    assert summary(trials.parent) == summary(tmp_path / "whole")


def test_a_version_1_folder_is_extended_without_repeating_work(tmp_path, computed):
    shutil.copytree(VERSION_1, tmp_path / "old")
    assert sweep(tmp_path / "old", "--snr 10 --trials 3") == 0
    assert [(trial.number, trial.methods) for trial in computed] == [
        (0, ("lmmse",)),
        (1, ("lmmse",)),
        (2, ("ls", "lmmse")),
    ]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("study.json", '"version": 1', '"version": 3', "format version 3"),
        ("study.json", '"seed": 0', '"seed": 5', "seed was 5 and is now 0"),
        ("trials.csv", "ls,1", "ls,one", "line 3"),
    ],
)
def test_another_study_is_left_alone(tmp_path, capsys, name, old, new, message):
    folder = shutil.copytree(VERSION_1, tmp_path / "old")
    (folder / name).write_text((folder / name).read_text().replace(old, new))
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert sweep(folder) == 1
    assert message in capsys.readouterr().err
    assert before == {path: path.read_bytes() for path in folder.glob("[!.]*")}


SAVED_AGAIN = {
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "German": lambda text: text.replace(",", ";").replace(".", ",").encode("utf-8-sig"),
    "Unicode text": lambda text: text.replace(",", "\t").encode("utf-16"),
    "notes": lambda text: (
        "Run 7\n\n" + text.replace("\n", ",mine\n") + "Total,,,,,,0.07"
    ).encode(),
    "reordered": lambda text: "\n".join(
        ",".join(f'"{cell}"' for cell in line.upper().split(",")[::-1]) for line in text.split()
    ).encode(),
}


@pytest.mark.parametrize("form", SAVED_AGAIN)
def test_trials_that_a_spreadsheet_saved_are_resumed_and_kept(tmp_path, computed, form):
    folder = shutil.copytree(VERSION_1, tmp_path / "old")
    saved = SAVED_AGAIN[form]((folder / "trials.csv").read_text())
    (folder / "trials.csv").write_bytes(saved)
    assert sweep(folder, "--snr 10 --methods ls --trials 2") == 0
    assert float(summary(folder)[0]["nmse_db"]) == pytest.approx(10 * np.log10(0.0374321), abs=1e-3)
    for _ in range(2):
        assert sweep(folder, "--snr 10 --methods ls --trials 3") == 0
    assert [trial.number for trial in computed] == [2]
    assert [path.read_bytes() for path in folder.glob("trials-earlier*")] == [saved]


def test_a_rounded_trial_is_computed_again(tmp_path, computed):
    trials = shutil.copytree(VERSION_1, tmp_path / "old") / "trials.csv"
    trials.write_text(trials.read_text().replace("0.03225103096534358", "0.03"))
    assert sweep(trials.parent, "--snr 10 --methods ls --trials 2") == 0
    assert [trial.number for trial in computed] == [0]


def test_a_second_sweep_keeps_out_of_a_running_ones_folder(tmp_path, capsys):
    assert sweep(tmp_path, "--trials 1") == 0
    before = (tmp_path / "trials.csv").read_bytes()
    with open(tmp_path / ".lock", "ab") as lock:
        assert try_lock(lock)
        assert sweep(tmp_path) == 1
    assert "another study is running" in capsys.readouterr().err
    assert (tmp_path / "trials.csv").read_bytes() == before


def test_an_edited_summary_is_replaced_only_by_force(tmp_path, capsys):
    assert sweep(tmp_path) == 0
    (tmp_path / "summary.csv").write_text("mine")
    assert sweep(tmp_path) == 1
    assert "has changed" in capsys.readouterr().err
    assert (tmp_path / "summary.csv").read_text() == "mine"
    assert sweep(tmp_path, "--force") == 0


def test_a_stale_estimate_ages_as_clarkes_model_says(tmp_path, capsys):
    speed = "--speed 6 --frequency 2.998G --frame-rate 2k"  # 0.03 cycles a frame
    flags = f"{speed} --horizon 0 2 4 --frames 2 --methods ls --snr 60 --spread 90 --trials 40"
    assert sweep(tmp_path, flags) == 0
    assert "0.03 at 21.6 km/h" in capsys.readouterr().out
    now, *later = summary(tmp_path)
    assert float(now["nmse_db"]) < -55
    for row, horizon in zip(later, (2, 4), strict=True):
        expected = 10 * np.log10(2 - 2 * special.j0(2 * np.pi * 0.03 * horizon))
        assert int(row["horizon"]) == horizon
        assert float(row["nmse_db"]) == pytest.approx(expected, abs=0.7)


def test_tracking_gains_on_one_frame_and_a_new_horizon_adds_only_its_rows(tmp_path):
    flags = "--methods lmmse tracked predicted --snr 10 --frames 8 --trials 2"
    assert sweep(tmp_path, f"{flags} --horizon 0") == 0
    assert sweep(tmp_path, f"{flags} --horizon 0 1") == 0
    assert len((tmp_path / "trials.csv").read_text().splitlines()) == 1 + 2 * 3 * 2
    alone, tracked, predicted = (float(row["nmse_db"]) for row in summary(tmp_path)[3:])
    assert max(tracked, predicted) < alone - 2


def test_named_models_are_swept_and_are_studies_of_their_own(tmp_path, capsys):
    # A line of sight alone has one mode, of gain rx · tx.
    assert sweep(tmp_path / "los", "--model Rician --k-factor 60 --snr 10") == 0
    assert float(summary(tmp_path / "los")[0]["perfect_rate"]) == pytest.approx(np.log2(161), 1e-3)
    assert sweep(tmp_path / "los", "--model rayleigh") == 1
    assert "model was 'rician'" in capsys.readouterr().err
    wide = "--model cdl-c --delay-spread 50ns --subcarriers 8 --sample-rate 20M --snr 10"
    assert sweep(tmp_path / "cdl", f"{wide} --trials 2") == 0


def test_a_changed_channel_file_is_another_study(tmp_path, capsys):
    for level, status in ((1, 0), (2, 1)):
        np.save(tmp_path / "H.npy", np.eye(4) + level)
        assert sweep(tmp_path / "out", f"--channels {tmp_path}/H.npy") == status
    assert "channel_file_digest" in capsys.readouterr().err


def test_a_folder_of_other_files_is_refused(tmp_path, capsys):
    (tmp_path / "summary.csv").write_text("mine")
    assert sweep(tmp_path) == 1
    assert "not a study's" in capsys.readouterr().err
    assert (tmp_path / "summary.csv").read_text() == "mine"


@pytest.mark.parametrize(
    "flags", ["--rx-beams 4 --phase-bits 3", "--adc-bits 3", "--subcarriers 8", "--rx-array none"]
)
def test_other_front_ends_are_estimated(tmp_path, flags):
    assert sweep(tmp_path, f"{flags} --snr 20 --methods lmmse --num-pilots 16") == 0
    assert float(summary(tmp_path)[0]["nmse_db"]) < -8


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--size 64", "not RXxTX"),
        ("--snr 10:0:5", "FIRST:LAST:STEP"),
        ("--snr nan", "SNR is nan"),
        ("--trials 0", "trials is 0"),
        ("--trials 1000000", "split it"),
        ("--num-pilots 0", "num_pilots is 0"),
        ("--rx-array upa:8x8", "64 elements"),
        ("--phase-bits 2", "needs rx_beams"),
        ("--adc-bits 2 --subcarriers 8", "OFDM"),
        ("--channels absent.npz", "absent.npz"),
        ("--channels absent.npz --clusters 2", "built-in model"),
        ("--model tdl-z", "rayleigh"),
        ("--k-factor 3", "--k-factor"),
        ("--speed 3", "--frame-rate"),
        ("--doppler=-1", "doppler is -1"),
        ("--horizon=-1", "horizon is -1"),
        ("--frames 0", "frames is 0"),
        ("--doppler 0.1 --num-pilots 0", "num_pilots is 0"),
        ("--scheduler unused", "leave it out"),
    ],
)
def test_bad_flags_are_refused_before_anything_is_written(tmp_path, capsys, flags, message):
    assert sweep(tmp_path / "out", flags) in (1, 2)
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
