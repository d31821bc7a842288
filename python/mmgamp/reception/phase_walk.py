"""The carrier's phase from symbol to symbol, as a Wiener process of unknown variance."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dptsv

_STEP_VARIANCES = 10 ** np.arange(-9.0, -0.9)  # rad² a symbol: from unseen to 18° RMS
_NEARBY = 10 ** np.array([-1, -0.2, 0, 0.2, 1])  # of the last step's


class Walk(NamedTuple):
    """phase in radians; step_var in rad² a symbol; the log evidence over a steady phase."""

    phase: np.ndarray
    step_var: float
    evidence: float


def smooth_phase(
    phase: np.ndarray, score: np.ndarray, information: np.ndarray, near: float = 0.0
) -> Walk:
    """One Gauss-Newton step from `phase`, with the step variance q that has the most evidence.

    With J = diag(information), b = J·phase + score and D the first difference, the phase is
    (J + DᵀD/q)⁻¹ b, and the evidence is bᵀ(J + DᵀD/q)⁻¹b / 2 - ln det(qJ + DᵀD) / 2 + ln(q) / 2.
    """
    target, total = information * phase + score, information.sum() + 1e-300
    steady = (target.sum() ** 2 / total - np.log(total)) / 2
    bend = np.full(len(phase), 2.0)
    bend[[0, -1]] = 1
    best = Walk(np.zeros(len(phase)), 0.0, 0.0)
    for q in near * _NEARBY if near else _STEP_VARIANCES:
        pivots, _, solved, failed = dptsv(
            q * information + bend, -np.ones(len(phase) - 1), q * target
        )
        if not failed:
            evidence = (target @ solved - np.log(pivots).sum() + np.log(q)) / 2 - steady
            best = Walk(solved, q, evidence) if evidence > best.evidence else best
    return best


def untracked_variance(step_var: float, information: float, span: float, unseen: float) -> float:
    """The phase's variance about its mean over `span` symbols, after smoothing, in rad².

    A smoother in its steady state leaves 1/√(J² + 4J/q). Without any information the walk itself
    is left: q·span/6 if free, half of that if pinned at both ends. The share `unseen` always is.
    """
    free = step_var * span / 9
    tracked = (information**2 + 4 * information / step_var + 1e-300) ** -0.5
    return min(free, tracked + unseen * free)
