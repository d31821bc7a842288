"""Which paths the data supports: tests to add a path, to drop one, and to merge two."""

from __future__ import annotations

import math

import numpy as np

from .fit import PathFit, limited, refine
from .loops import backward_elimination, forward_selection

_PER_ROUND = 24  # paths: half of the candidates, since a peak often has a twin
_ROUND_RANGE = 0.08  # of the round's best gain; weaker peaks wait until the strong are refined
# The squared correlation of two signatures that may be halves of one path. In a crowd, where close
# rays are likely, it must be higher.
_LONE_TWINS, _CROWDED_TWINS = 0.4, 0.8
_TWIN_LEEWAY = 3.0  # the linearised fit overrates what merging those costs


def select_new_paths(
    fit: PathFit, theta: np.ndarray, residual_var: float, max_paths: int
) -> tuple[np.ndarray, float]:
    """The candidates θ (n, width) that pass a generalised likelihood-ratio test.

    With a a candidate's signature, r the residual, and P the projection off the held paths and
    the candidates already taken, the statistic is

        T = |aᴴ P r|² / (residual_var · aᴴ P a),

    which is Exp(1) on noise, and must pass `PathModel.thresholds`. With few pilots, P is what
    tells a new path from the sidelobe of another. Also returns the largest T·residual_var.
    """
    if not len(theta) or max_paths <= 0:
        return theta[:0], 0.0
    model, dtype = fit.model, fit.Z.dtype.type
    left = model.left.signatures(theta[:, : model.split], dtype)
    right = model.right.signatures(theta[:, model.split :], dtype)
    left_conj, right_conj = left.conj(), right.conj()
    gram = (left_conj.dot(left.T) * right_conj.dot(right.T)).astype(complex, order="C")
    matched = (left_conj.dot(fit.residual) * right_conj).sum(axis=1).astype(complex)
    load = fit.ridge + 1e-3 * gram.diagonal().real + 1e-9 * model.unit_energy
    if fit.count:
        overlap = left_conj.dot(fit.left[0].T) * right_conj.dot(fit.right[0].T)
        overlap = fit.whitener.dot(overlap.conj().T)
        gram -= overlap.conj().T.dot(overlap)
    needed = residual_var * model.thresholds(model.crowding(theta, fit.theta))
    max_paths = min(max_paths, _PER_ROUND)
    taken, best = forward_selection(gram, matched, load, needed, max_paths, _ROUND_RANGE)
    return theta[taken], best


def pruned(fit: PathFit, residual_var: float) -> PathFit:
    """Drop, weakest first, the paths whose gain is insignificant at the present θ."""
    if not fit.count:
        return fit
    covariance = np.array(fit.gain_covariance, complex, order="C")
    # Where no other path is nearly as weak, one just over the threshold is more likely noise.
    # `density` is that of real paths per unit of T near it, and the threshold rises by up to 5 as
    # they thin out.
    glrt, threshold = fit.glrt() / residual_var, float(fit.thresholds.max())
    weak = np.count_nonzero((glrt > 1.5 * threshold) & (glrt < 10 * threshold))
    density = weak / (8.5 * threshold) + fit.count / (float(glrt.mean()) + threshold)
    needed = residual_var * (fit.thresholds + min(max(math.log(threshold / density) - 5, 0), 5))
    kept = backward_elimination(covariance, fit.gains.astype(complex), needed)
    return fit if kept.all() else fit.keeping(np.flatnonzero(kept))


def _has_twin(fit: PathFit) -> np.ndarray:
    overlap = abs(fit.gram)
    least = np.where(fit.crowding < 1.5, _LONE_TWINS, _CROWDED_TWINS) * overlap.diagonal()
    return (overlap**2 > np.outer(least, overlap.diagonal())).sum(axis=1) > 1


def merged(fit: PathFit, residual_var: float) -> PathFit:
    """Drop the paths that their neighbours can replace by moving a little.

    A Wald test on the linearised fit proposes them, and the true cost decides.
    """
    count, free = fit.count, fit.model.free
    if count < 2 or not len(free):
        return fit
    # Two halves of a path pay half the ridge, which is no evidence for them.
    needed = residual_var * fit.thresholds + 2 * fit.ridge * abs(fit.gains) ** 2
    proposed = np.where(_has_twin(fit), _TWIN_LEEWAY * needed, needed)
    covariance = fit.covariance(10 * residual_var).astype(float)
    values = np.concatenate([fit.gains.imag, fit.gains.real, np.zeros(len(free) * count)])
    rows, kept = np.arange(len(values)).reshape(-1, count).T, np.arange(count)
    while len(kept) > 1:
        own = rows[kept]
        blocks = covariance[own[:, :, None], own[:, None]]
        blocks *= 1 + 1e-6 * np.eye(own.shape[1])
        weighted = np.linalg.solve(blocks, values[own][..., None])[..., 0]
        margin = (weighted * values[own]).sum(axis=1) / proposed[kept]
        at = margin.argmin()
        if not margin[at] < 1:
            break
        columns = covariance[:, own[at]]
        values -= columns @ weighted[at]
        covariance -= columns @ np.linalg.solve(blocks[at], columns.T)
        kept = np.delete(kept, at)
    if len(kept) == count:
        return fit
    theta = fit.theta.copy()
    theta[:, free] += limited(values[rows[:, 2:]])
    fewer = refine(fit.at(theta[kept]), residual_var, 6, fit.settled * residual_var)
    return fewer if fewer.cost < fit.cost + needed.sum() - needed[kept].sum() else fit
