"""Any method behind a few-bit converter.

GAMP's output step turns the exact quantised likelihood into equivalent Gaussian samples. The
method solves for those, and what it adds to them is the output step's next prior:

    equivalent = p + score(p) / mean curvature,   p ← (fitted - α·equivalent) / (1 - α),

where p (rows, columns) is the prior mean of the converter's input and α the fit's degrees of
freedom per sample. Taking α·equivalent off is the Onsager correction.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...model.quantiser import Quantiser
from ..result import Solution
from .model import NOISE_FLOOR, MeasurementModel, Observation
from .operators import energy
from .outputs import QuantisedOutput

_PASSES = 8  # at most; they stop once one moves H by 3% of its predicted error
_MAX_DOF = 0.8  # of the samples; a fit that follows them closer adds nothing to them


def _likeliest_variance(output: QuantisedOutput, p: np.ndarray, low: float, high: float) -> float:
    """The variance of the converter's input about p that best explains the cells."""
    from scipy.optimize import minimize_scalar

    found = minimize_scalar(
        lambda log_var: -output.log_likelihood(p, np.exp(log_var)),
        bounds=(np.log(low), np.log(max(high, 2 * low))),
        options={"xatol": 0.02},
    )
    return float(np.exp(found.x))


def solve_quantised(
    method: Callable[[Observation], Solution],
    measurement: MeasurementModel,
    samples: np.ndarray,
    noise_var: float | None,
    quantiser: Quantiser,
) -> Solution:
    """At 1 bit the input is taken to have unit power, unless `noise_var` fixes its level."""
    output = QuantisedOutput(samples, quantiser)
    p = np.zeros_like(samples)
    total = 1.0 if quantiser.bits == 1 else _likeliest_variance(output, p, 0.01, 100)
    known = noise_var if quantiser.bits > 1 else None
    last, iterations = None, 0
    for _ in range(_PASSES):
        scores, s_var = output.score(p, total)
        equivalent = p + scores / s_var.mean()
        solution = method(measurement.observe(equivalent, None))
        iterations += solution.iterations
        fitted, share = measurement.predict(solution.outputs), solution.dof / samples.size
        if share > _MAX_DOF:
            total, p_var = solution.noise_var, 0.0
            break
        p = (fitted - share * equivalent) / (1 - share)
        p_var = max(solution.noise_var * share / (1 - share), NOISE_FLOOR)
        total = p_var + known if known else _likeliest_variance(output, p, 1.01 * p_var, 2 * total)
        if last is not None and energy(solution.outputs - last) < 0.03 * solution.error:
            break
        last = solution.outputs
    solution = replace(solution, noise_var=known or total - p_var, iterations=iterations)
    if quantiser.bits > 1:
        return solution
    level = energy(fitted) / fitted.size + total
    return solution.scaled(np.sqrt(noise_var / solution.noise_var if noise_var else 1 / level))
