"""The base of the stream blocks: any chunking in, any amount out, nothing left behind."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pmt
from gnuradio import blocks, gr

from ...errors import require_choice
from .base import Block, HierBlock
from .wire import Pmt

PORT_LAYOUTS = ("vector", "separate")
STREAM_KINDS = ("symbols", "samples", "radio")
_WORK_DONE = -1
_ITEM_BYTES = np.dtype(np.complex64).itemsize
_BATCH_BYTES = 1 << 17  # enough per call that Python's overhead does not show
_MAX_BATCH_BYTES = 1 << 22


class Tag(NamedTuple):
    """A stream tag, at a column of the samples that it comes with."""

    column: int
    key: str
    value: Pmt


class Ports(NamedTuple):
    """``channels`` channels on one vector port, or on a scalar port each."""

    channels: int
    separate: bool = False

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
        return [(np.complex64, (self.width,))] * self.count

    def signature(self) -> Any:
        return gr.io_signature(self.count, self.count, _ITEM_BYTES * self.width)


NO_PORTS = Ports(0)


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
        self.feeder: Any = None
        self._pending: deque[np.ndarray] = deque()
        self._pending_count = 0
        self._input_ended = self._drained = self._flushed = False
        self.set_tag_propagation_policy(gr.TPP_DONT)
        if sink.channels:
            row = _ITEM_BYTES * sink.width
            self.batch = min(max(frame_length, _BATCH_BYTES // row), _MAX_BATCH_BYTES // row)
            # A starved block is asked for its forecast at every halving down to this multiple.
            self.set_output_multiple(self.batch)
            _reserve(self, sink, 3 * self.batch)

    def process(self, samples: np.ndarray, tags: list[Tag]) -> int:
        """Take (channels, n) samples, valid during the call only; return how many were used."""
        raise NotImplementedError

    def generate(self) -> None:
        """Emit more without reading, while ``has_work``; a source that emits nothing ends."""
        raise NotImplementedError

    def has_work(self) -> bool:
        """Whether ``generate`` is due before any more input is read."""
        return False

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
        return super().start()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        if self.feeder is not None and not self._flushed:
            self._input_ended = self.feeder.detail().done()
        flush_due = self._input_ended and not self._flushed
        unprompted = self._pending or flush_due or self.has_work() or self.exhausted()
        return [0 if unprompted else 1] * ninputs

    def general_work(self, inputs: Sequence[np.ndarray], outputs: Sequence[np.ndarray]) -> int:
        produced = None if self.failed else self.guarded(self._step, inputs, outputs)
        return _WORK_DONE if produced is None else produced

    def _step(self, inputs: Sequence[np.ndarray], outputs: Sequence[np.ndarray]) -> int:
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
        count = min(map(len, inputs))
        first = self.gateway.nitems_read(0)
        if count:
            columns = [port[:count].T for port in inputs]
            samples = np.concatenate(columns) if len(columns) > 1 else columns[0]
            self.gateway.consume_each(self.process(samples, self._tags(first, count)))
        elif self._drained:
            self._flushed = True
            self.flush()
        else:
            # This call's input was counted before the end was seen; the next one's is final.
            self._drained = self._input_ended

    def _tags(self, first: int, count: int) -> list[Tag]:
        found = self.gateway.get_tags_in_range(0, first, first + count)
        tags = [Tag(tag.offset - first, pmt.symbol_to_string(tag.key), tag.value) for tag in found]
        return sorted(tags, key=lambda tag: tag.column)

    def _write(self, outputs: Sequence[np.ndarray]) -> int:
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

    Python cannot ask a buffer whether its writer is done, but it can ask a block: a stock copy
    block in front of ``core`` stands in for whatever is upstream.
    """

    def __init__(
        self, core: StreamBlock, outputs: Iterable[str] = (), holds_back: bool = True
    ) -> None:
        source, sink = core.in_ports, core.out_ports
        super().__init__(core.name(), source.signature(), sink.signature())
        chain = [self, core]
        if holds_back:
            core.feeder = blocks.copy(_ITEM_BYTES * source.width)
            _reserve(core.feeder, source, 2 * _BATCH_BYTES // _ITEM_BYTES // source.width)
            core.feeder.set_tag_propagation_policy(gr.TPP_ONE_TO_ONE)
            chain.insert(1, core.feeder)
        for port in range(source.count):
            self.connect(*[(block, port) for block in chain])
        for port in range(sink.count):
            self.connect((core, port), (self, port))
        for name in outputs:
            self.forward(name, core)


def _reserve(block: Any, ports: Ports, items: int) -> None:
    for port in range(ports.count):  # the form without a port prints a line
        block.set_min_output_buffer(port, items)
