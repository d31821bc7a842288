"""The `gr-mmgamp` command: picks a sub-command and turns its failures into one-line messages."""

import argparse
import contextlib
import difflib
import importlib
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from typing import NoReturn

from .. import __version__
from ..errors import MmgampError
from .spelling import as_flags

# Each is a module of this package with a docstring, add_arguments(parser) and run(args).
COMMANDS = {
    "demo": "run the simulated link in GNU Radio and watch the estimates",
    "waveform": "write sounding frames for a transmitter, and their link.json",
    "simulate": "write an impaired SigMF recording and its true channel",
    "estimate": "find the frames in a recording and estimate their channels",
    "analyse": "give delay and Doppler spreads, angles and capacity from results",
    "calibrate": "measure each channel's gain, phase and delay",
    "sweep": "run a Monte-Carlo study over SNR, pilots, sizes and methods",
    "paper": "redraw the paper's figures",
    "doctor": "check the installation and print remedies",
    "install-grc": "make GNU Radio Companion see the blocks and examples",
}

EXAMPLES = """\
examples:
  gr-mmgamp demo
  gr-mmgamp waveform --tx 2 -o sounding
  gr-mmgamp estimate rx_ch*.dat --format sc16 --link sounding/link.json -o channel.npz
  gr-mmgamp estimate capture.mat --pilots S.npy --taps 16 -o channel.mat

`gr-mmgamp COMMAND --help` describes a command."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Returns 0, 1 (it failed), 2 (usage), 130 (interrupted) or 141 (pipe)."""
    try:
        with _warnings_on_stderr(), _terminate_like_ctrl_c():
            status = _run(list(sys.argv[1:] if argv is None else argv))
            sys.stdout.flush()
            return status
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # Python flushes stdout again on exit, which would print a second complaint.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (MmgampError, OSError, MemoryError, ImportError) as error:
        print(f"error: {as_flags(_explain(error))}", file=sys.stderr)
        return 1


def _run(argv: list[str]) -> int:
    try:
        if not argv or argv[0] not in COMMANDS:
            _answer_without_command(argv)
        module = importlib.import_module(f".{argv[0].replace('-', '_')}", __package__)
        parser = _Parser(f"gr-mmgamp {argv[0]}", module.__doc__)
        module.add_arguments(parser)
        args = parser.parse_intermixed_args(argv[1:])
    except SystemExit as stop:
        return int(stop.code or 0)
    return module.run(args)


def _answer_without_command(argv: list[str]) -> NoReturn:
    listing = "\n".join(f"  {name:<13}{summary}" for name, summary in COMMANDS.items())
    parser = _Parser(
        "gr-mmgamp",
        f"MIMO and mmWave channel estimation for GNU Radio.\n\ncommands:\n{listing}",
        usage="gr-mmgamp COMMAND [options]",
        epilog=EXAMPLES,
    )
    parser.add_argument("--version", action="version", version=f"gr-mmgamp {__version__}")
    if argv and argv[0] != "help":
        parser.parse_known_args(argv[:1])
        close = difflib.get_close_matches(argv[0], COMMANDS, n=1)
        remedy = f"did you mean {close[0]}?" if close else f"choose from {', '.join(COMMANDS)}"
        parser.error(f"{argv[0]} is not a command; {remedy}")
    parser.print_help()
    parser.exit(0 if argv else 2)


class _Parser(argparse.ArgumentParser):
    def __init__(
        self, prog: str, about: str | None, usage: str | None = None, epilog: str | None = None
    ) -> None:
        # No abbreviations: one that works today would break when a later flag shares its start.
        super().__init__(
            prog,
            usage,
            about,
            epilog,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )

    def error(self, message: str) -> NoReturn:
        if message.startswith("unrecognized arguments: --"):
            typed = message.split()[2].partition("=")[0]
            for flag in difflib.get_close_matches(typed, self._option_string_actions, n=1):
                message += f"; did you mean {flag}?"
        self.exit(2, f"error: {message}\nSee `{self.prog} --help`.\n")


def _explain(error: Exception) -> str:
    if isinstance(error, MmgampError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory; use fewer antennas, pilots, taps or subcarriers"
    if isinstance(error, ImportError):
        return f"{error}. `gr-mmgamp doctor` checks the installation and prints the remedy"
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return str(error)


class _WarningFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return f"warning: {as_flags(record.getMessage())}"


@contextlib.contextmanager
def _warnings_on_stderr() -> Iterator[None]:
    logger = logging.getLogger(__name__.removesuffix(".cli.main"))
    handler = logging.StreamHandler()
    handler.setLevel(logging.WARNING)
    handler.setFormatter(_WarningFormatter())
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


@contextlib.contextmanager
def _terminate_like_ctrl_c() -> Iterator[None]:
    """A job scheduler's SIGTERM, or a closed terminal, then also keeps finished work."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    before = {number: signal.getsignal(number) for number in numbers}  # blocks set one too
    fatal = [number for number in numbers if before[number] not in (signal.SIG_IGN, None)]

    def interrupt(*_: object) -> None:
        for number in fatal:  # a closing terminal sends SIGHUP twice
            signal.signal(number, lambda *_: None)
        raise KeyboardInterrupt

    for number in fatal:  # not one that nohup ignores
        signal.signal(number, interrupt)
    try:
        yield
    finally:
        for number in fatal:
            signal.signal(number, before[number])
