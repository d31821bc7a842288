"""The interval between frames: it numbers them, and shows when one is missing."""

from .detections import Rejection

_JITTER = 2.5  # samples by which regular frames may miss their period
_CLOCK_TOLERANCE = 2e-4  # of a pause, over which the period is extrapolated
_OVERDUE = 0.05  # periods


class Rhythm:
    """`note` the start of every frame, rejected ones too, in time order."""

    def __init__(self, frame_samples: int) -> None:
        self._frame_samples = frame_samples
        self._last: float | None = None
        self._number = -1
        self._interval = 0.0
        self._period = 0.0  # the last one that was steady
        self._repeats = 0  # of it, up to now
        self._lost: float | None = 0.0  # samples since the last frame that the stream lacks

    def note(self, start: int) -> int:
        """The frame's number in the transmitter's count, where its rhythm tells; else the next."""
        steps = 1
        if self._last is not None and self._lost is not None:
            interval = start + self._lost - self._last
            steps = self._periods_in(interval)
            self._learn(interval / steps)
        self._last, self._lost = start, 0.0
        self._number += steps
        return self._number

    def skip(self, start: int) -> None:
        """Count a frame whose start is known only roughly, and so teaches nothing."""
        if self._last is None or self._lost is None or not self._period:
            self._last, self._number = None, self._number + 1
            return
        steps = max(round((start + self._lost - self._last) / self._period), 1)
        self._last += steps * self._period - self._lost
        self._number, self._lost = self._number + steps, 0.0

    def mark_gap(self, lost: float | None) -> None:
        self._lost = None if lost is None or self._lost is None else self._lost + lost

    def missed_before(self, position: int, reason: str) -> list[Rejection]:
        """The one frame that was due before `position` and did not come, now counted."""
        if self._last is None or self._lost != 0 or not self._repeats:
            return []
        overdue = position - self._last - self._period
        if not _OVERDUE * self._period < overdue < self._period + _JITTER:
            return []
        start = round(self._last + self._period)
        return [Rejection(start, reason, self.note(start))]

    def _periods_in(self, interval: float) -> int:
        if not self._period:
            return 1
        periods = max(round(interval / self._period), 1)
        on_time = abs(interval - periods * self._period) < _JITTER + _CLOCK_TOLERANCE * interval
        return periods if on_time or self._period < 1.5 * self._frame_samples else 1

    def _learn(self, interval: float) -> None:
        if self._period and abs(interval - self._period) < _JITTER:
            self._repeats += 1
            self._period += (interval - self._period) / self._repeats
        else:
            # One interval will do if it leaves no room for a frame that was missed.
            tight = not self._period and interval < 1.5 * self._frame_samples
            self._repeats = int(tight or abs(interval - self._interval) < _JITTER)
            self._period = interval if self._repeats else self._period
        self._interval = interval
