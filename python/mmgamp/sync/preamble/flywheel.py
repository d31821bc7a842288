"""Predicts the next frame's timing from the rhythm of the last ones."""

from dataclasses import replace

from ..matched_filter import Timing

_SMOOTHING = 0.2
_FARTHEST = 64  # periods


class Flywheel:
    """`reach` is how many samples from a frame's start its chirps may be proposed."""

    def __init__(self, reach: int) -> None:
        self._reach = reach
        self._last: Timing | None = None
        self._period = 0.0

    def expected(self, candidate: int) -> Timing | None:
        """The timing of the frame that is due near `candidate`, if one is."""
        if self._last is None or not self._period:
            return None
        periods = round((candidate - self._last.start) / self._period)
        start = self._last.start + periods * self._period
        due = 1 <= periods <= _FARTHEST and abs(candidate - start) <= self._reach
        return replace(self._last, start=start) if due else None

    def note(self, timing: Timing) -> None:
        if self._last is not None:
            interval = timing.start - self._last.start
            periods = max(round(interval / self._period), 1) if self._period else 1
            late = interval - periods * self._period
            self._period = self._period + _SMOOTHING * late / periods if abs(late) < 1 else interval
        self._last = timing
