"""The inner loops in plain float64 NumPy: the reference for `compiled`, and its fallback."""

from __future__ import annotations

import numpy as np
from scipy.special import erfcx

# Beyond this ratio of noise deviation to b the variance below is lost to cancellation.
LAPLACE_MAX_SPREAD = 16.0
# A prior that is not log-concave can widen a message; the quotient must stay a Gaussian.
MAX_SHARE = 0.98


def _laplace_moments(r: np.ndarray, var: np.ndarray, b: float) -> tuple[np.ndarray, ...]:
    """Mean, variance and mean magnitude of x ~ Laplace(b) given r = x + N(0, var)."""
    capped = np.minimum(var, (LAPLACE_MAX_SPREAD * b) ** 2)
    deviation = np.sqrt(capped)
    t, c = abs(r) * deviation / var, deviation / b
    # The two half-Gaussians' masses, with their common factor taken out so that none overflows.
    near, far = erfcx(abs(t - c) / np.sqrt(2)), erfcx((t + c) / np.sqrt(2))
    fade = np.exp(-0.5 * np.maximum(t - c, 0) ** 2)
    same, other = np.where(t > c, 2 - fade * near, near), fade * far
    flipped, edge = other / (same + other), np.sqrt(2 / np.pi) * fade / (same + other)
    mean = t - c + 2 * c * flipped
    variance = 1 + 4 * c * c * flipped * (1 - flipped) - 2 * c * edge
    magnitude = t - c - 2 * t * flipped + 2 * edge
    return np.sign(r) * deviation * mean, capped * variance, deviation * magnitude


def laplace_denoise(
    R: np.ndarray, r_var: np.ndarray, b: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """Posterior mean and variance of X given R = X + CN(0, r_var), and the EM update of b.

    The real and imaginary parts of X are independent, with density exp(-|x|/b) / 2b.
    """
    R, var = R.astype(complex), r_var.astype(float) / 2
    real, imag = _laplace_moments(R.real, var, b), _laplace_moments(R.imag, var, b)
    return real[0] + 1j * imag[0], real[1] + imag[1], float(np.mean(real[2] + imag[2]) / 2)


def mixture_denoise(
    R: np.ndarray, r_var: np.ndarray, variances: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Posterior of X ~ Σ_j weights[j]·CN(0, variances[j]) given R = X + CN(0, r_var).

    variances is (components, *R.shape). Returns the mean, the variance, and for each component
    its summed responsibility and its responsibility-weighted sum of E|x|² / variance.
    """
    power, total = abs(R.astype(complex)) ** 2, variances.astype(float) + r_var
    exponent = power / total
    odds = weights[:, None, None] / total * np.exp(exponent.min(axis=0) - exponent)
    odds /= odds.sum(axis=0)
    shrink = variances / total
    mean = (odds * shrink).sum(axis=0)
    variance = mean * r_var + power * (odds * (shrink - mean) ** 2).sum(axis=0)
    ratios = odds * (shrink * exponent + r_var / total)
    return mean * R, variance, odds.sum(axis=(1, 2)), ratios.sum(axis=(1, 2))


def gamp_scores(
    X: np.ndarray, a: np.ndarray, W: np.ndarray, p_var: np.ndarray, noise: float, damping: float
) -> np.ndarray:
    """Lines 8 to 12 of the paper's Algorithm 1, on scores held as ŝ = a·Y - W B.

    `a` and `W` move in place toward (Y - X B + p_var·ŝ)·s_var. Returns s_var; it, `a` and
    `p_var` have one value per row.
    """
    s_var = 1 / (p_var + noise)
    a += damping * (s_var * (1 + p_var * a) - a)
    W += damping * (s_var[:, None] * (X + p_var[:, None] * W) - W)
    return s_var


def gamp_back(a: np.ndarray, W: np.ndarray, matched: np.ndarray, WG: np.ndarray) -> float:
    """Turn WG = W B B^H into ŝ B^H in place, given matched = Y B^H. Returns ‖a·Y‖² - ‖ŝ‖²."""
    scaled = a[:, None] * matched
    WG[:] = scaled - WG
    return float(np.vdot(W.astype(complex), scaled + WG).real)


def pseudo_data(
    X: np.ndarray, back: np.ndarray, row_var: np.ndarray, column_var: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Lines 13 and 14: R = X + r_var·back, with r_var = row_var ⊗ column_var."""
    r_var = np.outer(row_var, column_var)
    return X + r_var * back, r_var


def blend(old: np.ndarray, new: np.ndarray, damping: float) -> tuple[float, float]:
    """Move `old` in place a share `damping` of the way to `new`: (‖new - old‖², ‖new‖²)."""
    step = new - old
    old += damping * step
    return float(np.vdot(step, step).real), float(np.vdot(new, new).real)


def plane_waves(theta: np.ndarray, rates: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` (1 + dims, paths, size) with exp(j θ·rates) and its derivative by each θ."""
    out[0] = np.exp(1j * (theta @ rates))
    out[1:] = 1j * rates[:, None] * out[0]


def mirror(upper: np.ndarray) -> None:
    """Turn the upper triangle of a Hermitian matrix's transpose into that matrix, in place."""
    upper[:] = np.triu(upper).conj() + np.triu(upper, 1).T


def join_grams(first: np.ndarray, second: np.ndarray, gains: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` from Gram matrices (kinds, paths, kinds, paths), whose kind 0 is the value.

    Its kinds are value ⊗ value, then gain · derivative ⊗ value, then gain · value ⊗ derivative.
    """
    kinds = np.arange(len(out))
    a = np.where(kinds < len(first), kinds, 0)
    b = np.maximum(kinds - len(first) + 1, 0)
    scales = np.where(kinds[:, None] > 0, gains, 1)
    out[:] = first[a][:, :, a] * second[b][:, :, b] * scales * scales.conj()[..., None, None]


def extrinsic(
    X: np.ndarray,
    R: np.ndarray,
    posterior_var: np.ndarray,
    r_var: np.ndarray,
    mean: np.ndarray,
    var: np.ndarray,
    damping: float,
) -> None:
    """Divide the message (R, r_var) out of the posterior, so that no data counts twice.

    The variances are one per row. `mean` and `var` move in place toward the quotient.
    """
    share = np.minimum(posterior_var / r_var, MAX_SHARE)
    mean += damping * ((X - share[:, None] * R) / (1 - share[:, None]) - mean)
    var[:] = ((1 - damping) * np.sqrt(var) + damping * np.sqrt(r_var * share / (1 - share))) ** 2


def vamp_output(
    Z: np.ndarray, fitted: np.ndarray, gains: np.ndarray, var: np.ndarray, noise: float
) -> tuple[np.ndarray, np.ndarray]:
    """Scores (Z - fitted)·s_var with s_var = 1 / (gains·var + noise), var being one per row.

    Also, for each row, the sums (3, rows) of gains·s_var, noise·s_var and noise·|score|².
    """
    s_var = 1 / (gains * var[:, None].astype(float) + noise)
    scores = (Z - fitted) * s_var
    return scores, np.array([gains * s_var, noise * s_var, noise * abs(scores) ** 2]).sum(axis=2)
