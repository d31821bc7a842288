"""How far the paths can be trusted in what was not measured.

With very few pilots, some departure fits any arrival's samples. The fit is then exact, its
Cramér-Rao bound small, and the channel in the unmeasured directions wrong.
"""

from __future__ import annotations

import math
from dataclasses import replace

from scipy.special import expit

from ..result import Solution
from .ends import End
from .fit import PathFit
from .geometry import ANYWHERE_DEG, plane_wave_evidence, widen_angles

_PRIOR_LOG_ODDS = 0.7  # 2 to 1 that a channel is made of paths
_UNCERTAIN = 0.9  # a probability below which the reported angles admit it too


def shrink_null_space(solution: Solution, fit: PathFit, residual_var: float) -> Solution:
    """`solution` with its unmeasured part scaled by the probability that the paths are real."""
    measurement = fit.model.measurement
    if not fit.count:
        return solution
    probabilities = {
        end: float(expit(plane_wave_evidence(End(fit, end), residual_var) + _PRIOR_LOG_ODDS))
        for end in measurement.undersampled_ends
    }
    probability = min(probabilities.values(), default=1.0)
    if probability > 1 - 1e-3 * solution.nmse:
        return solution
    paths = solution.paths.copy()
    for end in (end for end, own in probabilities.items() if own < _UNCERTAIN):
        widen_angles(paths, end, math.sqrt(1 - probabilities[end]) * ANYWHERE_DEG)
    assert solution.fitted is not None
    measured = measurement.outputs(
        measurement.adjoint(solution.fitted * measurement.whitener.astype(float) ** 2)
    )
    guessed = solution.outputs - measured
    error = solution.error + (1 - probability**2) * measurement.band.energy(guessed)
    return replace(solution, outputs=measured + probability * guessed, error=error, paths=paths)
