"""How far the paths can be trusted in what was not measured.

With very few pilots, some departure fits any arrival's samples. The fit is then exact, its
Cramér-Rao bound small, and the channel in the unmeasured directions wrong.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.special import expit

from ..measurement.operators import energy
from ..result import ANGLE_DEVIATIONS, Solution
from .algebra import cholesky, solve
from .fit import PathFit

_PRIOR_LOG_ODDS = 0.7
_UNCERTAIN = 0.9  # a trust below which the reported angles admit it too
_ANYWHERE_DEG = 52.0  # the deviation of an angle that is uniform over ±90°


def shrink_null_space(solution: Solution, fit: PathFit, residual_var: float) -> Solution:
    """`solution` with its unmeasured part scaled by the probability that the paths are real."""
    measurement = fit.model.measurement
    if not fit.count:
        return solution
    probabilities = {
        end: _path_probability(fit, residual_var, end == "tx")
        for end in measurement.undersampled_ends
    }
    probability = min(probabilities.values(), default=1.0)
    if probability > 1 - 1e-3 * solution.nmse:
        return solution
    paths = solution.paths.copy()
    for end in (end for end, own in probabilities.items() if own < _UNCERTAIN):
        for name in ANGLE_DEVIATIONS[end]:
            paths[name] = np.hypot(paths[name], math.sqrt(1 - probabilities[end]) * _ANYWHERE_DEG)
    assert solution.fitted is not None
    measured = measurement.outputs(
        measurement.adjoint(solution.fitted * measurement.whitener.astype(float) ** 2)
    )
    guessed = solution.outputs - measured
    error = solution.error + (1 - probability**2) * energy(guessed)
    return replace(solution, outputs=measured + probability * guessed, error=error, paths=paths)


def _path_probability(fit: PathFit, residual_var: float, departures: bool) -> float:
    """From the mean evidence per path, against a Gaussian in place of one end's signatures."""
    model, Z = fit.model, fit.Z.astype(complex)
    kept, side = (fit.left[0], model.right) if departures else (fit.right[0], model.left)
    Z = Z if departures else np.ascontiguousarray(Z.T)
    sizes = abs(fit.gains).astype(float) / math.sqrt(residual_var)
    gram = fit.gram * sizes * sizes[:, None]
    free, places = sum(axis.free for axis in side.axes), model.measurement.shape[departures]
    finding = math.log(places) + 1 + free / 2 * np.log1p(fit.glrt() / residual_var)
    as_paths = fit.rss / residual_var + _log_det(cholesky(gram, 1)) + finding.sum()

    scales = np.sqrt(gram.diagonal().real / Z.shape[1]) / (np.linalg.norm(kept, axis=1) + 1e-30)
    spread = kept * scales[:, None].astype(float)
    factor, matched = cholesky(spread.conj().dot(spread.T), 1), spread.conj().dot(Z)
    gains = np.ascontiguousarray(solve(factor, matched))
    rss = energy(Z - spread.T.dot(gains)) + energy(gains)
    as_gaussian = rss / residual_var + Z.shape[1] * _log_det(factor)
    return float(expit((as_gaussian - as_paths) / fit.count + _PRIOR_LOG_ODDS))


def _log_det(factor: np.ndarray) -> float:
    return 2 * float(np.log(factor.diagonal().real).sum())
