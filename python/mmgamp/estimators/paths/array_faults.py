"""Learns from the paths how an array departs from its description.

Its response is diag(g)·(I + c·N)·a(θ): a gain g for each antenna, for calibration errors or a dead
element, and one coupling c between the neighbours that the 0/1 matrix N marks.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ...model.arrays import Array
from .algebra import cholesky, solve
from .ends import End
from .fit import PathFit
from .model import PathModel
from .sides import Side, WideSide

_OUTLIER = 16.0  # noise variances: one sound antenna in 10⁷ passes it
_COUPLED = 20.0  # likewise, and higher since rays that were not found also leave some
_SPREAD_DEVIATIONS = 4.0  # by which the antennas' mean score must pass 1 for all to get a gain
_MOST_COUPLING = 0.5  # at which the neighbours of a line cancel a wave


def _with_gains(end: End, residual_var: float, faults_only: bool) -> tuple[Side, float]:
    """The side with better gains and the degrees of freedom they spend; none if none are needed.

    Each gain's prior is CN(1, a spread learned from all of them), or wider for a clear outlier.
    """
    side, size = end.side, end.side.axis.size
    carried = side.coupled(end.theta, end.other.dtype.type)[0].T.dot(end.other)
    matched = (carried.conj() * side.back_project(end.residual).T).sum(axis=1)
    weight = (carried * carried.conj()).real.sum(axis=1) * side.element_energy
    weight = np.maximum(weight, 1e-9 * weight.max() + 1e-30)
    offsets = np.zeros(size) if side.element_gains is None else side.element_gains - 1
    scores = abs(matched + weight * offsets) ** 2 / (weight * residual_var)
    outliers = scores > _OUTLIER * max(1, np.sort(scores)[size // 2])
    common = scores[~outliers].mean() - 1
    if faults_only or common < _SPREAD_DEVIATIONS / np.sqrt(size):
        common = 0.0
    if not common and not outliers.any():
        return side if side.element_gains is None else side.with_gains(None), 0.0
    spread = np.where(outliers, scores / weight, (common + 1e-3) / weight.mean()) * residual_var
    gram = side.element_gram * carried.conj().dot(carried.T)
    offsets = solve(cholesky(gram, residual_var / spread), matched + gram @ offsets)
    return side.with_gains(1 + offsets), float((weight / (weight + residual_var / spread)).sum())


def _with_coupling(end: End, residual_var: float) -> Side:
    """The side after one Gauss-Newton step on c, or as it is if that step is insignificant."""
    side, neighbours = end.side, neighbours_of(end.array)
    slopes = side.axis.responses(end.theta, end.own.dtype.type)[0] @ neighbours
    if side.element_gains is not None:
        slopes *= side.element_gains.astype(slopes.dtype)
    matched, weight = end.regression(side.measure(slopes))
    if abs(matched) ** 2 <= (2 if side.coupling else _COUPLED) * weight * residual_var:
        return side
    coupling = side.coupling + matched / weight
    return side.with_coupling(coupling, neighbours) if abs(coupling) < _MOST_COUPLING else side


def with_array_faults(
    fit: PathFit, residual_var: float, faults_only: bool = False
) -> tuple[PathModel, float]:
    """The model with what the residual calls for, and the degrees of freedom that this spends."""
    model, dof = fit.model, 0.0
    # A fit that is already this free cannot tell an antenna's gain from one more path.
    if not fit.count or (fit.Z.size < 256 and fit.dof > fit.Z.size / 8):
        return model, 0.0

    def fitted(name: str) -> End:
        nonlocal fit
        if model is not fit.model:
            fit = PathFit(model, fit.Z, fit.theta, fit.ridge)
        return End(fit, name)

    for name in ("rx", "tx"):
        end = fitted(name)
        if isinstance(end.side, WideSide) or not end.can_learn:
            continue
        side, spent = _with_gains(end, residual_var, faults_only)
        coupled = _with_coupling(end, residual_var)
        if coupled is not end.side:
            # Coupling shows at the outer elements, as their gains do: the better fit decides.
            rivals = [
                PathFit(end.with_side(s), fit.Z, fit.theta, fit.ridge) for s in (side, coupled)
            ]
            if rivals[1].rss < rivals[0].rss + 2 * spent * residual_var:
                side, spent = coupled, spent * (coupled.element_gains is not None)
        if side is not end.side:
            model, dof = end.with_side(side), dof + spent + bool(side.coupling)
    return model, dof


@lru_cache(maxsize=16)
def neighbours_of(array: Array) -> np.ndarray:
    return array.neighbours().astype(np.complex64)
