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
_DOUBTFUL = 0.9  # a trust below which the reported angles admit it too
_ANYWHERE_DEG = 52.0  # the deviation of an angle that is uniform over ±90°


def hedged(solution: Solution, fit: PathFit, level: float) -> Solution:
    """`solution` with its unmeasured part scaled by the probability that the paths are real."""
    sensing = fit.model.sensing
    if not fit.count:
        return solution
    trusts = {end: _trust(fit, level, end == "tx") for end in sensing.undersampled_ends}
    trust = min(trusts.values(), default=1.0)
    if trust > 1 - 1e-3 * solution.nmse:
        return solution
    paths = solution.paths.copy()
    for end in (end for end, own in trusts.items() if own < _DOUBTFUL):
        for name in ANGLE_DEVIATIONS[end]:
            paths[name] = np.hypot(paths[name], math.sqrt(1 - trusts[end]) * _ANYWHERE_DEG)
    assert solution.fitted is not None
    measured = sensing.outputs(
        sensing.adjoint(solution.fitted * sensing.whitener.astype(float) ** 2)
    )
    guessed = solution.outputs - measured
    error = solution.error + (1 - trust**2) * energy(guessed)
    return replace(solution, outputs=measured + trust * guessed, error=error, paths=paths)


def _trust(fit: PathFit, level: float, departures: bool) -> float:
    """From the mean evidence per path, against a Gaussian in place of one end's signatures."""
    model, Z = fit.model, fit.Z.astype(complex)
    kept, side = (fit.left[0], model.right) if departures else (fit.right[0], model.left)
    Z = Z if departures else np.ascontiguousarray(Z.T)
    sizes = abs(fit.gains).astype(float) / math.sqrt(level)
    gram = fit.gram * sizes * sizes[:, None]
    free, places = sum(axis.free for axis in side.axes), model.sensing.shape[departures]
    finding = math.log(places) + 1 + free / 2 * np.log1p(fit.significance() / level)
    as_paths = fit.misfit / level + _log_det(cholesky(gram, 1)) + finding.sum()

    scales = np.sqrt(gram.diagonal().real / Z.shape[1]) / (np.linalg.norm(kept, axis=1) + 1e-30)
    spread = kept * scales[:, None].astype(float)
    factor, matched = cholesky(spread.conj().dot(spread.T), 1), spread.conj().dot(Z)
    gains = np.ascontiguousarray(solve(factor, matched))
    misfit = energy(Z - spread.T.dot(gains)) + energy(gains)
    as_gaussian = misfit / level + Z.shape[1] * _log_det(factor)
    return float(expit((as_gaussian - as_paths) / fit.count + _PRIOR_LOG_ODDS))


def _log_det(factor: np.ndarray) -> float:
    return 2 * float(np.log(factor.diagonal().real).sum())
