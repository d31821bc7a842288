"""A basis in which the channel's entries are nearly independent, and the power of each cell."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...model.arrays import Array
from .sounding import along, power
from .subcarriers import MOST_DECOMPOSED, Subcarriers
from .whitening import End, Looks

_FEWEST_BEAMS = 8  # a smaller array's beams are too wide to be sparse: its eigenvectors do better
_SMOOTHING = 0.25  # of a beam's power goes to each neighbour, as leakage and clusters spread it
_SIGNIFICANT = 1.0  # standard errors taken off a measured power


@dataclass(frozen=True, eq=False)
class CellAxis:
    """`basis` has orthonormal columns, or is None for the identity.

    Powers along the axis are pooled with neighbours by `smoother`, or else share one profile over
    all the other axes. That profile is `given`, or measured; `fitted` axes have a basis that was
    fitted to the same noise.
    """

    basis: np.ndarray | None = None
    smoother: np.ndarray | None = None
    given: bool = False
    fitted: bool = False


@lru_cache(maxsize=16)
def _smoother(grid: tuple[int, int]) -> np.ndarray:
    rings = [np.eye(n) for n in grid]
    sides = [np.roll(ring, 1, 0) + np.roll(ring, -1, 0) - 2 * ring for ring in rings]
    return np.kron(*(ring + _SMOOTHING * side for ring, side in zip(rings, sides, strict=True)))


def _columns(values: np.ndarray, axis: int) -> np.ndarray:
    return np.moveaxis(values, axis, 0).reshape(values.shape[axis], -1)


def _eigenvectors(columns: np.ndarray) -> np.ndarray:
    return np.linalg.eigh((columns @ columns.conj().T).astype(complex))[1]


def _antenna_axis(array: Array, end: End | None, columns: np.ndarray, sign: int) -> CellAxis:
    if end is not None and not end.natural:
        return CellAxis(given=True)
    if len(columns) == 1:
        return CellAxis()
    if array.grid is not None and array.size >= _FEWEST_BEAMS:
        return CellAxis(array.basis() if sign > 0 else array.basis().conj(), _smoother(array.grid))
    return CellAxis(_eigenvectors(columns), fitted=True)


def _smooth_basis(band: Subcarriers, columns: np.ndarray, noise: float) -> np.ndarray:
    """The delay profile's eigenvectors; the strongest are turned to those of the samples."""
    basis = band.basis(columns, noise)
    projected = basis.conj().T.astype(columns.dtype) @ columns
    powers = power(projected).mean(axis=1)
    count = min(np.count_nonzero(powers > 2 * noise), columns.shape[1])
    if count > 1:
        top = np.argsort(-powers)[:count]
        basis[:, top] = basis[:, top] @ _eigenvectors(projected[top])
    return basis


def _frequency_axis(band: Subcarriers, columns: np.ndarray, noise: float) -> CellAxis:
    """Enough samples also show the ripple of the radios' filters, which no delay profile has.

    Their own eigenvectors are used if those of one half suit the other half better.
    """
    smooth = _smooth_basis(band, columns, noise)
    if 2 < len(columns) <= min(2 * columns.shape[1], MOST_DECOMPOSED):
        costs = [
            np.log(np.maximum(power(basis.conj().T @ columns[:, 1::2]).mean(axis=1), noise)).sum()
            for basis in (smooth, _eigenvectors(columns[:, ::2]))
        ]
        if costs[1] < costs[0]:
            return CellAxis(_eigenvectors(columns), fitted=True)
    return CellAxis(smooth)


