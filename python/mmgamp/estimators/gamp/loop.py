"""The one message-passing loop, for any linear step and any prior."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..kernels.dispatch import kernels
from .steps import Step

_LEAST_DAMPING = 0.2  # any slower, and the iterations run out before the loop settles


class Prior(Protocol):
    def variances(self) -> np.ndarray:
        """The variance of each entry of X before any data, float32."""

    def denoise(self, R: np.ndarray, r_var: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Posterior mean and variance of X given R = X + CN(0, r_var); also one EM update."""


@dataclass(frozen=True)
class Schedule:
    """Stop when ‖ΔX‖² ≤ tolerance·‖X‖² + slack·(predicted error). The defaults are the paper's."""

    iterations: int = 50
    tolerance: float = 1e-6
    slack: float = 0.0
    damping: float = 1.0


@dataclass(frozen=True, eq=False)
class Posterior:
    """Mean X, summed variance, degrees of freedom, and the last step's ‖ΔX‖²."""

    X: np.ndarray
    noise_var: float
    error: float
    dof: float
    iterations: int
    converged: bool
    change: float


def gamp(step: Step, prior: Prior, schedule: Schedule) -> Posterior | None:
    """Alternate the linear step and the denoiser. None if the iterates diverge.

    The step turns X and its variances, each (rx, layers·tx), into R = X_true + CN(0, r_var). The
    prior returns E[X | R] and its variance. Since dX/dR = x_var / r_var, their sum is the dof.
    """
    x_var = prior.variances()
    X = np.zeros(x_var.shape, np.complex64)
    blend, ceiling = kernels().blend, 1e3 * float(x_var.sum()) + 1e3 * x_var.size
    damping, last_change, rises, converged = schedule.damping, math.inf, 0, False
    for iteration in range(1, schedule.iterations + 1):
        R, r_var = step.messages(X, x_var, damping)
        fresh, x_var = prior.denoise(R, r_var)
        change, size = blend(X, fresh, damping if step.damps_estimate else 1.0)
        if not size < ceiling:
            return None
        slack = schedule.slack and schedule.slack * float(x_var.sum())
        if converged := change <= schedule.tolerance * size + slack and iteration > 1:
            break
        # Steps that grow twice running are an oscillation; one alone is EM finding its level.
        rises = rises + 1 if change > 0.98 * last_change else 0
        if rises == 2:
            damping, rises = max(0.7 * damping, _LEAST_DAMPING), 0
        last_change = change
    error, dof = float(x_var.sum()), float((x_var / r_var).sum())
    if not math.isfinite(error):
        return None
    return Posterior(fresh, step.noise_var, error, dof, iteration, bool(converged), change)
