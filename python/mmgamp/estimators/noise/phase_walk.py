"""Learns the phase from pilot to pilot, as a random walk of unknown step."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..tuning import FALSE_ALARM

# Variances of a step, 3 dB apart, in units of that of one pilot's measured phase. At the top the
# phases are free; the bottom is reached by dividing by the number of pilots squared.
_LOOSEST = 1e3
# A Newton step with the information of the residual alone overshoots by up to 1 / freedom, and
# diverges beyond twice. So steps assume at least this freedom.
STABLE_FREEDOM = 0.55


class Walk(NamedTuple):
    """phases: radians about their mean. step_var: rad². dof: complex samples' worth spent."""

    phases: np.ndarray
    step_var: float
    dof: float


def _solve(information: np.ndarray, step_var: float, b: np.ndarray) -> tuple[np.ndarray, float]:
    """(J + DᵀD / step_var)⁻¹ b and that matrix's log determinant; D takes differences."""
    diagonal = information + 2 / step_var
    diagonal[[0, -1]] -= 1 / step_var
    pivots, _, solved, _ = lapack.dptsv(diagonal, np.full(len(b) - 1, -1 / step_var), b)
    return solved, float(np.log(pivots).sum())


def improved_walk(
    phases: np.ndarray, score: np.ndarray, information: np.ndarray, stiffer: np.ndarray
) -> Walk | None:
    """One Newton step on the phases; None if a constant phase explains the samples as well.

    score, information: (symbols,), the log likelihood's slope and curvature J at `phases`.
    stiffer: the curvature to step with. With b = J·phases + score, the evidence for a step
    variance q is ½ bᵀ(J + DᵀD/q)⁻¹b - ½ ln|J + DᵀD/q| - ½ (symbols - 1) ln q.
    """
    count, typical = len(phases), float(information.mean())
    if count < 2 or not typical > 0:
        return None
    b = information * phases + score
    trials = 2.0 ** np.arange(-2 * np.log2(count), np.log2(_LOOSEST)) / typical
    trials = np.append(trials, np.maximum(np.mean(np.diff(phases) ** 2), trials[-1]))
    evidence = []
    for step_var in trials:
        solved, log_det = _solve(information, step_var, b)
        evidence.append((b @ solved - log_det - (count - 1) * np.log(step_var)) / 2)
    constant = (b.sum() ** 2 / information.sum() - np.log(information.sum())) / 2
    if not np.nanmax(evidence) - constant > -np.log(FALSE_ALARM) / 2:
        return None
    step_var = float(trials[np.nanargmax(evidence)])
    moved = _solve(stiffer, step_var, stiffer * phases + score)[0]
    # The trace of the smoother, for equal information: the mean of 1 / (1 + 4 sin²(ω/2) / Jq).
    dof = count / np.sqrt(1 + 4 / (typical * step_var)) / 2
    return Walk(moved - moved.mean(), step_var, float(dof))
