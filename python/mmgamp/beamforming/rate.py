"""Rates in bit/s/Hz. For a channel (subcarriers, rx, tx) they are means over the subcarriers."""

from __future__ import annotations

import numpy as np

from ..errors import MmgampError
from .beams import TINY, Beams, check_channel, hermitian, water_fill, without_diagonal
from .estimate_error import ErrorModel

MAX_SNR = 1e12  # keeps the rate of a noiseless simulation finite


def stream_sinr(H: np.ndarray, beams: Beams, noise_var: float) -> np.ndarray:
    """SINR_m = P_m |u_m^H H v_m|² / (noise_var + Σ_{n≠m} P_n |u_m^H H v_n|²), as beams.powers."""
    H = _check_fit(H, beams, noise_var)
    coupling = abs(hermitian(beams.combiner) @ H @ beams.precoder) ** 2
    return _sinr(coupling, beams.powers, _floored(noise_var, H))


def rate_bound(H: np.ndarray, beams: Beams, noise_var: float) -> float:
    """The paper's bound Σ_m log2(1 + SINR_m), for beams from an estimate on the true H."""
    return rate_of(stream_sinr(H, beams, noise_var))


def perfect_rate(H: np.ndarray, noise_var: float) -> float:
    """The rate with perfect knowledge: water-filling on the true H's singular values."""
    H = check_channel(H, noise_var)
    gains, noise_var = np.linalg.svd(H, compute_uv=False) ** 2, _floored(noise_var, H)
    return rate_of(water_fill(gains, noise_var)[0] * gains / noise_var)


def predicted_rate(
    H: np.ndarray, beams: Beams, noise_var: float, nmse: float, method: str = "auto"
) -> float:
    """What `rate_bound` is expected to give, from the estimate H and its predicted error alone."""
    H = _check_fit(H, beams, noise_var, nmse)
    return expected_rate(ErrorModel(H, nmse, method), beams, _floored(noise_var, H))


def expected_rate(error: ErrorModel, beams: Beams, noise_var: float) -> float:
    """`predicted_rate` for an estimate that is already decomposed."""
    known, uncertain = error.coupling(beams.combiner, beams.precoder)
    return rate_of(_sinr(known + uncertain, beams.powers, noise_var))


def rate_of(sinr: np.ndarray) -> float:
    """Σ log2(1 + SINR) over the last axis, averaged over any other."""
    return float(np.mean(np.sum(np.log2(1 + sinr), axis=-1)))


def true_nmse(estimate: np.ndarray, truth: np.ndarray, up_to_scale: bool = False) -> float:
    """‖Ĥ − H‖² / ‖H‖². With `up_to_scale`, after the real factor on Ĥ that makes it least."""
    estimate, truth = np.asarray(estimate, complex), np.asarray(truth, complex)
    if estimate.shape != truth.shape:
        raise MmgampError(
            f"the estimate has shape {estimate.shape} and the truth {truth.shape}: "
            "give both for the same link"
        )
    if not truth.any():
        raise MmgampError("the true channel is all zero, so it has no NMSE: give one with power")
    if up_to_scale and estimate.any():
        estimate = estimate * np.vdot(estimate, truth).real / np.vdot(estimate, estimate).real
    return float(np.sum(abs(estimate - truth) ** 2) / np.sum(abs(truth) ** 2))


def _sinr(coupling: np.ndarray, powers: np.ndarray, noise_var: float) -> np.ndarray:
    leakage = (without_diagonal(coupling) @ powers[..., None])[..., 0]
    return powers * coupling.diagonal(0, -2, -1) / (noise_var + leakage)


def _floored(noise_var: float, H: np.ndarray) -> float:
    return max(noise_var, float(np.mean(abs(H) ** 2)) / MAX_SNR, TINY)


def _check_fit(H: np.ndarray, beams: Beams, noise_var: float, nmse: float = 0.0) -> np.ndarray:
    H = check_channel(H, noise_var, nmse)
    expected = (*beams.combiner.shape[:-1], beams.precoder.shape[-2])
    if H.shape != expected:
        raise MmgampError(
            f"H has shape {H.shape}, but the beams were made for {expected}: "
            "give both for the same link"
        )
    return H
