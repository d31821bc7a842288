"""What happens when a block fails: the graph stops, and the error reaches the user.

Left to itself GNU Radio hangs on an exception in ``work()`` and loses one in a message handler.
"""

from __future__ import annotations

import atexit
import logging
import os
import sys
import threading
import weakref
from typing import Any

from ...errors import MmgampError

log = logging.getLogger(__name__)

_unclaimed: list[tuple[weakref.ref[Any] | None, BaseException]] = []  # (its graph, the error)
_supervised: set[Any] = set()  # graphs whose error will be raised, and so is not logged


def run(top_block: Any) -> None:
    """Run a flowgraph to its end, and raise the first error of any of its mmgamp blocks."""
    _supervised.add(top_block)
    try:
        top_block.run()
    finally:
        _supervised.discard(top_block)
    raise_error(top_block)


def raise_error(top_block: Any) -> None:
    """Raise the first error of a flowgraph that has stopped, if there was one."""
    mine = [entry for entry in _unclaimed if entry[0] and entry[0]() is top_block]
    for entry in mine:
        _unclaimed.remove(entry)
    if mine:
        raise mine[0][1]


def report(block: Any, error: BaseException) -> None:
    """Stop the flowgraph that holds ``block`` and see that ``error`` is not lost."""
    if isinstance(error, MmgampError):
        error.args = (f"{block.name()}: {error}",)
    graph = block.graph()
    if graph not in _supervised:
        trace = None if isinstance(error, MmgampError) else error
        log.error("error: %s", str(error), exc_info=trace)  # a kept record must not hold the graph
    _unclaimed.append((None if graph is None else weakref.ref(graph), error))
    atexit.unregister(_fail_the_program)
    atexit.register(_fail_the_program)
    if graph is not None:
        # On another thread, because start() holds the graph's lock until every block is up.
        threading.Thread(target=graph.stop, daemon=True).start()


def _fail_the_program() -> None:
    """A script made by GNU Radio Companion never asks how its graph ended."""
    if not _unclaimed or hasattr(sys, "ps1"):
        return
    # Nothing plainer works: the script has returned, Python ignores SystemExit in an exit handler,
    # and making wait() raise would break programs that go on after it. So only os._exit can set
    # the status; it would skip the other handlers, and atexit has no public way to run them.
    atexit.unregister(_fail_the_program)
    atexit._run_exitfuncs()
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(1)
