"""A source that delivers samples by the clock and drops them when full, as a radio does."""

import time

import numpy as np
import pmt
from gnuradio import gr

BUFFER_SECONDS = 0.1  # what the radio and its driver hold before they overflow
PACKET_SECONDS = 0.001


def _bytes(samples: np.ndarray) -> memoryview:
    return memoryview(samples.view(np.uint8))


class PacedRadio(gr.sync_block):
    """Plays `loop`, (channels, n), for `seconds`, on a port per channel.

    Sample k exists from `began` + k / `rate`. After an overflow the stream goes on from the
    present, with an rx_time tag, as gr-uhd's source does.
    """

    def __init__(self, loop: np.ndarray, rate: float, seconds: float) -> None:
        super().__init__("paced_radio", None, [np.complex64] * len(loop))
        self.loop, self.rate, self.total = loop, rate, int(rate * seconds)
        self.began, self.position, self.dropped = 0.0, 0, 0

    def work(self, _, outputs) -> int:
        if not self.began:
            self.began = time.perf_counter()
            self._tag("rx_rate", pmt.from_double(self.rate))
            self._tag_time()
        if self.position >= self.total:
            return -1
        while (due := self._existing()) - self.position < self.rate * PACKET_SECONDS:
            time.sleep(PACKET_SECONDS)
        if due - self.position > self.rate * BUFFER_SECONDS:
            self.dropped += due - 1 - self.position
            self.position = due - 1
            self._tag_time()
        first = self.position % self.loop.shape[1]
        count = min(due - self.position, len(outputs[0]), self.loop.shape[1] - first)
        for port, row in zip(outputs, self.loop, strict=True):
            # NumPy's copy would give up the GIL, and wait for it again, at every port.
            _bytes(port[:count])[:] = _bytes(row[first : first + count])
        self.position += count
        return count

    def _existing(self) -> int:
        return int((time.perf_counter() - self.began) * self.rate)

    def _tag_time(self) -> None:
        seconds, fraction = divmod(self.position / self.rate, 1)
        self._tag(
            "rx_time", pmt.make_tuple(pmt.from_uint64(int(seconds)), pmt.from_double(fraction))
        )

    def _tag(self, key: str, value) -> None:
        self.add_item_tag(0, self.nitems_written(0), pmt.intern(key), value)
