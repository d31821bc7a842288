"""Finds the paths that a window's fit lacks, and drops those that it does not need."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .geometry import Signatures
from .sounding import power
from .spectrum import PEAK_RANGE, cell_count, peaks
from .window_fit import Paths, WindowFit, refined

MAX_PATHS = 128
ALL_ROUNDS = 20
_FALSE_ALARM = 4.0  # nats above ln(cells): noise then passes in about one search of fifty
_LEAST_THRESHOLD = 10.0  # below it, paths within a cluster were seen to fit more noise than signal
_CLUSTER_UNITS = 4.0  # about two beam widths, within which one path makes another likely
_OFF_GRID = 0.8  # of its statistic that a path keeps at the nearest grid point
_KNOWN_THRESHOLD = 3.0  # for a path whose coordinates are known, so that only its gain is fitted


def thresholds(fit: WindowFit, theta: np.ndarray, held: bool) -> np.ndarray:
    """The GLRT statistic, Exp(1) on noise, that a path at each θ needs.

    It is ln(cells searched), less the log odds that nearby paths give: paths come in clusters.
    """
    apart = fit.geometry.offsets(theta, fit.paths.theta, fit.clock) / _CLUSTER_UNITS
    crowding = np.maximum(np.exp(-(apart**2).sum(axis=2) / 2).sum(axis=1) - held, 0)
    odds = max(cell_count(fit) / _CLUSTER_UNITS**fit.geometry.width, 1)
    anywhere = np.log(cell_count(fit)) + _FALSE_ALARM + fit.geometry.width
    return np.maximum(anywhere - np.log1p(0.1 * odds * crowding), min(_LEAST_THRESHOLD, anywhere))


def _new_paths(fit: WindowFit, room: int) -> Paths:
    """The candidates that pass a generalised likelihood-ratio test, best first.

    With a a candidate's signature, P the projection off the paths already held and r the
    residual, the statistic is |aᴴ P r|² / (noise · aᴴ P a).
    """
    if room <= 0:
        return fit.paths[:0]
    theta, held = peaks(fit), len(fit.paths)
    if not len(theta):
        return fit.paths[:0]
    every = np.concatenate([fit.paths.theta, theta])
    signatures = Signatures(fit.geometry, fit.window, every, fit.clock, slopes=False)
    gram = signatures.gram[0, :, 0].astype(complex)
    matched = signatures.correlate(fit.residual)[0, held:].astype(complex)
    own, free = gram.diagonal().real[held:], gram[held:, held:]
    if held:
        shared = fit.whitener @ gram[:held, held:]
        free = free - shared.conj().T @ shared
    bars = _OFF_GRID * fit.noise * thresholds(fit, theta, held=False)
    chosen, strengths, best = [], [], 0.0
    for _ in range(min(room, len(theta))):
        # The loading keeps a candidate that the held paths nearly span from explaining noise.
        norms = free.diagonal().real + 0.02 * own + 1e-30
        falls = power(matched) / norms
        pick = int(np.argmax(falls - bars))
        best = max(best, falls[pick])
        if falls[pick] < max(bars[pick], PEAK_RANGE * best):
            break
        chosen.append(pick)
        strengths.append(falls[pick] / norms[pick])
        column = free[:, pick] / norms[pick]
        matched, free = matched - column * matched[pick], free - np.outer(column, free[pick])
        bars[pick] = np.inf
    return Paths.new(theta[chosen], np.array(strengths))


def _pruned(fit: WindowFit, noise: float) -> WindowFit:
    """Drop insignificant paths one by one, and learn the prior variance of the others' gains."""
    if not len(fit.paths):
        return fit.of(fit.paths, noise)
    covariance, gains = fit.whitener.conj().T @ fit.whitener, fit.gains
    known = fit.paths.precision[:, 0] > 0
    bars = np.where(known, _KNOWN_THRESHOLD, _OFF_GRID * thresholds(fit, fit.paths.theta, True))
    kept = np.ones(len(gains), bool)
    while kept.any():
        variances = np.where(kept, covariance.diagonal().real, 1)
        margins = np.where(kept, power(gains) / (variances * noise * bars), np.inf)
        weakest = int(margins.argmin())
        if margins[weakest] >= 1:
            break
        column = covariance[:, weakest] / variances[weakest]
        gains = gains - column * gains[weakest]
        covariance = covariance - np.outer(column, covariance[weakest])
        kept[weakest] = False
    # A path's own power, but no more than shows in Z: close paths can have huge opposed gains.
    own = fit.signatures.gram[0, :, 0].diagonal().real
    visible = power(fit.signatures.gram[0, :, 0] @ fit.gains) / own**2 + 10 * noise / own
    strength = np.minimum(power(gains) + noise / own, 4 * visible)
    return fit.of(replace(fit.paths, strength=strength)[kept], noise)


def path_limit(fit: WindowFit) -> int:
    """As many paths as spend a third of the measurements."""
    return max(1, int(fit.window.size / (3 + 1.5 * fit.geometry.width)))


def grown(fit: WindowFit, least_noise: float, rounds: int, most: int) -> WindowFit:
    """Add, refine and prune, until a round changes little or `rounds` have passed."""
    for _ in range(rounds):
        before = fit
        fit.noise = max(fit.residual_var, least_noise)
        born = _new_paths(fit, min(path_limit(fit), most) - len(fit.paths))
        if len(born):
            fit = refined(fit.of(fit.paths + born), 3)
        fit = _pruned(fit, max(fit.residual_var, least_noise))
        if before.rss - fit.rss < max(0.15 * fit.dof, 2 * _LEAST_THRESHOLD) * fit.noise:
            break
    return fit
