"""Residuals: what a model leaves of the samples, and whether that is more than noise."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import fdtri

_FALSE_ALARM_RATE = 1e-7  # of noise passing for an excess: under once an hour at 2000 frames/s


@dataclass(frozen=True)
class Residual:
    """Energy in `count` complex dimensions that should hold only noise."""

    energy: float
    count: int

    @property
    def variance(self) -> float:
        return self.energy / self.count

    def __add__(self, other: "Residual") -> "Residual":
        return Residual(self.energy + other.energy, self.count + other.count)

    def excess(self, noise: "Residual") -> float:
        """The variance beyond what `noise` gives by chance, or 0."""
        return max(self.variance - chance_ratio(self.count, noise.count) * noise.variance, 0.0)


@lru_cache(1024)
def chance_ratio(count: float, noise_count: float, rate: float = _FALSE_ALARM_RATE) -> float:
    """The ratio of two estimates of one variance that is passed at `rate`: the F distribution."""
    return float(fdtri(2 * count, 2 * noise_count, 1 - rate))


def energy(values: np.ndarray) -> float:
    flat = values.ravel("K")  # contiguous: some OpenBLAS builds read past a strided vector
    return float(np.vdot(flat, flat).real)


def unexplained(samples: np.ndarray, basis: np.ndarray) -> Residual:
    """What the orthonormal rows of `basis` (..., rank, n) leave of `samples` (..., rows, n)."""
    residual = samples - samples @ basis.conj().swapaxes(-1, -2) @ basis
    rank, length = basis.shape[-2:]
    return Residual(energy(residual), samples.size // length * (length - rank))
