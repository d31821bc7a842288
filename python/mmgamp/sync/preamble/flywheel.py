"""Predicts the next frame's start from those before it."""

from collections.abc import Sequence
from typing import NamedTuple

from .word_timing import USUAL_DRIFT

_WANDER = 2e-8  # of the period from frame to frame: a crystal as it warms up
_JITTER = 1e-3  # samples from frame to frame
_GATE = 5.0  # standard deviations
_MISSES = 8  # frames that may fail to come before the lock is given up


class _Line(NamedTuple):
    """The last start and the period, in samples, and their covariance."""

    start: float
    period: float
    start_var: float
    covariance: float
    period_var: float

    def ahead(self, frames: int) -> "_Line":
        start_var = self.start_var + frames * (2 * self.covariance + frames * self.period_var)
        return _Line(
            self.start + frames * self.period,
            self.period,
            start_var + frames * _JITTER**2,
            self.covariance + frames * self.period_var,
            self.period_var + frames * (_WANDER * self.period) ** 2,
        )

    def updated(self, start: float, variance: float) -> "_Line":
        error, total = start - self.start, self.start_var + variance
        return _Line(
            self.start + self.start_var / total * error,
            self.period + self.covariance / total * error,
            self.start_var * variance / total,
            self.covariance * variance / total,
            self.period_var - self.covariance**2 / total,
        )


class Flywheel:
    """A Kalman filter over the frames' start and period.

    `guesses` are the periods to try after the first frame. A start that is off the line by more
    than chance and `tolerance` samples begins a new one; the period outlasts that once, as it
    should after an overflow.
    """

    def __init__(self, guesses: Sequence[float], tolerance: float) -> None:
        self._guesses, self._tolerance = list(dict.fromkeys(guesses)), tolerance
        self._line = _Line(0.0, 0.0, 0.0, 0.0, 0.0)
        self._locked = self._confirmed = False
        self._missed = 0

    @property
    def period(self) -> float:
        return self._line.period

    def due(self) -> float | None:
        if not self._locked or not self.period or self._missed >= _MISSES:
            return None
        return self._line.start + (self._missed + 1) * self.period

    def miss(self) -> None:
        """The frame that was due has not come."""
        if self._guesses:
            self._guess(self._line, self._guesses[1:])
        else:
            self._missed += 1

    def coast(self) -> None:
        """The frame that was due has come, and was not timed."""
        self._line, self._missed = self._line.ahead(self._missed + 1), 0

    def unlock(self) -> None:
        """Samples were lost, so only the period still holds."""
        self._locked = False

    def nearest(self, start: float) -> tuple[float, float] | None:
        """The start on the line that is nearest to `start`, and its variance."""
        if not self._locked or not self.period:
            return None
        line = self._predicted(start)
        return line.start, line.start_var

    def preview(self, start: float, variance: float) -> float:
        """Where `note` would put this frame on the line."""
        return self._after(start, variance)[0].start

    def note(self, start: float, variance: float) -> float:
        """Take a frame's measured start, and return its start on the line."""
        first = not self._locked and not self._line.start_var
        self._line, self._confirmed = self._after(start, variance)
        self._locked, self._missed = True, 0
        if first:
            self._guess(self._line, self._guesses)
        else:
            self._guesses = []
        return self._line.start

    def _guess(self, line: _Line, guesses: list[float]) -> None:
        self._guesses, period = guesses, guesses[0] if guesses else 0.0
        self._line = line._replace(period=period, period_var=(USUAL_DRIFT * period) ** 2)

    def _predicted(self, start: float) -> _Line:
        return self._line.ahead(max(round((start - self._line.start) / self.period), 1))

    def _after(self, start: float, variance: float) -> tuple[_Line, bool]:
        """The line after this start, and whether the start was on it."""
        last = self._line
        if self._locked and self.period:
            line = self._predicted(start)
            if (
                abs(start - line.start)
                < self._tolerance + _GATE * (line.start_var + variance) ** 0.5
            ):
                return line.updated(start, variance), True
        if self._locked and not self._confirmed:
            period = start - last.start
            return _Line(start, period, variance, variance, variance + last.start_var), False
        return _Line(start, last.period, variance, 0.0, last.period_var), False
