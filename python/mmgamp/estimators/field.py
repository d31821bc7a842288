"""A prior that learns a variance for each beam from the beams around it."""

from __future__ import annotations

import numpy as np

from ..model.arrays import Array, direction
from .kernels import kernels

_NEAR, _WIDE = 0.8, 2.0  # widths of the two smoothing windows, in beams


def _ring_distance(size: int) -> np.ndarray:
    steps = abs(np.arange(size)[:, None] - np.arange(size))
    return np.minimum(steps, size - steps).astype(float)


def _beam_distance(array: Array) -> np.ndarray:
    """Distances (size, size) between an array's beams, in beam widths."""
    if not array.has_geometry:
        return np.where(np.eye(array.size), 0.0, _WIDE * np.sqrt(2 * np.log(array.size + 1)))
    if array.grid is not None:
        rows, cols = (_ring_distance(n) for n in array.grid)
        return np.hypot(rows[:, None, :, None], cols[:, None]).reshape(array.size, -1)
    pointing = direction(*array.beam_angles())
    apart = np.linalg.norm(pointing[:, :, None] - pointing[:, None], axis=0)
    return apart / max(np.median(np.sort(apart)[:, min(1, array.size - 1)]), 1e-6)


class _Window:
    """A Gaussian window over receive beams, and over delays and transmit beams."""

    def __init__(self, distances: list[np.ndarray], width: float) -> None:
        weights = (np.exp(-0.5 * (d / width) ** 2) for d in distances)
        self._rx, self._delay, self._tx = (np.where(w > 1e-4, w, 0).astype("f4") for w in weights)
        self._rx_others = self._rx - np.eye(len(self._rx), dtype="f4")
        self._per_row = self._rx.sum(axis=1, keepdims=True)
        self._per_column = np.outer(self._delay.sum(axis=1), self._tx.sum(axis=1)).ravel()
        self._all_others = 1 / np.maximum(self._per_row * self._per_column - 1, np.float32(1e-6))

    def _along_row(self, power: np.ndarray) -> np.ndarray:
        smoothed = power.reshape(-1, len(self._tx)).dot(self._tx)
        if len(self._delay) > 1:
            smoothed = self._delay @ smoothed.reshape(len(power), len(self._delay), -1)
        return smoothed.reshape(power.shape)

    def predictions(self, power: np.ndarray, crossed: bool) -> list[np.ndarray]:
        """Each entry's power as its neighbours predict it, leaving the entry itself out.

        First their mean; then, if `crossed`, same row × same column / neither, which is exact
        for the separable leakage of one path.
        """
        in_row = np.maximum(self._along_row(power) - power, 0)
        in_column, neither = self._rx_others.dot(power), self._rx_others.dot(in_row)
        mean = (in_row + in_column + neither) * self._all_others
        return [mean, in_row / (neither + np.float32(1e-30)) * in_column] if crossed else [mean]


class Neighbourhood:
    """Guesses of each beam's variance from the power of the others."""

    def __init__(self, rx: Array, layers: int, tx: Array) -> None:
        self.shape = rx.size, layers * tx.size
        distances = [_beam_distance(rx), _ring_distance(layers), _beam_distance(tx)]
        self._near, self._wide = _Window(distances, _NEAR), _Window(distances, _WIDE)
        self._crossed = min(self.shape) > 2
        self.count = 5 if self._crossed else 3

    def guesses(self, power: np.ndarray) -> np.ndarray:
        """(count, *shape): flat, near, wide and, for a matrix, crossed and separable."""
        maps = np.empty((self.count, *self.shape), np.float32)
        rows = power.sum(axis=1, keepdims=True)
        total = rows.sum()
        maps[0] = total / power.size
        maps[1] = self._near.predictions(power, False)[0]
        maps[2:4] = self._wide.predictions(power, self._crossed)
        if self._crossed:
            in_row, in_column = rows - power, power.sum(axis=0) - power
            maps[4] = in_row / np.maximum(total - rows - in_column, 1e-4 * total) * in_column
        return np.clip(maps, 1e-7 * total / power.size + 1e-25, total + 1e-25, out=maps)

    def gathering(self, power: np.ndarray) -> float:
        """How far neighbours' powers go together, in standard deviations of what noise gives."""
        excess = power / (power.mean() + np.float32(1e-30)) - 1
        nearby = self._wide.predictions(excess + 1, False)[0] - 1
        return float(np.vdot(excess, nearby) / np.sqrt(2 * np.vdot(nearby, nearby) + 1e-9))


class FieldPrior:
    """A mixture of Gaussians whose variances are a neighbourhood's guesses.

    No guess sees the entry it is for, so learning their weights by EM is cross-validation: the
    flat guess wins on independent entries and the estimate becomes linear MMSE.
    """

    def __init__(self, neighbourhood: Neighbourhood, power: np.ndarray) -> None:
        self._neighbourhood = neighbourhood
        self.weights = np.full(neighbourhood.count, 1 / neighbourhood.count)
        self.scales = np.ones(neighbourhood.count)
        self.power = power.astype(np.float32)

    def variances(self) -> np.ndarray:
        maps = self._neighbourhood.guesses(self.power)
        return np.tensordot((self.weights * self.scales).astype(np.float32), maps, 1)

    def denoise(self, R: np.ndarray, r_var: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        maps = self._neighbourhood.guesses(self.power)
        maps *= self.scales.astype(np.float32)[:, None, None]
        X, x_var, counts, ratios = kernels().mixture_denoise(R, r_var, maps, self.weights)
        # EM's steps, lengthened: they would take a hundred iterations at low SNR.
        weights = (counts / counts.sum()) ** 2 / self.weights + 1e-4
        self.weights = weights / weights.sum()
        self.scales = np.clip(self.scales * ((ratios + 1) / (counts + 1)) ** 1.5, 0.05, 3)
        # Between |X|², which only shrinks, and Re(X R*), whose fixed point is the most likely one.
        self.power = (X * (X + R).conj()).real * np.float32(0.5)
        return X, x_var
