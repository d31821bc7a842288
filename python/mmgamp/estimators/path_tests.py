"""Which paths the data supports: tests to add a path, to drop one, and to merge two."""

from __future__ import annotations

import numpy as np

from .path_fit import MAX_STEP, PathFit, refine, whiten
from .sides import PathModel

_PER_ROUND = 16
_ROUND_RANGE = 0.15  # of the round's best gain; weaker peaks wait until the strong are refined
_OFF_GRID = 0.8  # of its significance that a path keeps at the nearest grid point


def thresholds(model: PathModel, theta: np.ndarray, held: np.ndarray) -> np.ndarray:
    """The significance, in noise variances, that a path needs at each θ.

    Noise passes ln(unknowns) + 5 anywhere in about one frame of ten. Paths come in clusters, so
    the bar is lower near those `held`.
    """
    anywhere = np.log(model.sensing.shape[0] * model.sensing.shape[1]) + 5
    close = np.ones((len(theta), len(held)), np.float32)
    for axis, columns in zip(model.axes, model.columns, strict=True):
        close *= axis.closeness(theta[:, columns], held[:, columns])
    if theta is held:
        np.fill_diagonal(close, 0)
    return np.maximum(anywhere - np.log1p(0.1 * close.sum(axis=1)), min(7, anywhere))


def own_thresholds(fit: PathFit) -> np.ndarray:
    if fit.thresholds is None:
        fit.thresholds = thresholds(fit.model, fit.theta, fit.theta)
    return fit.thresholds


def additions(fit: PathFit, theta: np.ndarray, level: float, room: int) -> tuple[np.ndarray, float]:
    """The candidates θ worth adding, and the best one's fall in cost.

    Each is judged with the held paths and the candidates before it projected out. With few
    pilots, that is what tells a new path from the sidelobe of another.
    """
    if not len(theta) or room <= 0:
        return theta[:0], 0.0
    model, dtype = fit.model, fit.Z.dtype.type
    left = model.left.signatures(theta[:, : model.split], dtype)
    right = model.right.signatures(theta[:, model.split :], dtype)
    left_conj, right_conj = left.conj(), right.conj()
    gram = (left_conj.dot(left.T) * right_conj.dot(right.T)).astype(complex)
    matched = (left_conj.dot(fit.residual) * right_conj).sum(axis=1).astype(complex)
    load = fit.ridge + 1e-3 * gram.diagonal().real + 1e-9 * model.unit_energy
    if fit.count:
        overlap = left_conj.dot(fit.left[0].T) * right_conj.dot(fit.right[0].T)
        overlap = whiten(fit.factor, overlap.conj().T)
        gram -= overlap.conj().T.dot(overlap)
    needed = _OFF_GRID * level * thresholds(model, theta, fit.theta)
    chosen, best = [], 0.0
    for _ in range(min(room, _PER_ROUND)):
        remaining = np.maximum(gram.diagonal().real, 0) + load
        gain = abs(matched) ** 2 / remaining
        at = (gain - needed).argmax()
        if not gain[at] >= max(needed[at], _ROUND_RANGE * best):
            break
        best, needed[at] = max(best, gain[at]), np.inf
        chosen.append(at)
        column = gram[:, at] / remaining[at]
        matched -= column * matched[at]
        gram -= column[:, None] * gram[at]
    return theta[chosen], best


def pruned(fit: PathFit, level: float) -> PathFit:
    """Drop, weakest first, the paths whose gain is insignificant at the present θ."""
    if not fit.count:
        return fit
    needed = level * own_thresholds(fit)
    gains, covariance = fit.gains.astype(complex), fit.gain_covariance.astype(complex)
    kept = np.arange(fit.count)
    while len(kept):
        margin = abs(gains[kept]) ** 2 / (covariance.diagonal().real * needed)[kept]
        at = kept[margin.argmin()]
        if margin.min() >= 1:
            break
        kept = kept[kept != at]
        column = covariance[:, at] / covariance[at, at]
        gains -= column * gains[at]
        covariance -= column[:, None] * covariance[at]
    return fit if len(kept) == fit.count else fit.at(fit.theta[kept])


def merged(fit: PathFit, level: float) -> PathFit:
    """Drop the paths that their neighbours can replace by moving a little.

    A Wald test on the linearised fit proposes them, and the true cost decides.
    """
    count, free = fit.count, fit.model.free
    if count < 2 or not len(free):
        return fit
    needed = level * own_thresholds(fit)
    covariance = fit.covariance(10 * level).astype(float)
    values = np.concatenate([fit.gains.real, fit.gains.imag, np.zeros(len(free) * count)])
    rows, kept = np.arange(len(values)).reshape(-1, count).T, np.arange(count)
    while len(kept) > 1:
        own = rows[kept]
        blocks = covariance[own[:, :, None], own[:, None]]
        blocks *= 1 + 1e-6 * np.eye(own.shape[1])
        weighted = np.linalg.solve(blocks, values[own][..., None])[..., 0]
        margin = (weighted * values[own]).sum(axis=1) / needed[kept]
        at = margin.argmin()
        if not margin[at] < 0.7:
            break
        columns = covariance[:, own[at]]
        values -= columns @ weighted[at]
        covariance -= columns @ np.linalg.solve(blocks[at], columns.T)
        kept = np.delete(kept, at)
    if len(kept) == count:
        return fit
    theta = fit.theta.copy()
    theta[:, free] += np.clip(values[rows[:, 2:]], -MAX_STEP, MAX_STEP)
    fewer = refine(fit.at(theta[kept]), level, 2, level)
    return fewer if fewer.cost < fit.cost + needed.sum() - needed[kept].sum() else fit
