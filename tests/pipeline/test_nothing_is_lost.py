"""Whatever ends a run, its frames are on the disk, and earlier results stay."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from gnuradio import mmgamp
from gnuradio.mmgamp.cli.main import main
from gnuradio.mmgamp.pipeline.job import Observer

LINE = "estimate rx.npy --link link.json --method ls -o H.npz"


@pytest.fixture(autouse=True)
def folder(air, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("rx.npy", air.samples)
    mmgamp.save_link(air.link, "link.json")


def estimate(**options):
    return mmgamp.estimate_recording("rx.npy", "link.json", **{"method": "ls", **options})


def interrupt(monkeypatch, output):
    def at_four_frames(self, done, frames, scores):
        self.frames = getattr(self, "frames", 0) + len(frames)
        if self.frames >= 3:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Observer, "add", at_four_frames)
        estimate(output=output)


def visible():
    return sorted(path.name for path in Path().glob("H*"))


@pytest.mark.parametrize("name", ["H.npz", "H.mat", "H.csv"])
def test_a_resumed_run_equals_an_unbroken_one(name, small_batches, monkeypatch):
    interrupt(monkeypatch, name)
    part = mmgamp.load_results(name)
    assert 3 <= len(part["H"]) < 8 and not part["complete"]
    with pytest.raises(mmgamp.MmgampError, match="other options"):
        estimate(output=name, resume=True, method="lmmse")
    estimate(output=name, resume=True, plot="all.png" if name == "H.npz" else None)
    found, whole = mmgamp.load_results(name), estimate()
    assert found.keys() == whole.keys() and visible() == [name]
    for key in whole.keys() - {"paths"}:
        np.testing.assert_array_equal(found[key], whole[key], key)


def test_another_recording_is_not_resumed(air, small_batches, monkeypatch):
    interrupt(monkeypatch, "H.npz")
    np.save("rx.npy", air.samples[::-1])
    with pytest.raises(mmgamp.MmgampError, match="another recording"):
        estimate(output="H.npz", resume=True)


def test_an_interrupted_second_run_keeps_both(small_batches, monkeypatch):
    estimate(output="H.npz")
    first = Path("H.npz").read_bytes()
    interrupt(monkeypatch, "H.npz")
    assert Path("H.npz").read_bytes() == first
    assert 3 <= len(mmgamp.load_results("H-partial.npz")["H"]) < 8


def test_a_file_that_appears_during_the_run_stays(monkeypatch):
    monkeypatch.setattr(Observer, "add", lambda *_: Path("H.npz").write_text("mine"))
    estimate(output="H.npz")
    assert Path("H.npz").read_text() == "mine"
    assert len(mmgamp.load_results("H-2.npz")["H"]) == 8


def test_a_plot_replaces_only_our_own_picture(capsys):
    Path("thesis.pdf").write_text("a year's work")
    assert main(f"{LINE} --plot thesis.pdf".split()) == 1
    assert "--force" in capsys.readouterr().err and not visible()
    assert Path("thesis.pdf").read_text() == "a year's work"


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGKILL", "SIGHUP"])
def test_frames_can_be_read_during_a_run_and_survive_a_signal(name, capsys):
    code = f"""
import sys, time
from gnuradio.mmgamp.cli import estimate_report, main
from gnuradio.mmgamp.pipeline import frames
frames.BATCH_FRAMES, add = 2, estimate_report.Report.add
estimate_report.Report.add = lambda self, *new: (add(self, *new), self.frames and time.sleep(60))
sys.exit(main.main({LINE.split()}))"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True) as child:
        try:
            next(line for line in child.stdout if "+0.00" in line)
            during = mmgamp.load_results("H.npz")
            assert main(LINE.split()) == 1 and "another run" in capsys.readouterr().err
        finally:
            time.sleep(0.05)
            child.send_signal(getattr(signal, name))
    after = mmgamp.load_results("H.npz")
    assert len(during["H"]) == len(after["H"]) == 2 and not after["complete"]
    assert Path("H.npz").exists() == (name == "SIGHUP")
    assert main(f"{LINE} --resume".split()) == 0
    assert "8 frames estimated" in capsys.readouterr().out and visible() == ["H.npz"]
    np.testing.assert_allclose(mmgamp.load_results("H.npz")["H"], estimate()["H"], atol=1e-5)


@pytest.mark.parametrize("room", [3000, 8000])
def test_a_full_disk_keeps_the_frames_and_claims_no_file(air, room, capsys):
    resource = pytest.importorskip("resource")
    np.save("rx.npy", np.tile(air.samples, 12))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        status = main(LINE.split())
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    printed = capsys.readouterr()
    assert status == 1 and "wrote" not in printed.out and "--resume" in printed.err
    kept = len(mmgamp.load_results("H.npz")["H"])
    assert f"{kept} frames are safe" in printed.err and (kept == 96) == (room == 8000)
    assert main(f"{LINE} --resume".split()) == 0
    np.testing.assert_array_equal(mmgamp.load_results("H.npz")["H"], estimate()["H"])
