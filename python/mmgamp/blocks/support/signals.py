"""SIGTERM and SIGHUP stop the running flowgraphs, so that their sinks close their files."""

from __future__ import annotations

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_PATIENCE_SECONDS = 8.0  # a stuck block must not keep the process; `docker stop` kills at 10


def stop_on_signals(running_graphs: Callable[[], Iterable[Any]]) -> None:
    """Take the signals that would kill the process: not one that it handles, or nohup ignores."""
    if threading.current_thread() is not threading.main_thread():
        return  # Python lets no other thread set a handler
    process = os.getpid()

    def handler(number: int, frame: Any) -> None:
        scripts_own = signal.getsignal(signal.SIGTERM)
        if callable(scripts_own) and getattr(scripts_own, "__module__", "") != __name__:
            # Companion's scripts handle SIGTERM alone, and run the user's snippets there.
            signal.signal(number, signal.SIG_IGN)
            scripts_own(number, frame)
        else:
            # A forked child has the graphs, but not their threads.
            _stop_and_die(running_graphs() if os.getpid() == process else (), number)

    for number in _SIGNALS:
        if signal.getsignal(number) is signal.SIG_DFL:
            signal.signal(number, handler)


def _stop_and_die(graphs: Iterable[Any], number: int) -> None:
    """Stop the graphs, and then end by the signal, so that the parent sees the usual status."""
    for other in _SIGNALS:  # a closing terminal sends SIGHUP twice
        signal.signal(other, signal.SIG_IGN)
    stopper = threading.Thread(target=_stop, args=[list(graphs)], daemon=True)
    stopper.start()
    stopper.join(_PATIENCE_SECONDS)
    with suppress(OSError, ValueError, RuntimeError):  # gone, closed, or interrupted in a write
        sys.stdout.flush()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    os._exit(128 + number)  # a container's first process is spared by the default action


def _stop(graphs: list[Any]) -> None:
    for graph in graphs:
        graph.stop()
    for graph in graphs:
        graph.wait()
