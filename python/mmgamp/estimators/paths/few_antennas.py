"""The strongest paths of a whole batch of frames, where too few antennas leave no more to find.

A path takes about two of the complex measurements, so 2×2 to 4×4 antennas hold one or two. If
those leave far more than the noise, the channel is rich and LMMSE is the estimate. The paths are
then only reported, and matching pursuit with a few Gauss-Newton steps does for them.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..measurement.operators import energies, power_of
from ..noise.screening import gamma_limit
from ..tuning import FALSE_ALARM
from .fit import limited
from .geometry import ANYWHERE_DEG, mismatch_deviation, widen_angles
from .model import PathModel
from .report import path_table
from .search import RESIDUAL_FLOOR, SCATTER_SHARE, path_limit
from .sides import joined_atoms

MIN_MEASUREMENTS = 8  # below it a path's own fit is too much of the data to judge the path by
MAX_MEASUREMENTS = 16  # above it three paths fit, which only a joint search tells apart
# Noise variances per measurement. LMMSE on such a residual keeps 10/11 of the noise, so taking
# the paths out first would gain 0.4 dB at most.
_RICH = 10.0
_STEPS = 3  # from the grid, a sixth of a beam off at most, a lone path then settles to 1e-6


def unresolved_frames(
    model: PathModel, Z: np.ndarray, noise: np.ndarray, scales: np.ndarray
) -> list[dict[str, Any] | None]:
    """Each frame's fields of `Solution`, or None where a full search may beat LMMSE.

    Z: (frames, rows, columns). noise: its variance in each frame. scales: multiply the gains.
    """
    residual, size, limit = model.from_beams(Z), Z[0].size, path_limit(model)
    needed, dof = model.thresholds(np.zeros(1)), 1 + len(model.free) / 2
    tables, significant = [], []
    widenings: dict[str, np.ndarray] = {}
    for count in range(1, limit + 1):
        theta, gains, residual, information = _strongest_path(model, residual, noise)
        scatter = energies(residual) / max(size - count * dof, size / 4)
        floor = np.maximum(noise, RESIDUAL_FLOOR)
        glrt = power_of(gains) * information[:, 0, 0] / np.maximum(floor, SCATTER_SHARE * scatter)
        covariance = np.linalg.inv(information) * (np.maximum(floor, scatter) / 2)[:, None, None]
        tables.append(path_table(model, theta, gains, covariance))
        strength = power_of(gains) * information[:, 0, 0]
        for end, widening in _widenings(model, theta, strength, residual, floor).items():
            widen_angles(tables[-1], end, widening)
            widenings.setdefault(end, widening)
        significant.append(glrt > needed)
    table, kept = np.stack(tables, axis=1), np.cumprod(significant, axis=0).sum(axis=0)
    for name in ("gain", "gain_std"):
        table[name] *= scales[:, None]
    least = energies(residual)
    if limit > 1:  # fitted jointly, they leave at least the singular values beyond their number
        least = (np.linalg.svd(Z, compute_uv=False)[:, limit:] ** 2).sum(axis=1)
        order = np.argsort(-abs(table["gain"]) * (np.arange(limit) < kept[:, None]), kind="stable")
        table = np.take_along_axis(table, order, axis=1)
    settled = (least > _RICH * size * noise) | (size < MIN_MEASUREMENTS)
    counts = np.where(settled, kept, -1).tolist()
    strongest = np.column_stack(
        [widenings.get(end, 0 * noise) * (kept > 0) for end in ("rx", "tx")]
    )
    return [
        None if count < 0 else {"paths": row[:count], "angle_widening": tuple(widening)}
        for count, row, widening in zip(counts, table, strongest.tolist(), strict=True)
    ]


def _widenings(
    model: PathModel,
    theta: np.ndarray,
    strength: np.ndarray,
    residuals: np.ndarray,
    noise: np.ndarray,
) -> dict[str, np.ndarray]:
    """Extra degrees at each end: what a path leaves along its other end may be anywhere."""
    arrivals = model.left.signatures(theta[:, : model.split], complex)
    departures = model.right.signatures(theta[:, model.split :], complex)
    ends = (
        ("rx", model.left, residuals, departures),
        ("tx", model.right, residuals.swapaxes(1, 2), arrivals),
    )
    widenings = {}
    for name, side, residual, far in ends:
        if side.axis.free:
            along = energies(np.einsum("fmn,fn->fm", residual, far.conj())) / energies(far)
            count = residual.shape[1]
            along *= along > count * gamma_limit(count, FALSE_ALARM) * noise
            loss = along / (along + strength + 1e-30)
            widenings[name] = mismatch_deviation(side.axis.size, loss, ANYWHERE_DEG * np.sqrt(loss))
    return widenings


def _strongest_path(
    model: PathModel, Z: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each frame's θ, gain and residual, and Re(JᴴJ) for (Im gain, Re gain, free θ)."""
    arrivals, departures = model.left.axis.grid, model.right.axis.grid
    match = model.left.dictionary.T @ Z @ model.right.dictionary
    best = np.divmod(power_of(match).reshape(len(Z), -1).argmax(axis=1), len(departures))
    theta = np.concatenate([arrivals[best[0]], departures[best[1]]], axis=1)
    target = Z.reshape(len(Z), -1)
    # As in `refine`, the noise acts as a prior of a beam width on each step.
    prior = noise[:, None, None] * np.diag([1e-9, 1e-9] + [1.0] * len(model.free))
    for remaining in range(_STEPS if len(model.free) else 0, -1, -1):
        atoms = joined_atoms(
            model.left.measure(model.left.elements(theta[:, : model.split])),
            model.right.measure(model.right.elements(theta[:, model.split :])),
        )
        gains = np.einsum("fn,fn->f", atoms[0].conj(), target) / (energies(atoms[0]) + 1e-30)
        residual = target - gains[:, None] * atoms[0]
        columns = [1j * atoms[0], atoms[0], *(gains[:, None] * atoms[1:])]
        jacobian = np.stack(columns, axis=1).view(float)
        information = np.einsum("fan,fbn->fab", jacobian, jacobian) + prior
        if remaining:
            score = np.einsum("fan,fn->fa", jacobian, residual.view(float))
            theta[:, model.free] += limited(
                np.linalg.solve(information, score[..., None])[:, 2:, 0]
            )
    return theta, gains, residual.reshape(Z.shape), information
