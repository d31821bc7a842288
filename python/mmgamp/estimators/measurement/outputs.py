"""GAMP's output channel for a few-bit converter: the exact likelihood of each sample's cell."""

from __future__ import annotations

import numpy as np
from scipy.special import log_ndtr

from ...model.quantiser import Quantiser


class QuantisedOutput:
    """y = Q(z + noise): I and Q are each known only to lie in a cell."""

    def __init__(self, Y: np.ndarray, quantiser: Quantiser) -> None:
        self._low, self._high = quantiser.bounds(np.stack([Y.real, Y.imag]))

    def _edges(self, p: np.ndarray, total_var: float) -> tuple[np.ndarray, np.ndarray]:
        centre, deviation = np.stack([p.real, p.imag]), np.sqrt(total_var / 2)
        return (self._low - centre) / deviation, (self._high - centre) / deviation

    def log_likelihood(self, p: np.ndarray, total_var: float) -> float:
        """ln P(y) if the converter's input is CN(p, total_var)."""
        return float(_log_mass(*self._edges(p, total_var)).sum())

    def score(self, p: np.ndarray, total_var: float) -> tuple[np.ndarray, np.ndarray]:
        """The first and negated second derivatives of that by p: Algorithm 1's ŝ and μ^s."""
        mean, lost = cell_moments(*self._edges(p, total_var))
        return (mean[0] + 1j * mean[1]) / np.sqrt(2 * total_var), lost.mean(axis=0) / total_var


def _log_mass(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """ln P(low < N(0, 1) < high), taken in the lower tail, where it keeps its precision."""
    upper, lower = log_ndtr(np.minimum(high, -low)), log_ndtr(np.minimum(low, -high))
    return upper + np.log(-np.expm1(np.minimum(lower - upper, -1e-300)))


def cell_moments(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mean, and one minus the variance, of a unit Gaussian cut to (low, high)."""
    log_norm = _log_mass(low, high) + 0.5 * np.log(2 * np.pi)
    low, high = np.maximum(low, -1e30), np.minimum(high, 1e30)
    at_low, at_high = np.exp(-0.5 * low**2 - log_norm), np.exp(-0.5 * high**2 - log_norm)
    mean = at_low - at_high
    return mean, np.clip(mean**2 + high * at_high - low * at_low, 1e-12, 1)