class Cells:
    """Cells are (blocks, rows, taps, columns), in a basis learned for each of the four."""

    def __init__(
        self,
        ends: tuple[Array, Array],
        band: Subcarriers | None,
        looks: Looks,
        samples: np.ndarray,
        noise: float,
    ) -> None:
        """`samples` (n, blocks, rows, columns) are independent looks with that `noise`."""
        taps = max(looks.shape[2] // ends[1].size, 1) if looks.right.natural else 1
        self.shape = *looks.shape[:2], taps, looks.shape[2] // taps
        self.key = self.key_of(looks)
        samples = samples.reshape(-1, *self.shape)
        frequency = CellAxis()
        if band is not None and self.shape[0] > 1 and self.key[-1]:
            frequency = _frequency_axis(band, _columns(samples, 1), noise)
        self.axes = (
            frequency,
            _antenna_axis(ends[0], looks.left, _columns(samples, 2), 1),
            CellAxis(),
            _antenna_axis(ends[1], looks.right, _columns(samples, 4), -1),
        )

    @staticmethod
    def key_of(looks: Looks) -> tuple[object, ...]:
        """Looks with equal keys can use the same cells."""
        right, left = looks.right, looks.left
        smooth_in_frequency = right.natural or len(right.light) == 1
        return looks.shape, left is None or left.natural, right.natural, smooth_in_frequency

    def of(self, X: np.ndarray) -> np.ndarray:
        """(n, cells) from (n, blocks, rows, columns)."""
        X = X.reshape(len(X), *self.shape)
        for number, axis in enumerate(self.axes, 1):
            X = X if axis.basis is None else along(X, axis.basis.conj().T, number)
        return X.reshape(len(X), -1)

    def back(self, cells: np.ndarray) -> np.ndarray:
        X = cells.reshape(len(cells), *self.shape)
        for number, axis in enumerate(self.axes, 1):
            X = X if axis.basis is None else along(X, axis.basis, number)
        return X.reshape(*X.shape[:3], -1)

    def basis_dof(self, snr: np.ndarray) -> float:
        """The complex degrees of freedom spent on eigenvectors, from each cell's SNR in all looks.

        Each of r eigenvectors that stand out of the noise can tilt towards the size − r others.
        """
        total, snr = 0.0, snr.reshape(self.shape)
        for number, axis in enumerate(self.axes):
            if axis.fitted:
                size, others = self.shape[number], tuple(n for n in range(4) if n != number)
                strength = snr.sum(axis=others)
                rank = np.sum(strength**2 / (strength**2 + size * strength + snr.size))
                total += rank * (size - rank)
        return float(total)

    def pooled(self, measured: np.ndarray, deviation: np.ndarray, light: np.ndarray) -> np.ndarray:
        """The power to expect in each cell, from unbiased but noisy `measured` powers.

        What does not stand out of the noise is spread evenly, so that the total is kept.
        """
        measured, variance = measured.reshape(self.shape), deviation.reshape(self.shape) ** 2
        profile = light / light.mean()
        shared = [n for n, axis in enumerate(self.axes) if axis.smoother is None]
        for number in shared:
            axis, size = self.axes[number], self.shape[number]
            if size > 1 and not axis.given:
                others = tuple(n for n in range(4) if n != number)
                error = np.sqrt(variance.sum(axis=others, keepdims=True))
                # Eigenvalues of pure noise reach the Marchenko-Pastur edge.
                edge = 2 * np.sqrt(size) if axis.fitted else _SIGNIFICANT
                own = _above(measured.sum(axis=others, keepdims=True), error, edge)
                profile = profile * own / own.mean()
        profile = np.broadcast_to(profile, self.shape)
        weights = np.sqrt(profile)  # between the best for weak cells and for strong ones
        norm = (weights * profile).sum(axis=tuple(shared), keepdims=True)
        level = (weights * measured).sum(axis=tuple(shared), keepdims=True) / norm
        variance = (weights**2 * variance).sum(axis=tuple(shared), keepdims=True) / norm**2
        for number, axis in enumerate(self.axes):
            if axis.smoother is not None:
                level = along(level, axis.smoother, number)
                variance = along(variance, axis.smoother**2, number)
        return (profile * _above(level, np.sqrt(variance), _SIGNIFICANT)).ravel()


def _above(measured: np.ndarray, deviation: np.ndarray, edge: float) -> np.ndarray:
    clear = np.maximum(measured - edge * deviation, 0)
    least = 0.3 * np.sqrt(np.mean(deviation**2) / measured.size)
    return clear + max(float(measured.mean() - clear.mean()), least) + 1e-30
