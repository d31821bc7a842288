"""The shape of one frame's noise, and the change of coordinates that makes it white."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class NoiseShape:
    """Column k of Y is exp(j phases[k])·(H S)[:, k] + CN(0, σ²·variances[k]·covariance).

    covariance: (rows, rows), positive definite. variances, phases: (columns,), the latter in
    radians. None stands for the identity, ones and zeros.
    """

    covariance: np.ndarray | None = None
    variances: np.ndarray | None = None
    phases: np.ndarray | None = None

    @cached_property
    def _spatial(self) -> tuple[np.ndarray | None, float]:
        if self.covariance is None:
            return None, 1.0
        powers, vectors = np.linalg.eigh(self.covariance)
        level = 1 / float(np.mean(1 / powers))
        return (vectors * np.sqrt(level / powers)) @ vectors.conj().T, level

    @cached_property
    def _temporal(self) -> tuple[np.ndarray | None, float]:
        if self.variances is None:
            return None, 1.0
        level = 1 / float(np.mean(1 / self.variances))
        return np.sqrt(level / self.variances), level

    @property
    def mixing(self) -> np.ndarray | None:
        """covariance^(-1/2), scaled to a mean gain of 1."""
        return self._spatial[0]

    @property
    def weights(self) -> np.ndarray | None:
        """variances^(-1/2), scaled likewise."""
        return self._temporal[0]

    @property
    def whitened_var(self) -> float:
        """The noise variance of a whitened sample, over σ²."""
        return self._spatial[1] * self._temporal[1]

    @property
    def mean_var(self) -> float:
        """The mean noise variance of a sample as it was received, over σ²."""
        rows = 1.0 if self.covariance is None else self.covariance.diagonal().real.mean()
        return float(rows * (1.0 if self.variances is None else self.variances.mean()))

    @property
    def is_white(self) -> bool:
        return self.covariance is None and self.variances is None and self.phases is None

    def colour(self, samples: np.ndarray) -> np.ndarray:
        """Undo the mixing and the weights."""
        if self.mixing is not None:
            samples = np.linalg.solve(self.mixing, samples)
        return samples if self.weights is None else samples / self.weights

    def whiten(self, samples: np.ndarray) -> np.ndarray:
        """mixing · Y · diag(weights·exp(-j phases))."""
        if self.mixing is not None:
            samples = self.mixing @ samples
        if self.weights is not None:
            samples = samples * self.weights
        return samples if self.phases is None else samples * np.exp(-1j * self.phases)
