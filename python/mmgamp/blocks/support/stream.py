"""The base of the stream blocks: any chunking in, any amount out, nothing left behind."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import pmt
from gnuradio import blocks, gr

from ...errors import require_choice
from .base import Block, HierBlock
from .feeder import Feeder
from .wire import Pmt

PORT_LAYOUTS = ("vector", "separate")
STREAM_KINDS = ("symbols", "samples", "radio")
_WORK_DONE = -1
_ITEM_BYTES = np.dtype(np.complex64).itemsize
_BATCH_BYTES = 1 << 17  # enough per call that Python's overhead does not show
_BATCHES_PER_BUFFER = 3  # the scheduler fills at most half a buffer, and leaves one item free
_READ_BYTES = 1 << 21  # larger arrays leave the cache, and malloc maps fresh pages for each
_CALL_SECONDS = 0.5
_SHORTEST_READ = 1024  # items
_MAX_BATCH_BYTES = 1 << 22  # a longer frame is written in pieces, to bound the buffers


class Tag(NamedTuple):
    """A stream tag, at a column of the samples that it comes with."""

    column: int
    key: str
    value: Pmt


class Ports(NamedTuple):
    """``channels`` channels on one vector port, or on a scalar port each."""

    channels: int
    separate: bool = False
    idle: bool = False  # see IDLE_PORT

    @classmethod
    def of(cls, channels: int, layout: str) -> Ports:
        require_choice("ports", layout, PORT_LAYOUTS)
        return cls(channels, layout == "separate")

    @property
    def count(self) -> int:  # type: ignore[override]
        return self.channels if self.separate else min(self.channels, 1)

    @property
    def width(self) -> int:
        return 1 if self.separate else self.channels

    def dtypes(self) -> list[Any]:
        return [np.complex64] if self.idle else [(np.complex64, (self.width,))] * self.count

    def signature(self) -> Any:
        return gr.io_signature(self.count, self.count, _ITEM_BYTES * self.width)


NO_PORTS = Ports(0)
# For the core of a FlushedBlock that only publishes messages. The scheduler ends a block without
# outputs as soon as its input is empty, before it could flush; so it gets one that stays unused.
IDLE_PORT = Ports(0, idle=True)


class StreamBlock(Block):
    """A block that sees its streams as (channels, samples) arrays.

    Subclasses implement ``process`` (or ``generate``, without inputs) and hand their output to
    ``emit``; it is written out as the buffers allow, and the block does not end before that.
    """

    def __init__(
        self,
        name: str,
        source: Ports,
        sink: Ports,
        frame_length: int = 1,
        inputs: Mapping[str, str] | None = None,
        outputs: Iterable[str] = (),
    ) -> None:
        super().__init__(name, source.dtypes(), sink.dtypes(), inputs, outputs)
        self.in_ports, self.out_ports = source, sink
        self.feeder: Feeder | None = None
        self._pending: deque[np.ndarray] = deque()
        self._pending_count = 0
        self._longest_read = max(
            _READ_BYTES // _ITEM_BYTES // max(source.channels, 1), frame_length
        )
        self._read_limit = min(4 * _SHORTEST_READ, self._longest_read)
        self._input_ended = self._drained = self._flushed = False
        self.set_tag_propagation_policy(gr.TPP_DONT)
        if sink.channels:
            row = _ITEM_BYTES * sink.width
            self.batch = min(max(frame_length, _BATCH_BYTES // row), _MAX_BATCH_BYTES // row)
            # A starved block is asked for its forecast at every halving down to this multiple.
            self.set_output_multiple(self.batch)
            for port in range(sink.count):  # the form without a port prints a line
                self.set_min_output_buffer(port, _BATCHES_PER_BUFFER * self.batch)
        elif sink.idle:
            self.set_max_noutput_items(1)

    def process(self, samples: np.ndarray, tags: list[Tag]) -> int:
        """Take (channels, n) samples, valid during the call only; return how many were used."""
        raise NotImplementedError

    def generate(self) -> None:
        """Emit more without reading, while ``has_work``; a source that emits nothing ends."""
        raise NotImplementedError

    def has_work(self) -> bool:
        """Whether ``generate`` is due before any more input is read."""
        return False

    def is_waiting(self) -> bool:
        """Whether `idle` is to be called while no input comes."""
        return False

    def idle(self) -> None:
        """Look after what the block waits for. It should sleep a little."""

    def flush(self) -> None:
        """Emit what is held back, once the input has ended (see ``FlushedBlock``)."""

    def exhausted(self) -> bool:
        """Whether the block will emit nothing more, whatever its input."""
        return False

    def emit(self, samples: np.ndarray, tags: Iterable[Tag] = ()) -> None:
        """Queue (channels, n) samples, which must not change afterwards, and their tags."""
        first = self.gateway.nitems_written(0) + self._pending_count
        for column, key, value in tags:
            for port in range(self.out_ports.count):
                self.gateway.add_item_tag(port, first + column, pmt.intern(key), value)
        if samples.shape[1]:
            self._pending.append(samples)
            self._pending_count += samples.shape[1]

    def start(self) -> bool:
        self._input_ended = self._drained = self._flushed = False
        if self.feeder:
            self.feeder.start()
        return super().start()

    def stop(self) -> bool:
        if self.feeder:
            self.feeder.stop()
        return super().stop()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """Ask for no input while there is work without it, or the scheduler would end the block."""
        if self.feeder and not self._input_ended:
            if not self._pending:
                self.feeder.gather()
            self._input_ended = self.feeder.ended()
        flush_due = self._input_ended and not self._flushed
        unprompted = self._pending or flush_due or self.has_work() or self.exhausted()
        unprompted = unprompted or self.is_waiting()
        return [0 if unprompted else 1] * ninputs

    def general_work(self, inputs: Sequence[np.ndarray], outputs: Sequence[np.ndarray]) -> int:
        produced = None if self.failed else self.guarded(self._step, inputs, outputs)
        return _WORK_DONE if produced is None else produced

    def _step(self, inputs: Sequence[np.ndarray], outputs: Sequence[np.ndarray]) -> int:
        """Make output only when none is pending, which bounds the memory; return items written."""
        if not self._pending:
            if self.exhausted():
                return _WORK_DONE
            if inputs and not self.has_work():
                self._read(inputs)
            else:
                self.generate()
            if not inputs and not self._pending:
                return _WORK_DONE
        return self._write(outputs) if outputs else 0

    def _read(self, inputs: Sequence[np.ndarray]) -> None:
        """Hand what every port has to ``process``, or flush once nothing more can come."""
        count = min(map(len, inputs))
        first = self.gateway.nitems_read(0)
        if count:
            if self.feeder:
                self.feeder.note_read(count)
            count, began = min(count, self._read_limit), time.monotonic()
            columns = [port[:count].T for port in inputs]
            samples = np.concatenate(columns) if len(columns) > 1 else columns[0]
            self.gateway.consume_each(self.process(samples, self._tags(first, count)))
            self._pace(count, time.monotonic() - began)
        elif self._drained and not self._flushed:
            self._flushed = True
            self.flush()
        else:
            # This call's input was counted before the end was seen; the next one's is final.
            self._drained = self._input_ended
            if self.is_waiting():
                self.idle()

    def _pace(self, count: int, seconds: float) -> None:
        """Keep a call short, since the graph cannot stop during one."""
        if seconds > _CALL_SECONDS:
            self._read_limit = max(count // 2, _SHORTEST_READ)
        elif count == self._read_limit and seconds < _CALL_SECONDS / 4:
            self._read_limit = min(4 * count, self._longest_read)

    def _tags(self, first: int, count: int) -> list[Tag]:
        """The first port's tags in order. A stock block that joins channels repeats each."""
        tags: list[Tag] = []
        values_at: dict[tuple[int, str], list[Pmt]] = {}
        for tag in self.gateway.get_tags_in_range(0, first, first + count):
            place, value = (tag.offset - first, pmt.symbol_to_string(tag.key)), tag.value
            earlier = values_at.setdefault(place, [])
            if not (earlier and any(pmt.equal(value, other) for other in earlier)):
                earlier.append(value)
                tags.append(Tag(*place, value))
        return sorted(tags, key=attrgetter("column"))

    def _write(self, outputs: Sequence[np.ndarray]) -> int:
        """Move as many pending items as fit into the output buffers."""
        room, written = min(map(len, outputs)), 0
        while self._pending and written < room:
            samples = self._pending.popleft()
            if samples.shape[1] > room - written:
                self._pending.appendleft(samples[:, room - written :])
                samples = samples[:, : room - written]
            end = written + samples.shape[1]
            for port, part in zip(outputs, self._split(samples), strict=True):
                port[written:end] = part.T
            written = end
        self._pending_count -= written
        return written

    def _split(self, samples: np.ndarray) -> Sequence[np.ndarray]:
        return list(samples[:, None]) if self.out_ports.separate else [samples]


class FlushedBlock(HierBlock):
    """Wraps a stream block that holds samples back, so that it learns when its input ends.

    from_radio: the input comes at a radio's rate, so it is buffered deeply and read in long runs.
    stall: the items that may then arrive during the core's longest call.
    """

    def __init__(
        self,
        core: StreamBlock,
        outputs: Iterable[str] = (),
        holds_back: bool = True,
        from_radio: bool = False,
        stall: int = 0,
    ) -> None:
        source, sink = core.in_ports, core.out_ports
        super().__init__(core.name(), source.signature(), sink.signature())
        chain = [self, core]
        if holds_back:
            core.feeder = Feeder(source.count, _ITEM_BYTES * source.width, from_radio, stall)
            chain.insert(1, core.feeder.block)
        for port in range(source.count):
            self.connect(*[(block, port) for block in chain])
        for port in range(sink.count):
            self.connect((core, port), (self, port))
        if sink.idle:
            self.connect(core, blocks.null_sink(_ITEM_BYTES))
        for name in outputs:
            self.forward(name, core)
