"""The time of each sample, and the overflows, that a radio source's tags tell."""

from __future__ import annotations

from collections import deque

import pmt

from ...errors import MmgampError
from .wire import Pmt, from_pmt

OVERFLOW = "overflow"
_MARKS_KEPT = 4096


class RadioClock:
    """Follows ``rx_time``, ``rx_rate``, ``rx_freq`` and ``overflow`` tags."""

    def __init__(self, sample_rate: float | None) -> None:
        self.sample_rate = sample_rate
        self.frequency: float | None = None
        self.lost: float | None = None  # samples, at the last break, if the times tell
        self._marks: deque[tuple[int, int, float]] = deque(maxlen=_MARKS_KEPT)

    def breaks_stream(self, sample: int, key: str, value: Pmt) -> bool:
        """Take one tag; true if the samples from there on do not continue those before."""
        self.lost = None
        if key == "rx_rate" and pmt.is_number(value):
            self.sample_rate = pmt.to_double(value)
        elif key == "rx_freq" and pmt.is_number(value):
            before, self.frequency = self.frequency, pmt.to_double(value)
            return before not in (None, self.frequency)  # a retune gives every channel a new phase
        elif key == "rx_time":
            return self._mark(sample, value)
        return key == OVERFLOW

    def time_at(self, sample: int) -> tuple[int, float] | None:
        """Whole and fractional seconds, if a time and the sample rate are known."""
        if not self._marks or not self.sample_rate:
            return None
        earlier = (mark for mark in reversed(self._marks) if mark[0] <= sample)
        marked, seconds, fraction = next(earlier, self._marks[0])
        carry, fraction = divmod(fraction + (sample - marked) / self.sample_rate, 1.0)
        return (seconds + int(carry), fraction) if seconds + carry >= 0 else None

    def _mark(self, sample: int, value: Pmt) -> bool:
        try:
            seconds, fraction = from_pmt(value)
            mark = sample, int(seconds), float(fraction)
        except (TypeError, ValueError):
            raise MmgampError(
                f"an rx_time tag holds {value}: it must be (whole seconds, fractional seconds)"
            ) from None
        expected, first = self.time_at(sample), not self._marks
        self._marks.append(mark)
        if expected is None or self.sample_rate is None:
            return not first
        # File sources repeat the time without any loss.
        lost = (mark[1] - expected[0] + mark[2] - expected[1]) * self.sample_rate
        self.lost = lost if lost > 0 else None
        return abs(lost) > 0.5
