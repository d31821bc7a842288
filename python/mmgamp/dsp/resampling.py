"""Fractional delay and clock drift for a stream, by a windowed sinc."""

from functools import cache

import numpy as np

HALF_WIDTH = 16  # samples each side; accurate to -60 dB over 85% of the band
_PHASES = 4096


class Resampler:
    """out[c, n] = in[c](n * rate - delays[c]), the same however the stream is cut.

    Output that needs samples yet to come is held back until they do, or until `flush`.
    """

    def __init__(self, delays: np.ndarray, rate: float = 1.0) -> None:
        self._delays, self._rate = np.asarray(delays, float), rate
        self._idle = rate == 1 and not self._delays.any()
        self._origin = -HALF_WIDTH - max(int(np.ceil(self._delays.max())), 0)
        self._held = np.zeros((len(delays), -self._origin), np.complex64)
        self._given = 0

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        if self._idle:
            return samples.astype(np.complex64, copy=False)
        self._held = np.concatenate([self._held, samples], axis=1, dtype=np.complex64)
        taken = self._origin + self._held.shape[1]
        return self._give(min(taken, taken - HALF_WIDTH + np.floor(self._delays.min())))

    def flush(self) -> np.ndarray:
        """The rest, up to the last input sample of the latest channel."""
        if self._idle:
            return self._held[:, :0]
        end = self._origin + self._held.shape[1] + self._delays.max()
        padding = HALF_WIDTH + int(np.ptp(self._delays)) + 2
        self._held = np.pad(self._held, ((0, 0), (0, padding)))
        return self._give(end)

    def _give(self, until: float) -> np.ndarray:
        stop = max(int(np.ceil(until / self._rate)), self._given)
        times = np.arange(self._given, stop) * self._rate
        out = np.empty((len(self._delays), len(times)), np.complex64)
        for delay in np.unique(self._delays):
            rows = self._delays == delay
            out[rows] = self._interpolate(self._held[rows], times - delay)
        self._given = stop
        needed = int(np.floor(stop * self._rate - self._delays.max())) - HALF_WIDTH
        spent = min(max(needed - self._origin, 0), self._held.shape[1])
        self._held, self._origin = self._held[:, spent:], self._origin + spent
        return out

    def _interpolate(self, rows: np.ndarray, times: np.ndarray) -> np.ndarray:
        whole = np.floor(times)
        weights = _kernel()[:, np.round((times - whole) * _PHASES).astype(int)]
        first = whole.astype(int) - self._origin - HALF_WIDTH + 1
        total = np.zeros((len(rows), len(times)), np.complex64)
        for tap, weight in enumerate(weights):
            total += np.take(rows, first + tap, axis=1) * weight
        return total


@cache
def _kernel() -> np.ndarray:
    """Weights (taps, phases + 1) under a Kaiser window."""
    offsets = np.arange(1 - HALF_WIDTH, HALF_WIDTH + 1)[:, None] - np.linspace(0, 1, _PHASES + 1)
    window = np.i0(7 * np.sqrt(1 - (offsets / HALF_WIDTH) ** 2)) / np.i0(7)
    return np.round(np.sinc(offsets) * window, 12).astype(np.float32)
