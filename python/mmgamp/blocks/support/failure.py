"""What happens when a block fails: the graph stops, and the error reaches the user.

Left to itself GNU Radio hangs on an exception in ``work()`` and loses one in a message handler.
"""

from __future__ import annotations

import atexit
import gc
import logging
import os
import re
import sys
import threading
from typing import Any

from gnuradio import gr

from ...errors import MmgampError

log = logging.getLogger(__name__)

_unclaimed: list[tuple[int | None, BaseException]] = []
_supervised: set[int] = set()


def run(top_block: Any) -> None:
    """Run a flowgraph to its end, and raise the first error of any of its mmgamp blocks."""
    _supervised.add(id(top_block))
    try:
        top_block.run()
    finally:
        _supervised.discard(id(top_block))
    raise_error(top_block)


def raise_error(top_block: Any) -> None:
    """Raise the first error of a flowgraph that has stopped, if there was one."""
    mine = [entry for entry in _unclaimed if entry[0] == id(top_block)]
    for entry in mine:
        _unclaimed.remove(entry)
    if mine:
        raise mine[0][1]


def report(block: Any, error: BaseException) -> None:
    """Stop the flowgraph that holds ``block`` and see that ``error`` is not lost."""
    if isinstance(error, MmgampError):
        error.args = (f"{block.name()}: {error}",)
    graph = _graph_of(block)
    if id(graph) not in _supervised:
        log.error("error: %s", error, exc_info=None if isinstance(error, MmgampError) else error)
    _unclaimed.append((id(graph), error))
    atexit.unregister(_fail_the_program)
    atexit.register(_fail_the_program)
    if graph is not None:
        # On another thread, because start() holds the graph's lock until every block is up.
        threading.Thread(target=graph.stop, daemon=True).start()


def _graph_of(block: Any) -> Any:
    """GNU Radio tells a block nothing of its graph, so ask each graph for its edges."""
    known = block.graph()
    if known is not None:
        return known
    endpoint = re.compile(rf"(^|>){re.escape(block.alias())}:", re.MULTILINE)
    for candidate in gc.get_objects():
        is_graph = issubclass(type(candidate), gr.top_block) and "_impl" in vars(candidate)
        if is_graph and endpoint.search(candidate.edge_list() + candidate.msg_edge_list()):
            return candidate
    return None


def _fail_the_program() -> None:
    """A script made by GNU Radio Companion never asks how its graph ended."""
    if not _unclaimed or hasattr(sys, "ps1"):
        return
    # Only os._exit can still set the status, and it would skip the other exit handlers.
    atexit.unregister(_fail_the_program)
    atexit._run_exitfuncs()
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(1)
