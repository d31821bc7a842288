"""The recent part of a stream of samples, addressed by their index in the whole stream."""

import numpy as np


class SampleBuffer:
    """Holds samples `first` to `end`. Everything outside reads as zero.

    Channel c is read `lags[c]` samples further on, which undoes its being so late.
    """

    def __init__(self, lags: np.ndarray, position: int = 0) -> None:
        self.first = self.end = position
        self._origin = position
        self._store = np.empty((len(lags), 0), np.complex64)
        self.set_lags(lags)

    @classmethod
    def holding(cls, samples: np.ndarray, position: int) -> "SampleBuffer":
        """A buffer around `samples`, complex64, whose first has the index `position`."""
        buffer = cls(np.zeros(len(samples), int), position)
        buffer._store, buffer.end = samples, position + samples.shape[1]
        return buffer

    def set_lags(self, lags: np.ndarray) -> None:
        self.lags, self.least_lag, self.most_lag = lags, int(lags.min()), int(lags.max())

    def append(self, samples: np.ndarray) -> np.ndarray:
        """Copy `samples` in, and return the copy."""
        count = samples.shape[1]
        if self.end + count - self._origin > self._store.shape[1]:
            kept = self._read(self.first, self.end - self.first)
            if 3 * (kept.shape[1] + count) > self._store.shape[1]:
                self._store = np.empty((len(kept), 4 * (kept.shape[1] + count)), np.complex64)
            for row, old in zip(self._store, kept, strict=True):  # a 2-D copy would be buffered
                row[: len(old)] = old
            self._origin = self.first
        added = self._store[:, self.end - self._origin :][:, :count]
        added[:] = samples
        self.end += count
        return added

    def read(self, start: int, count: int) -> np.ndarray:
        """(channels, count), to be used before the next `append` and not written to."""
        if self.least_lag == self.most_lag:
            return self._read(start + self.least_lag, count)
        samples = np.empty((len(self.lags), count), np.complex64)
        for lag in set(self.lags.tolist()):
            samples[self.lags == lag] = self._read(start + lag, count)[self.lags == lag]
        return samples

    def _read(self, start: int, count: int) -> np.ndarray:
        low = min(max(start, self.first), self.end)
        high = max(min(start + count, self.end), low)
        held = self._store[:, low - self._origin : high - self._origin]
        if high - low == count:
            return held
        padded = np.zeros((len(held), count), np.complex64)
        if high > low:
            padded[:, low - start : high - start] = held
        return padded

    def forget(self, before: int) -> None:
        self.first = min(max(self.first, before), self.end)
