"""Learns a complex gain for each antenna from the paths: calibration errors, or a dead element."""

from __future__ import annotations

import numpy as np

from .algebra import cholesky, solve
from .fit import PathFit
from .model import PathModel
from .sides import Side, WideSide

_LEAST_ELEMENTS = 8
_OUTLIER = 16.0  # noise variances


def _corrected(
    fit: PathFit, receiver: bool, residual_var: float, faults_only: bool
) -> tuple[Side, float]:
    """`side` with better gains and the freedom they spend, or with none if none are called for.

    Each gain's prior is CN(1, a spread learned from all of them), or wider for a clear outlier.
    """
    model = fit.model
    if receiver:
        side, theta, residual = model.left, fit.theta[:, : model.split], fit.residual.T
    else:
        side, theta, residual = model.right, fit.theta[:, model.split :], fit.residual
    size = side.axis.size
    if isinstance(side, WideSide) or not side.axis.free or size < _LEAST_ELEMENTS:
        return side, 0.0
    other = (fit.right if receiver else fit.left)[0] * fit.gains[:, None]
    carried = side.axis.responses(theta, other.dtype.type)[0].T.dot(other)
    matched = (carried.conj() * side.back_project(residual).T).sum(axis=1)
    weight = (carried * carried.conj()).real.sum(axis=1) * side.element_energy
    weight = np.maximum(weight, 1e-9 * weight.max() + 1e-30)
    offsets = np.zeros(size) if side.element_gains is None else side.element_gains - 1
    scores = abs(matched + weight * offsets) ** 2 / (weight * residual_var)
    outliers = scores > _OUTLIER * max(1, np.sort(scores)[size // 2])
    common = scores[~outliers].mean() - 1
    if faults_only or common < 4 / np.sqrt(size):
        common = 0.0
    if not common and not outliers.any():
        return side if side.element_gains is None else side.with_gains(None), 0.0
    spread = np.where(outliers, scores / weight, (common + 1e-3) / weight.mean()) * residual_var
    gram = side.element_gram * carried.conj().dot(carried.T)
    offsets = solve(cholesky(gram, residual_var / spread), matched + gram @ offsets)
    return side.with_gains(1 + offsets), float((weight / (weight + residual_var / spread)).sum())


def with_element_gains(
    fit: PathFit, residual_var: float, faults_only: bool = False
) -> tuple[PathModel, float]:
    """The model with the antenna gains that the residual calls for, and the freedom they spend."""
    model = fit.model
    # A fit that is already this free cannot tell an antenna's gain from one more path.
    if not fit.count or (fit.Z.size < 256 and fit.dof > fit.Z.size / 8):
        return model, 0.0
    left, rx_dof = _corrected(fit, True, residual_var, faults_only)
    if left is not model.left:
        fit = PathFit(model.with_sides(left, model.right), fit.Z, fit.theta, fit.ridge)
    right, tx_dof = _corrected(fit, False, residual_var, faults_only)
    if left is model.left and right is model.right:
        return model, 0.0
    return model.with_sides(left, right), rx_dof + tx_dof
