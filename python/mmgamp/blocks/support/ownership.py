"""Which flowgraph a block is in: that graph keeps it alive, and is stopped when it fails.

GNU Radio tells a block neither. Its scheduler calls into the Python object but holds no reference
to it, so a block made inline in ``connect()`` would be freed and crash the program. All that
``connect()`` shows a block is a call of ``to_basic_block()``, without arguments, so the graph is
read from that call's stack. Wrapping ``connect`` would come too late: in
``graph.connect(mmgamp.receiver(link))`` the method is looked up before the blocks are imported.
"""

from __future__ import annotations

import inspect
import weakref
from typing import Any

from gnuradio import gr

_OWNER, _MEMBERS = "_mmgamp_owner", "_mmgamp_blocks"
_unplaced: set[Any] = set()  # in use, but in no graph that we know of


class Owned:
    """A block whose ``to_basic_block`` calls ``join_connecting_graph``."""

    def graph(self) -> Any:
        """The top block, or None while there is none."""
        block: Any = self
        while block is not None and not isinstance(block, gr.top_block):
            owner = vars(block).get(_OWNER)
            block = owner and owner()
        return block


def join_connecting_graph(block: Any) -> None:
    """Give ``block`` to the graph or hierarchical block whose ``connect`` is being called."""
    owner = _connecting()
    if owner is block:  # it connects its own ports
        return
    if owner is None:
        if _OWNER not in vars(block):
            _unplaced.add(block)
        return
    if not isinstance(owner, (gr.top_block, Owned)) and _MEMBERS not in vars(owner):
        _follow(owner)
    vars(owner).setdefault(_MEMBERS, set()).add(block)
    vars(block)[_OWNER] = weakref.ref(owner)
    _unplaced.discard(block)


def _connecting() -> Any:
    """The ``self`` of the innermost call into GNU Radio's hier_block2 module, if there is one."""
    frame = inspect.currentframe()
    while frame:
        if frame.f_globals.get("__name__") == gr.hier_block2.__module__:
            caller = frame.f_locals.get("self")
            if isinstance(caller, gr.hier_block2):
                return caller
        frame = frame.f_back
    return None


def _follow(hierarchy: Any) -> None:
    """Make a user's hierarchical block, which holds one of ours, join its graph as ours do."""
    usual = hierarchy.to_basic_block

    def to_basic_block() -> Any:
        join_connecting_graph(hierarchy)
        return usual()

    hierarchy.to_basic_block = to_basic_block
    _unplaced.add(hierarchy)
