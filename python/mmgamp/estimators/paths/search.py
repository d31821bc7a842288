"""Finds paths: add the residual's peaks, refine all together, drop the insignificant.

The model is Z = Σ_p gain_p · left(θ_p) ⊗ right(θ_p) + white noise, with Z (rows, columns) at unit
power and θ in radians rms (see `axes`). Each round is one step of orthogonal least squares on a
grid, then Levenberg-Marquardt off it, then backward elimination.
"""

from __future__ import annotations

import numpy as np

from ..measurement.model import Observation
from ..measurement.operators import energy, power_of
from ..tuning import LONG_BAND
from .array_faults import with_array_faults
from .fit import PathFit, refine
from .loops import local_maxima
from .model import PathModel
from .sides import strongest_points
from .significance import merged, pruned, select_new_paths

NO_GUIDE = np.ones((0, 0), np.float32)
MAX_PATHS = 96  # a step costs their cube, and beyond this the beams describe a channel as well
_ROUNDS = 20  # a safeguard: a search ends in about 6
_CANDIDATES = 48  # peaks tested in a round
_ARRIVALS_SEARCHED = 384  # of a grid with ranges, which is some ten times as large
_PEAK_FLOOR = 4.5  # noise variances: a peak beside a held path grows once that is projected out
_PEAK_RANGE = 0.05  # of the highest peak; lower ones may be its sidelobes
_OFF_GRID = 0.8  # of its significance that a path keeps at the nearest grid point
_TRACKED_MARGIN = 1.1  # of the threshold, for a new path that would be kept for many frames
_HELD_MARGIN = 0.5  # of the significance that a new path needs, for one that earlier frames saw
_INERTIA = 30.0  # a slow path less significant than this averages its θ over frames
_SLOW = 0.015  # the mean squared step in θ that halves the inertia
_RISE = 1.5  # standard deviations of the residual's power
_FLOOD = 8  # paths added in one round
_SUDDEN = 50  # noise variances: while tracking, a new path this strong may call for a full search
_SINGLE_PRECISION_FLOOR = 1e-3  # of the samples' power; below it close paths need double
RESIDUAL_FLOOR = 1e-8  # of the samples' power: below it paths would only patch one another
# Of the residual's variance. Among few measurements it is mostly other paths, so a path is judged
# against the noise, but must stand out from this much of the rest.
SCATTER_SHARE = 0.1
_RIDGE = 2.5  # times that of equal paths: weak paths are the ones that need it


def path_limit(model: PathModel) -> int:
    """As many paths as spend a third of the measurements."""
    measurement = model.measurement
    few = measurement.band.layers > LONG_BAND and measurement.rx.size * measurement.tx.size <= 16
    return max(
        1,
        int(
            min(MAX_PATHS / (2 if few else 1), measurement.gains.size / (3 + 1.5 * len(model.free)))
        ),
    )


def residual_variance(fit: PathFit, observation: Observation) -> float:
    """The variance per measurement of all that the paths leave, and at least the noise's."""
    residual_dof = max(fit.Z.size - fit.dof, 0.25 * fit.Z.size)
    noise = observation.noise_var or (fit.rss + observation.null_energy) / (
        residual_dof + observation.null_count
    )
    if fit.Z.size < 64 and (observation.noise_var or observation.null_count >= 16):
        return max(
            observation.noise_var or observation.null_energy / observation.null_count,
            SCATTER_SHARE * fit.rss / residual_dof,
            RESIDUAL_FLOOR,
        )
    # Diffuse scattering gathers in the strong measurements, as the paths' signatures do.
    measurement, weighted = fit.model.measurement, fit.rss
    if measurement.gains_differ:
        power = fit.residual.real**2 + fit.residual.imag**2
        weighted = float(np.vdot(measurement.gains, power)) / measurement.mean_gain
    return max(
        0.5 * (fit.rss + weighted) / residual_dof,
        0.9 * weighted / residual_dof,
        noise,
        RESIDUAL_FLOOR,
    )


def _peaks(fit: PathFit, floor: float, guide: np.ndarray) -> np.ndarray:
    """θ of the strongest local maxima of the residual's correlation with the grid."""
    rx, tx = fit.model.left.axis, fit.model.right.axis
    arrivals = fit.model.left.correlate(fit.residual.T.astype(np.complex64, copy=False))[0][:, 0]
    grid, beside = rx.grid, rx.neighbours
    if fit.model.curved and len(grid) > _ARRIVALS_SEARCHED:
        searched, beside = strongest_points(
            power_of(arrivals).sum(axis=0), _ARRIVALS_SEARCHED, beside
        )
        arrivals, grid = arrivals[:, searched], grid[searched]
    found, delays, delay_neighbours = fit.model.right.correlate(arrivals.T)
    neighbours = beside, delay_neighbours, tx.neighbours
    index = local_maxima(found, guide, neighbours, floor, _PEAK_RANGE)[:_CANDIDATES]
    return np.concatenate([grid[index[:, 0]], delays[index[:, 1]], tx.grid[index[:, 2]]], axis=1)


