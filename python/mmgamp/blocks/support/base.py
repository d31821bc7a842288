"""The base of every block: errors stop the graph, messages are neither lost nor piled up."""

from __future__ import annotations

import threading
import time
import weakref
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

import pmt
from gnuradio import gr

from ...dsp.threads import single_threaded_blas
from . import failure
from .ownership import Owned, join_connecting_graph
from .signals import stop_on_signals
from .wire import Pmt

QUEUE_LIMIT = 64  # messages waiting at one port before its sender is held back
_POLL_SECONDS = 0.002  # a held-back sender looks again well before that queue can run empty
_SYSTEM = pmt.intern("system")
_DONE = pmt.intern("done")

_blocks: weakref.WeakSet[Block] = weakref.WeakSet()
_blocks_lock = threading.RLock()  # a signal handler may interrupt its holder


class HierBlock(Owned, gr.hier_block2):
    """A hierarchical block that keeps its Python blocks alive."""

    def forward(self, port: str, *senders: Any) -> None:
        """Give the block a message output that carries the senders' ports of that name."""
        self.message_port_register_hier_out(port)
        for sender in senders:
            self.msg_connect(sender, port, self, port)
            # An edge to the block's own port is a C++ reference cycle, which leaks the buffers.
            edge = sender.to_basic_block(), port, self._impl.to_basic_block(), port
            weakref.finalize(self, _cut, self._impl, edge).atexit = False

    def accept(self, port: str, reader: Any) -> None:
        """Give the block a message input that leads to the reader's port of that name."""
        self.message_port_register_hier_in(port)
        self.msg_connect(self, port, reader, port)
        edge = self._impl.to_basic_block(), port, reader.to_basic_block(), port
        weakref.finalize(self, _cut, self._impl, edge).atexit = False

    def to_basic_block(self) -> Any:
        join_connecting_graph(self)
        return self._impl.to_basic_block()


