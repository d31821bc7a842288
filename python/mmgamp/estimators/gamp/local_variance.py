"""A prior that learns a variance for each beam from the beams around it."""

from __future__ import annotations

import numpy as np

from ...dsp.jit import kernel
from ..kernels.dispatch import kernels
from .neighbourhood import Neighbourhood


@kernel
def _reweigh(
    weights: np.ndarray, scales: np.ndarray, counts: np.ndarray, ratios: np.ndarray
) -> None:
    """EM's steps, in place and lengthened: at low SNR they would take hundreds of iterations."""
    for n in range(len(weights)):
        weights[n] = (counts[n] / counts.sum()) ** 2 / weights[n] + 1e-4
        scales[n] = min(max(scales[n] * ((ratios[n] + 1) / (counts[n] + 1)) ** 1.5, 0.05), 3.0)
    weights /= weights.sum()


@kernel
def _power(X: np.ndarray, R: np.ndarray, x_var: np.ndarray, accelerated: bool) -> np.ndarray:
    """EM's E|x|², or else the mean of |X|² and Re(X R*), which reaches its end far sooner."""
    x, r = X.ravel(), R.ravel()
    if accelerated:
        power = np.float32(0.5) * (x.real * (x.real + r.real) + x.imag * (x.imag + r.imag))
        return power.astype(np.float32).reshape(X.shape)
    return (x.real * x.real + x.imag * x.imag + x_var.ravel()).astype(np.float32).reshape(X.shape)


class LocalVariancePrior:
    """A mixture of Gaussians whose variances are a neighbourhood's guesses.

    No guess sees the entry it is for, so learning their weights by EM is cross-validation: on
    independent entries the flat guess wins and the estimate becomes linear MMSE.
    """

    def __init__(
        self,
        neighbourhood: Neighbourhood,
        shape: tuple[int, int],
        variance: float,
        accelerated: bool,
    ) -> None:
        self._neighbourhood, self._accelerated = neighbourhood, accelerated
        self._weights = np.full(neighbourhood.count, 1 / neighbourhood.count)
        self._scales = np.ones(neighbourhood.count)
        self._power = np.full(shape, variance, np.float32)

    def variances(self) -> np.ndarray:
        return self._neighbourhood.guesses(self._power, self._weights * self._scales).sum(axis=0)

    def denoise(self, R: np.ndarray, r_var: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        maps = self._neighbourhood.guesses(self._power, self._scales)
        X, x_var, counts, ratios = kernels().mixture_denoise(R, r_var, maps, self._weights)
        _reweigh(self._weights, self._scales, counts, ratios)
        self._power = _power(X, R, x_var, self._accelerated)
        return X, x_var
