"""Payload symbols through the beams: precoding, combining, and the SINR that they really get."""

from __future__ import annotations

import numpy as np

from .beams import TINY, Beams, hermitian
from .rate import MAX_SNR

_QPSK = (np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / np.sqrt(2)).astype(np.complex64)
_PAYLOAD_STREAM = 11  # labels the seeded generator


def qpsk_symbols(seed: int, frame: int, shape: tuple[int, int]) -> np.ndarray:
    """Unit-power QPSK symbols, the same for one seed and frame."""
    return _QPSK[np.random.default_rng([seed, _PAYLOAD_STREAM, frame]).integers(4, size=shape)]


def precode(beams: Beams, symbols: np.ndarray) -> np.ndarray:
    """s = V diag(√P) a: (tx, n) at the antennas from unit-power symbols (streams, n)."""
    return (beams.precoder * np.sqrt(beams.powers)) @ symbols


def combine(beams: Beams, estimate: np.ndarray, received: np.ndarray) -> np.ndarray:
    """â_m = u_m^H y / (√P_m u_m^H Ĥ v_m): (streams, n) from (rx, n); 0 for a closed stream."""
    combiner = hermitian(beams.combiner)
    gains = np.sqrt(beams.powers) * np.diagonal(combiner @ estimate @ beams.precoder)
    scale = np.divide(1, gains, out=np.zeros_like(gains), where=gains != 0)
    # OpenBLAS 0.3.21 reads past the end of a strided complex vector, such as a one-symbol slice.
    return scale[:, None] * (combiner @ np.ascontiguousarray(received))


def measured_sinr(sent: np.ndarray, combined: np.ndarray) -> np.ndarray:
    """Per row, the power of the least-squares fit g·a to â over the residual's variance."""
    count = sent.shape[1]
    energy = np.maximum(np.sum(abs(sent) ** 2, axis=1), TINY)
    gain = np.sum(combined * sent.conj(), axis=1) / energy
    residual_var = np.sum(abs(combined - gain[:, None] * sent) ** 2, axis=1) / max(count - 1, 1)
    signal = abs(gain) ** 2 * energy / count
    return signal / np.maximum(residual_var, np.maximum(signal / MAX_SNR, TINY))


def effective_sinr(sent: np.ndarray, combined: np.ndarray) -> np.ndarray:
    """Per stream of two grids (times, subcarriers, streams): the SINR with the same mean rate."""
    rows = (grid.reshape(len(grid), -1).T for grid in (sent, combined))
    return np.expm1(np.log1p(measured_sinr(*rows)).reshape(sent.shape[1:]).mean(axis=0))
