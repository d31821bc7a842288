import re
import signal
import subprocess
import sys

import numpy as np
import pytest
from gnuradio.mmgamp.cli.main import main

pytest.importorskip("gnuradio.gr")
SMALL = ["demo", "--tx", "16", "--rx", "16", "--num-pilots", "16", "--frames", "4"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(text):
    rows = map(str.split, re.findall(r"^ *(?:\d+|mean) .*", text, re.MULTILINE))
    return {row[0]: np.array(row[1:], float) for row in rows}


def test_it_beats_least_squares_and_saves_a_picture(capsys, tmp_path):
    assert main(["demo", "--frames", "2"]) == 0
    rows = table(capsys.readouterr().out)
    assert list(rows) == ["0", "1", "mean"]
    nmse, predicted, ls_nmse, iterations, rate, ls_rate, perfect = rows["mean"]
    assert nmse < ls_nmse - 10
    assert predicted == pytest.approx(nmse, abs=3)
    assert iterations >= 1
    assert ls_rate < rate < perfect
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")


def test_a_picture_that_is_not_ours_is_kept(capsys, tmp_path):
    for name in ("mine.png", "demo.png"):
        (tmp_path / name).write_text("a photograph")
    assert main([*SMALL, "-o", "mine.png"]) == 1
    assert "--force" in capsys.readouterr().err
    assert main([*SMALL, "--method", "ls"]) == 0
    assert (tmp_path / "mine.png").read_text() == (tmp_path / "demo-earlier.png").read_text()


def test_the_seed_decides_the_numbers(capsys):
    outputs = []
    for seed in ("1", "1", "2"):
        assert main([*SMALL, "--method", "laplace", "--seed", seed]) == 0
        outputs.append(capsys.readouterr().out)
    assert outputs[0] == outputs[1] != outputs[2]


def test_a_channel_file_gives_the_closed_forms(capsys):
    np.save("ones.npy", np.ones((32, 8)))
    assert main(["demo", "--channels", "ones.npy", "--snr", "20", "--method", "ls"]) == 0
    output = capsys.readouterr().out
    assert "32x8 link" in output
    means = table(output)["mean"]
    assert means[2] == pytest.approx(10 * np.log10(0.01 * 8 / 64), abs=0.4)
    assert means[6] == pytest.approx(np.log2(1 + 32 * 8 * 100), abs=0.06)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--tx", "0"], "tx"),
        (["--frames", "0"], "--frames"),
        (["--snr", "nan"], "SNR"),
        (["--seed", "-1"], "seed"),
        (["--rx-array", "upa:3x3"], "9 elements"),
        (["--channels", "absent.npy"], "absent.npy"),
        (["-o", "notes.txt"], ".png"),
        (["-o", "absent/demo.png"], "does not exist"),
        (["--gui", "-o", "demo.png"], "saves no picture"),
        (["--gui", "--snr", "90"], "slider"),
    ],
)
def test_a_bad_flag_is_named_before_anything_runs(flags, cause, capsys, tmp_path):
    assert main([*SMALL, *flags]) == 1
    output = capsys.readouterr()
    assert cause in output.err
    assert not output.out
    assert not list(tmp_path.iterdir())


def test_ctrl_c_is_not_taken_for_success(environment):
    command = [sys.executable, "-m", "gnuradio.mmgamp", *SMALL[:-1], "1000000", "--method", "ls"]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as demo:
        try:
            next(line for line in demo.stdout if line.split()[:1] == ["2"])
            demo.send_signal(signal.SIGINT)
            assert "mean" not in demo.communicate(timeout=30)[0]
        finally:
            demo.kill()
    assert demo.returncode == 130


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a screen")
def test_the_showcase_says_when_there_is_no_screen(monkeypatch, capsys):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    assert main(["demo", "--gui"]) == 1
    assert "no screen" in capsys.readouterr().err


def test_the_showcase_takes_the_flags(environment, tmp_path):
    np.save("my channel.npy", np.ones((8, 4)))
    # Python runs this in every process; in the showcase's it reports and closes the window.
    (tmp_path / "sitecustomize.py").write_text(WATCHER)
    paths = [str(tmp_path), *filter(None, [environment.get("PYTHONPATH")])]
    flags = ["--gui", "--channels", "my channel.npy", "--method", "ls", "--snr", "30"]
    result = subprocess.run(
        [sys.executable, "-m", "gnuradio.mmgamp", "demo", *flags],
        env={**environment, "PYTHONPATH": ":".join(paths)},
        capture_output=True,
        text=True,
        timeout=100,
    )
    assert result.returncode == 0, result.stderr
    assert "8 4 30.0 ls, peak 15.1 dB" in result.stdout


WATCHER = """
import sys, time
if sys.orig_argv[-1].endswith("showcase.py"):
    from PyQt5.QtWidgets import QApplication

    def watch(application):
        window = next(w for w in application.topLevelWidgets() if hasattr(w, "link"))
        while "peak" not in (caption := window.beam_map_sink.caption.text()):
            application.processEvents()
            time.sleep(0.01)
        print(window.link.rx, window.link.tx, window.snr_db, caption.split(", ", 1)[1])
        window.close()

    QApplication.exec_ = watch
"""
