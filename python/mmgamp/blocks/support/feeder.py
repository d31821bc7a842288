"""A stock copy block in front of a Python block: it tells when the input ends, and gathers it."""

from __future__ import annotations

import time

from gnuradio import blocks, gr

_BUFFER_BYTES = 1 << 18  # in a simulation: two of the batches that a stream block writes
# On each side of the copy: 13 ms in all at 20 MS/s, so that a long frame causes no overflow. With
# GNU Radio's 64 KiB, waking the threads alone costs as much CPU time as a correlator.
_RADIO_BUFFER_BYTES = 1 << 20
_MOST_BYTES = 1 << 26  # over all ports, for a reader that stalls
# A radio delivers a packet at a time, and a call into Python costs some 50 µs. After a short read,
# the next one waits this long, which the buffer covers up to 60 MS/s.
_GATHER_SECONDS = 0.002
_SHORT_READ = 1 / 8  # of the buffer


class Feeder:
    """Python cannot ask a buffer whether its writer is done, but it can ask this block."""

    def __init__(self, ports: int, item_bytes: int, from_radio: bool, stall: int = 0) -> None:
        """`stall`: the items that a radio may deliver during the reader's longest call."""
        self.block = blocks.copy(item_bytes)
        self.block.set_tag_propagation_policy(gr.TPP_ONE_TO_ONE)
        self._from_radio = from_radio
        self._items = max((_RADIO_BUFFER_BYTES if from_radio else _BUFFER_BYTES) // item_bytes, 2)
        self._next_read = 0.0
        deep = min(stall, _MOST_BYTES // (ports * item_bytes)) if from_radio else 0
        for port in range(ports):  # the form without a port prints a line
            self.block.set_min_output_buffer(port, max(self._items, deep))
        self.stop()

    def start(self) -> None:
        """Call it once the buffers exist, and before any block runs."""
        self.block.set_relative_rate(1, 1)

    def stop(self) -> None:
        """Ask for deep buffers upstream at the next start.

        A block cannot size its input buffer, but the scheduler gives one that decimates room for
        twice its decimation.
        """
        if self._from_radio:
            self.block.set_relative_rate(1, self._items // 2)

    def ended(self) -> bool:
        """Whether the copy has passed on its last item."""
        return self.block.detail().done()

    def note_read(self, count: int) -> None:
        """Plan a pause after a read of few items."""
        if self._from_radio and count < _SHORT_READ * self._items:
            self._next_read = time.monotonic() + _GATHER_SECONDS

    def gather(self) -> None:
        """Let samples collect, if the last read was short."""
        pause = self._next_read - time.monotonic()
        if pause > 0:
            time.sleep(pause)
