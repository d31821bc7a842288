"""Priors that treat every beam coefficient alike: the paper's Laplacian and a Gaussian mixture.

Each is made from the shape of X and a first guess of an entry's variance, as `loop.Prior`.
"""

from __future__ import annotations

import numpy as np

from ..kernels.dispatch import kernels


class LaplacePrior:
    """Real and imaginary parts with density exp(-|x|/b) / 2b; EM sets b to the mean of |x|."""

    def __init__(self, shape: tuple[int, int], variance: float) -> None:
        self._shape, self.b = shape, float(np.sqrt(variance) / 2)
        self._denoise = kernels().laplace_denoise

    def variances(self) -> np.ndarray:
        return np.full(self._shape, 4 * self.b**2, np.float32)

    def denoise(self, R: np.ndarray, r_var: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        X, x_var, self.b = self._denoise(R, r_var, self.b)
        return X, x_var


class MixturePrior:
    """Σ_j weight_j·CN(0, variance_j), with the weights and variances learned by EM."""

    def __init__(self, shape: tuple[int, int], variance: float) -> None:
        self._shape = shape
        # EM's start: levels 11 dB apart, the stronger the rarer, as a sparse channel's beams are.
        self.weights = np.array([0.6, 0.25, 0.12, 0.03])
        levels = np.array([1.0, 12.0, 150.0, 2500.0])
        self.levels = levels * variance / (levels @ self.weights)

    def variances(self) -> np.ndarray:
        return np.full(self._shape, self.levels @ self.weights, np.float32)

    def denoise(self, R: np.ndarray, r_var: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        maps = np.empty((len(self.levels), *self._shape), np.float32)
        maps[...] = self.levels[:, None, None]
        X, x_var, counts, ratios = kernels().mixture_denoise(R, r_var, maps, self.weights)
        self.weights = (counts + 1e-3) / (counts + 1e-3).sum()
        self.levels = self.levels * (ratios + 1e-3) / (counts + 1e-3)
        return X, x_var