class Block(Owned, gr.basic_block):
    """A block with guarded message ports; subclasses override ``begin`` and ``finish``.

    ``inputs`` maps each input message port to the name of the method that handles it.
    """

    def __init__(
        self,
        name: str,
        in_sig: list[Any] | None = None,
        out_sig: list[Any] | None = None,
        inputs: Mapping[str, str] | None = None,
        outputs: Iterable[str] = (),
    ) -> None:
        gr.basic_block.__init__(self, name=name, in_sig=in_sig, out_sig=out_sig)
        self.failed = False
        self.message_arrived = threading.Event()
        self._stopped = False
        self._finished = True
        self._senders: list[str] = []
        self._senders_done = 0
        self._handlers = {port: pmt.intern(port) for port in inputs or {}}
        self._out_ports = {port: pmt.intern(port) for port in outputs}
        self._readers: dict[str, list[tuple[Block, Pmt]]] = {}
        for port, method in (inputs or {}).items():
            self._listen(port, method)
        for symbol in self._out_ports.values():
            self.message_port_register_out(symbol)
        self.set_msg_handler(_SYSTEM, self._on_system)
        with _blocks_lock:
            _blocks.add(self)
        stop_on_signals(_running_graphs)

    def begin(self) -> None:
        """Called each time the graph starts."""

    def finish(self) -> None:
        """Called each time the graph stops, also after an error."""

    def publish(self, port: str, message: Pmt) -> None:
        """Send a message, first waiting while one of our blocks has a long queue of them."""
        while self.congested(port):
            time.sleep(_POLL_SECONDS)
        self.gateway.message_port_pub(self._out_ports[port], message)
        for reader, _ in self._readers.get(port, ()):
            reader.message_arrived.set()

    def congested(self, port: str) -> bool:
        """Whether ``publish`` would have to wait."""
        return any(
            not reader._stopped and reader.gateway.nmsgs(symbol) >= QUEUE_LIMIT
            for reader, symbol in self._readers.get(port, ())
        )

    def connected(self, port: str) -> bool:
        """Whether anything listens to an output port."""
        return not pmt.is_null(self.gateway.message_subscribers(self._out_ports[port]))

    def ran_to_the_end(self) -> bool:
        """Whether a message block's senders ended by themselves, with no error in the graph."""
        failures = (block.failed and block.graph() is self.graph() for block in _live_blocks())
        return self._senders_done >= max(len(self._senders), 1) and not any(failures)

    def guarded(self, action: Callable[..., Any], *arguments: Any) -> Any:
        """Call ``action`` with BLAS on one thread; an exception stops the graph and gives None."""
        try:
            with single_threaded_blas():
                return action(*arguments)
        except Exception as error:
            if not self.failed:
                self.failed = True
                failure.report(self, error)
            return None

    def to_basic_block(self) -> Any:
        join_connecting_graph(self)
        return self.gateway.to_basic_block()

    def start(self) -> bool:
        """Find which of our blocks read each output, to pace the messages and to end in order."""
        self.failed, self._stopped, self._senders_done = False, False, 0
        self._finished = False
        by_alias = {block.alias(): block for block in _live_blocks()}
        self._readers = {
            port: [(by_alias[a], symbol) for a, symbol in self._subscribers(port) if a in by_alias]
            for port in self._out_ports
        }
        # No block runs before all have started, so a reader knows its senders in time.
        for readers in self._readers.values():
            for reader, _ in readers:
                reader._senders.append(self.alias())
        self.guarded(self.begin)
        return True

    def stop(self) -> bool:
        self._stopped = True
        self._readers = {}
        if not self._out_ports:  # a sink keeps what had reached it
            self._handle_waiting()
        self.guarded(self.finish)
        self._senders, self._finished = [], True
        return True

    def _listen(self, port: str, method: str) -> None:
        """Register a port; GNU Radio looks a handler up by its name, so it becomes an attribute."""
        myself = weakref.proxy(self)

        def handler(message: Pmt) -> None:
            if not myself.failed:
                myself.guarded(getattr(myself, method), message)

        handler.__name__ = f"_guarded_{port}"
        setattr(self, handler.__name__, handler)
        self.message_port_register_in(self._handlers[port])
        self.set_msg_handler(self._handlers[port], handler)

    def _subscribers(self, port: str) -> list[tuple[str, Pmt]]:
        listed = self.gateway.message_subscribers(self._out_ports[port])
        pairs = [pmt.nth(index, listed) for index in range(pmt.length(listed))]
        return [(pmt.symbol_to_string(pmt.car(pair)), pmt.cdr(pair)) for pair in pairs]

    def _on_system(self, message: Pmt) -> None:
        """End only after the last sender has, and after all that they sent.

        The stock handler ends the block with its first sender, and can overtake that sender's
        last message.
        """
        if pmt.is_pair(message) and pmt.eq(pmt.car(message), _DONE):
            self._senders_done += 1
            if self._senders_done < len(self._senders):
                return
            self._handle_waiting()
        self.gateway.system_handler(message)

    def _handle_waiting(self) -> None:
        for port, symbol in self._handlers.items():
            for _ in range(self.gateway.nmsgs(symbol)):
                getattr(self, f"_guarded_{port}")(self.gateway.delete_head_nowait(symbol))


class MessageBlock(Block):
    """A block with message ports only."""

    def __init__(self, name: str, inputs: Mapping[str, str], outputs: Iterable[str] = ()) -> None:
        super().__init__(name, inputs=inputs, outputs=outputs)


def _live_blocks() -> list[Block]:
    with _blocks_lock:
        return list(_blocks)


def _running_graphs() -> set[Any]:
    return {block.graph() for block in _live_blocks() if not block._finished} - {None}


def _cut(hierarchy: Any, edge: tuple) -> None:
    # ValueError: it was disconnected by hand. RuntimeError: GNU Radio removes an input's edge, and
    # then looks for a subscription that such a port never has.
    with suppress(ValueError, RuntimeError):
        hierarchy.primitive_msg_disconnect(*edge)
    hierarchy.disconnect_all()
