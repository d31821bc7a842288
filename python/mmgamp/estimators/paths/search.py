"""Finds paths: add the peaks of what is left, refine all together, drop the insignificant."""

from __future__ import annotations

import numpy as np

from ..measurement.model import Observation
from ..measurement.operators import energy
from .element_gains import with_element_gains
from .fit import PathFit, refine
from .loops import local_maxima
from .model import PathModel
from .significance import additions, merged, pruned

NO_GUIDE = np.ones((0, 0), np.float32)
MAX_PATHS = 96
_ROUNDS = 20
_CANDIDATES = 48
_PEAK_FLOOR = 4.5  # noise variances: a peak beside a held path grows once that is projected out
_PEAK_RANGE = 0.05  # of the highest peak; lower ones may be its sidelobes
_OFF_GRID = 0.8  # of its significance that a path keeps at the nearest grid point
_TRACKED_MARGIN = 1.1
_HELD_MARGIN = 0.5  # of the significance that a new path needs, for one that earlier frames saw
_INERTIA = 30.0  # a slow path less significant than this averages its θ over frames
_SLOW = 0.015  # the mean squared step in θ that halves the inertia
_RISE = 1.5  # standard deviations of the residual's power
_FLOOD = 8  # paths added in one round
_SUDDEN = 50  # noise variances: while tracking, a new path this strong may call for a full search
_SINGLE_PRECISION_LEVEL = 1e-3  # of the samples' power; below it close paths need double
_LEVEL_FLOOR = 1e-8  # of the samples' power: below it paths would only patch one another
_RIDGE = 2.5  # times that of equal paths: weak paths are the ones that need it


def path_limit(model: PathModel, seen: Observation) -> int:
    """As many paths as spend a third of the measurements."""
    return max(1, int(min(MAX_PATHS, seen.Z.size / (3 + 1.5 * len(model.free)))))


def residual_level(fit: PathFit, seen: Observation) -> float:
    """The variance per measurement of all that the paths leave, and at least the noise's."""
    left = max(fit.Z.size - fit.freedom, 0.25 * fit.Z.size)
    noise = seen.noise_var or (fit.misfit + seen.spare_energy) / (left + seen.spare_count)
    if fit.Z.size < 64 and (seen.noise_var or seen.spare_count >= 16):
        return max(
            seen.noise_var or seen.spare_energy / seen.spare_count,
            0.1 * fit.misfit / left,
            _LEVEL_FLOOR,
        )
    # Diffuse scattering gathers in the strong measurements, as the paths' signatures do.
    sensing, weighted = fit.model.sensing, fit.misfit
    if sensing.gains_differ:
        power = fit.residual.real**2 + fit.residual.imag**2
        weighted = float(np.vdot(sensing.gains, power)) / sensing.mean_gain
    return max(0.5 * (fit.misfit + weighted) / left, 0.9 * weighted / left, noise, _LEVEL_FLOOR)


def _peaks(fit: PathFit, floor: float, guide: np.ndarray) -> np.ndarray:
    """θ of the strongest local maxima of the residual's correlation with the grid."""
    rx, tx = fit.model.left.axis, fit.model.right.axis
    arrivals = fit.model.left.correlate(fit.residual.T.astype(np.complex64, copy=False))[0][:, 0]
    found, delays, delay_neighbours = fit.model.right.correlate(arrivals.T)
    neighbours = rx.neighbours, delay_neighbours, tx.neighbours
    index = local_maxima(found, guide, neighbours, floor, _PEAK_RANGE)[:_CANDIDATES]
    return np.concatenate([rx.grid[index[:, 0]], delays[index[:, 1]], tx.grid[index[:, 2]]], axis=1)


