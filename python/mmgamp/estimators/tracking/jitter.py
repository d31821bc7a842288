"""Learns which kinds of offset the radios have, and how much of a measured one to believe."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .offsets import Offsets

_MEMORY = 16  # frames
_OUTLIER = 20.0  # χ² of one degree of freedom, passed by chance once in 130,000
_CERTAIN = 10.0  # a variance this many times the measurement's own: take the measurement whole


@dataclass(frozen=True, eq=False)
class Jitter:
    """The running mean χ² of one kind of offset. At 1 + q, the Wiener share is q / (1 + q)."""

    mean: np.ndarray | float = 1.0
    frames: int = 0

    def weighed(self, chi2: np.ndarray) -> tuple[np.ndarray, Jitter]:
        """The share of each measured offset to believe, and the memory with it."""
        frames = min(self.frames + 1, _MEMORY)
        before = self.mean if np.size(self.mean) in (1, chi2.size) else 1.0
        mean = before + (np.minimum(chi2, 3 * _OUTLIER) - before) / (frames + 1)
        if chi2.max() < _OUTLIER and mean.max() < 2 + 4 * np.sqrt(2 / frames) and mean.mean() < 1.5:
            return np.zeros(chi2.shape), Jitter(mean, frames)
        usual = float(np.sort(mean)[len(mean) // 2])
        ratio = np.where(mean > 2 + 4 * np.sqrt(2 / frames), mean, 1)
        if usual > 1.5 + 4 * np.sqrt(2 / (frames * chi2.size)):
            ratio = np.maximum(ratio, usual)
        ratio = np.where(chi2 > _OUTLIER + 2 * np.log(chi2.size), np.maximum(chi2, ratio), ratio)
        return np.where(ratio > _CERTAIN, 1, 1 - 1 / ratio), Jitter(mean, frames)


@dataclass(eq=False)
class Alignment:
    """One frame's offsets, the real degrees of freedom spent on them, and the jitters after it."""

    offsets: Offsets
    variance: float
    jitters: dict[str, Jitter]
    dof: float = 0.0
    shares: dict[str, float] = field(default_factory=dict)

    def believed(
        self, name: str, offset: np.ndarray | float, fall: np.ndarray | float
    ) -> np.ndarray:
        """What to take of an `offset` that lowers the residual's energy by `fall`."""
        chi2 = np.atleast_1d(2 * fall / self.variance)
        shares, self.jitters[name] = self.jitters.get(name, Jitter()).weighed(chi2)
        self.dof, self.shares[name] = self.dof + float(shares.sum()), float(shares.max())
        return (shares * offset).reshape(np.shape(offset))
