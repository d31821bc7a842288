"""What all commands share: help, errors, signals and pipes."""

import logging
import os
import signal
import subprocess
import sys

import pytest
from gnuradio import mmgamp
from gnuradio.mmgamp.cli import doctor
from gnuradio.mmgamp.cli.main import COMMANDS, main


def test_version_and_overview(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"gr-mmgamp {mmgamp.__version__}\n"
    assert main(["--help"]) == 0
    overview = capsys.readouterr().out
    assert all(name in overview for name in COMMANDS)


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example(command, capsys):
    assert main([command, "--help"]) == 0
    assert capsys.readouterr().out.count(f"gr-mmgamp {command}") >= 2


@pytest.mark.parametrize(
    ("argv", "advice"),
    [(["estmate"], "did you mean estimate?"), (["install-grc", "--remvoe"], "mean --remove?")],
)
def test_typing_mistakes(argv, advice, capsys):
    assert main(argv) == 2
    assert advice in capsys.readouterr().err


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (mmgamp.MmgampError("bad input"), "error: bad input\n"),
        (PermissionError(13, "Permission denied", "a.dat"), "error: a.dat: Permission denied\n"),
        (ModuleNotFoundError("No module named 'h5py'"), "gr-mmgamp doctor"),
        (MemoryError(), "out of memory"),
    ],
)
def test_failures_are_one_line(error, message, monkeypatch, capsys):
    def run(args):
        logging.getLogger(doctor.__name__).warning("careful")
        raise error

    monkeypatch.setattr(doctor, "run", run)
    assert main(["doctor"]) == 1
    warning, failure = capsys.readouterr().err.splitlines(keepends=True)
    assert warning == "warning: careful\n"
    assert message in failure


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_signals_end_a_command_tidily(number, monkeypatch, capsys):
    monkeypatch.setattr(doctor, "run", lambda args: signal.raise_signal(number))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # ignored in background jobs
    try:
        assert main(["doctor"]) == 130
    finally:
        signal.signal(signal.SIGINT, before)
    assert capsys.readouterr().err == "interrupted\n"


def test_a_closed_pipe_is_silent():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [sys.executable, "-m", "gnuradio.mmgamp", "doctor"], stdout=writer, stderr=subprocess.PIPE
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")
