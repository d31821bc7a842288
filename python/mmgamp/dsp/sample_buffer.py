"""The recent part of a stream of samples, addressed by their index in the whole stream."""

import numpy as np


class SampleBuffer:
    """Holds samples `first` to `end`. Everything outside reads as zero.

    Channel c is read `late[c]` samples further on, which undoes a known delay.
    """

    def __init__(self, late: np.ndarray, position: int = 0) -> None:
        self._late = late.tolist() if late.any() else []
        self.first = self.end = position
        self._origin = position
        self._store = np.empty((len(late), 0), np.complex64)

    def append(self, samples: np.ndarray) -> np.ndarray:
        """Copy `samples` in, and return the copy."""
        count = samples.shape[1]
        if self.end + count - self._origin > self._store.shape[1]:
            kept = self._read(self.first, self.end - self.first)
            if 2 * (kept.shape[1] + count) > self._store.shape[1]:
                self._store = np.empty((len(kept), 3 * (kept.shape[1] + count)), np.complex64)
            self._store[:, : kept.shape[1]] = kept
            self._origin = self.first
        added = self._store[:, self.end - self._origin :][:, :count]
        added[:] = samples
        self.end += count
        return added

    def read(self, start: int, count: int) -> np.ndarray:
        """(channels, count), to be used before the next `append` and not written to."""
        if not self._late:
            return self._read(start, count)
        first = min(self._late)
        span = self._read(start + first, count + max(self._late) - first)
        return np.array([row[n - first :][:count] for row, n in zip(span, self._late, strict=True)])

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