class PathSearch:
    """The search on one frame. A `guide` (arrivals, departures) weighs the grid's peaks."""

    def __init__(self, model: PathModel, seen: Observation) -> None:
        self._model, self._seen = model, seen
        self._double = model.from_beams(seen.Z)
        self._single = self._double.astype(np.complex64)
        self._total = energy(self._double)
        self.rounds = 0
        self._limit = path_limit(model, seen)

    def fit_at(self, theta: np.ndarray, level: float, earlier: PathFit | None = None) -> PathFit:
        """The fit at θ for this frame; an `earlier` one at the same θ lends its atoms."""
        fine = level < _SINGLE_PRECISION_LEVEL * self._total / self._double.size
        Z, atoms = self._double if fine else self._single, None
        if earlier and earlier.count and earlier.Z.dtype == Z.dtype:
            atoms = earlier.atoms
        ridge = _RIDGE * level * self._model.unit_energy * len(theta) / max(self._total, level)
        return PathFit(self._model, Z, theta, ridge, atoms)

    def from_nothing(self, guide: np.ndarray) -> PathFit:
        return self.grow(self.fit_at(np.zeros((0, self._model.width)), 1.0), guide)

    def from_paths(self, last: PathFit, level: float, look: bool) -> PathFit | None:
        """Continue from known paths; None if they explain under half of the signal.

        Faint paths can wait for a later frame: without `look`, the paths only move unless the
        residual has risen.
        """
        fit = self.fit_at(last.theta, level, last)
        noise = min(level * fit.Z.size, 0.9 * self._total)
        moved = (fit.misfit - noise) / (self._total - noise)  # about the mean squared step in θ
        if moved > 0.5:
            return None
        inertia = 1 + _INERTIA / (1 + max(moved, 0) / _SLOW)
        fit = refine(fit, inertia * level, 6, 0.2 * fit.freedom * level)
        if moved > 8 * _SLOW:
            return self.grow(fit)
        risen = level * (1 + _RISE / np.sqrt(fit.Z.size))
        level, self.rounds = residual_level(fit, self._seen), 1
        if not look and level < risen:
            return fit
        theta, best = self._additions(fit, level, NO_GUIDE, _TRACKED_MARGIN)
        if len(theta):
            fit = self.fit_at(np.concatenate([fit.theta, theta]), level)
            fit = refine(fit, level, 3, 0.4 * fit.freedom * level)
            sudden, level = best > _SUDDEN * level, residual_level(fit, self._seen)
            if sudden and level > risen:
                return self.grow(fit)
        return pruned(fit, _HELD_MARGIN * level)

    def grow(self, fit: PathFit, guide: np.ndarray = NO_GUIDE) -> PathFit:
        """Add paths until none is significant."""
        level = residual_level(fit, self._seen)
        for number in range(_ROUNDS):
            before, self.rounds = fit, self.rounds + 1
            fit, level = self._add(fit, level, guide, tidy=number >= 3)
            if number and fit.count >= before.count + _FLOOD:
                fit, level = self._without_faults(before, fit, level)
            if fit.count > before.count or fit.misfit < before.misfit - 5 * level:
                continue
            before = fit
            fit = self.fit_at(fit.theta, level, fit)
            fit = refine(fit, level, 6, fit.settled * level)
            level = residual_level(fit, self._seen)
            fit = merged(pruned(fit, level), level)
            still_merging = fit.count < before.count and fit.Z is self._double
            if fit.misfit > before.misfit - 20 * level and not still_merging:
                break
        return fit

    def _without_faults(self, before: PathFit, fit: PathFit, level: float) -> tuple[PathFit, float]:
        """A faulty antenna looks like a flood of weak paths: look for one before they hide it."""
        earlier = residual_level(before, self._seen)
        model, freedom = with_element_gains(before, earlier, faults_only=True)
        if not freedom:
            return fit, level
        mended = refine(PathFit(model, before.Z, before.theta, before.ridge), earlier, 2, earlier)
        if mended.misfit > 0.5 * (before.misfit + fit.misfit):
            return fit, level
        self._model = model
        return mended, residual_level(mended, self._seen)

    def _additions(
        self, fit: PathFit, level: float, guide: np.ndarray, margin: float
    ) -> tuple[np.ndarray, float]:
        if fit.count >= self._limit:
            return fit.theta[:0], 0.0
        candidates = _peaks(fit, _PEAK_FLOOR * level, guide)
        return additions(fit, candidates, margin * level, self._limit - fit.count)

    def _add(
        self, fit: PathFit, level: float, guide: np.ndarray, tidy: bool
    ) -> tuple[PathFit, float]:
        theta, best = self._additions(fit, level, guide, _OFF_GRID)
        if not len(theta):
            return fit, level
        fit = self.fit_at(np.concatenate([fit.theta, theta]), level)
        fit = refine(fit, level, 4 if tidy else 2, max(3 * level, 0.1 * best))
        level = residual_level(fit, self._seen)
        fit = pruned(fit, level)
        return merged(fit, level) if tidy else fit, level