class PathSearch:
    """The search on one frame. A `guide` (arrivals, departures) weighs the grid's peaks."""

    def __init__(self, model: PathModel, observation: Observation) -> None:
        self._model, self._observation = model, observation
        self._double = model.from_beams(observation.Z)
        self._single = self._double.astype(np.complex64)
        self._total = energy(self._double)
        self.rounds = 0
        self._limit = path_limit(model)

    def fit_at(
        self, theta: np.ndarray, residual_var: float, earlier: PathFit | None = None
    ) -> PathFit:
        """The fit at θ for this frame; an `earlier` one at the same θ lends its atoms."""
        fine = residual_var < _SINGLE_PRECISION_FLOOR * self._total / self._double.size
        Z, atoms = self._double if fine else self._single, None
        if earlier and earlier.count and earlier.Z.dtype == Z.dtype:
            atoms = earlier.atoms
        ridge = (
            _RIDGE
            * residual_var
            * self._model.unit_energy
            * len(theta)
            / max(self._total, residual_var)
        )
        return PathFit(self._model, Z, theta, ridge, atoms)

    def from_nothing(self, guide: np.ndarray) -> PathFit:
        return self.grow(self.fit_at(np.zeros((0, self._model.width)), 1.0), guide)

    def from_paths(self, last: PathFit, residual_var: float, look: bool) -> PathFit | None:
        """Continue from known paths; None if they explain under half of the signal.

        Faint paths can wait for a later frame: without `look`, the paths only move unless the
        residual has risen.
        """
        fit = self.fit_at(last.theta, residual_var, last)
        noise = min(residual_var * fit.Z.size, 0.9 * self._total)
        moved = (fit.rss - noise) / (self._total - noise)  # about the mean squared step in θ
        if moved > 0.5:
            return None
        inertia = 1 + _INERTIA / (1 + max(moved, 0) / _SLOW)
        fit = refine(fit, inertia * residual_var, 6, 0.2 * fit.dof * residual_var)
        if moved > 8 * _SLOW:
            return self.grow(fit)
        risen = residual_var * (1 + _RISE / np.sqrt(fit.Z.size))
        residual_var, self.rounds = residual_variance(fit, self._observation), 1
        if not look and residual_var < risen:
            return fit
        theta, best = self._new_paths(fit, residual_var, NO_GUIDE, _TRACKED_MARGIN)
        if len(theta):
            fit = self.fit_at(np.concatenate([fit.theta, theta]), residual_var)
            fit = refine(fit, residual_var, 3, 0.4 * fit.dof * residual_var)
            sudden, residual_var = (
                best > _SUDDEN * residual_var,
                residual_variance(fit, self._observation),
            )
            if sudden and residual_var > risen:
                return self.grow(fit)
        return pruned(fit, _HELD_MARGIN * residual_var)

    def grow(self, fit: PathFit, guide: np.ndarray = NO_GUIDE) -> PathFit:
        """Add paths until none is significant."""
        residual_var = residual_variance(fit, self._observation)
        for number in range(_ROUNDS):
            before, self.rounds = fit, self.rounds + 1
            fit, residual_var = self._add(fit, residual_var, guide, tidy=number >= 3)
            if number and fit.count >= before.count + _FLOOD:
                fit, residual_var = self._without_faults(before, fit, residual_var)
            if fit.count > before.count or fit.rss < before.rss - 5 * residual_var:
                continue
            before = fit
            fit = self.fit_at(fit.theta, residual_var, fit)
            fit = refine(fit, residual_var, 6, fit.settled * residual_var)
            residual_var = residual_variance(fit, self._observation)
            fit = merged(pruned(fit, residual_var), residual_var)
            still_merging = fit.count < before.count and fit.Z is self._double
            if fit.rss > before.rss - 20 * residual_var and not still_merging:
                break
        return fit

    def _without_faults(
        self, before: PathFit, fit: PathFit, residual_var: float
    ) -> tuple[PathFit, float]:
        """A faulty antenna looks like a flood of weak paths: look for one before they hide it."""
        earlier = residual_variance(before, self._observation)
        model, dof = with_array_faults(before, earlier, faults_only=True)
        if not dof:
            return fit, residual_var
        mended = refine(PathFit(model, before.Z, before.theta, before.ridge), earlier, 2, earlier)
        if mended.rss > 0.5 * (before.rss + fit.rss):
            return fit, residual_var
        self._model = model
        return mended, residual_variance(mended, self._observation)

    def _new_paths(
        self, fit: PathFit, residual_var: float, guide: np.ndarray, margin: float
    ) -> tuple[np.ndarray, float]:
        if fit.count >= self._limit:
            return fit.theta[:0], 0.0
        candidates = _peaks(fit, _PEAK_FLOOR * residual_var, guide)
        return select_new_paths(fit, candidates, margin * residual_var, self._limit - fit.count)

    def _add(
        self, fit: PathFit, residual_var: float, guide: np.ndarray, tidy: bool
    ) -> tuple[PathFit, float]:
        theta, best = self._new_paths(fit, residual_var, guide, _OFF_GRID)
        if not len(theta):
            return fit, residual_var
        fit = self.fit_at(np.concatenate([fit.theta, theta]), residual_var)
        fit = refine(fit, residual_var, 4 if tidy else 2, max(3 * residual_var, 0.1 * best))
        residual_var = residual_variance(fit, self._observation)
        fit = pruned(fit, residual_var)
        return merged(fit, residual_var) if tidy else fit, residual_var
