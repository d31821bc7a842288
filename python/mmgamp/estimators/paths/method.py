"""The paths of one frame: from the last frame's, from one search, or averaged over several."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..measurement.model import MeasurementModel, Observation
from ..result import Solution
from ..tuning import FALSE_ALARM
from .array_faults import with_array_faults
from .fit import PathFit, refine
from .found import SearchResult, average, costs
from .geometry import with_array_report
from .guides import Guides
from .model import PathModel
from .near_field import curved_ends, with_shared_ranges
from .null_space import shrink_null_space
from .report import error_beside_nulls
from .search import NO_GUIDE, PathSearch, path_limit, residual_variance
from .significance import merged, pruned

# How strongly each search prefers its guide's departures. Equal powers would repeat one search.
_FIRST_GUIDE_POWER = 0.3
_CLUSTER_GUIDE_POWERS = (3.0, 2.0, 1.5, 3.0, 2.0, 1.0)
_GAIN_ROUNDS = 4  # gains and paths in turn; later rounds move the fit by less than its error
_RANGE_RESTARTS = 4  # at most; they end with the first that does not lower the cost
_DECISIVE = -np.log(FALSE_ALARM)  # nats
_LOOK_INTERVAL = 4  # tracked frames between searches for faint paths
_GAIN_INTERVAL = 16  # tracked frames between looks at the antennas' gains, if the noise is steady


def _calibrated(fit: PathFit, observation: Observation, rounds: int) -> SearchResult:
    """Learn the antennas' gains, in turn with the paths, if the residual calls for them."""
    residual_var, spent = residual_variance(fit, observation), 0.0
    for _ in range(_GAIN_ROUNDS):
        model, dof = with_array_faults(fit, residual_var)
        if model is fit.model:
            break
        search, before = PathSearch(model, observation), fit
        fit = refine(search.fit_at(fit.theta, residual_var), residual_var, 3, residual_var)
        residual_var, spent = residual_variance(fit, observation), dof
        fit = merged(pruned(fit, residual_var), residual_var)
        if fit.rss > before.rss - 2 * dof * residual_var and fit.count == before.count:
            break
        fit = search.grow(fit)
        residual_var = residual_variance(fit, observation)
    return SearchResult(fit, residual_var, spent, rounds)


class PathMethod:
    def __init__(self, measurement: MeasurementModel) -> None:
        self._measurement = measurement
        self._last: SearchResult | None = None
        self._curved_models: dict[tuple[str, ...], PathModel] = {}
        self._frames_tracked = 0
        self.warm_start = False  # whether a frame starts from the paths of the last

    @cached_property
    def model(self) -> PathModel:
        return PathModel(self._measurement)

    @cached_property
    def _guides(self) -> Guides:
        return Guides(self.model)

    @property
    def last(self) -> Solution:
        """The paths of the last frame alone."""
        assert self._last is not None
        return self._last.solution

    def reset(self) -> None:
        """Forget the last paths, so that the next frame is searched from nothing."""
        self._last, self._frames_tracked = None, 0

    def tracked(self, observation: Observation) -> Solution | None:
        """Continue from the last frame's paths; None if there are none or they no longer fit."""
        last = self._last
        if not self.warm_start or last is None or not last.fit.count:
            return None
        search = PathSearch(last.fit.model, observation)
        fit = search.from_paths(
            last.fit, last.residual_var, self._frames_tracked % _LOOK_INTERVAL == 0
        )
        if fit is None:
            return None
        self._frames_tracked += 1
        residual_var = residual_variance(fit, observation)
        steady = abs(residual_var / last.residual_var - 1) < 4 / np.sqrt(observation.Z.size)
        if steady and self._frames_tracked % _GAIN_INTERVAL:
            self._last = SearchResult(fit, residual_var, last.gain_dof, search.rounds)
        else:
            self._last = _calibrated(fit, observation, search.rounds)
        return self._last.solution

    def searched(self, observation: Observation) -> Solution:
        self._last = self._search(observation, NO_GUIDE)
        return self._with_ranges(observation) or self._last.solution

    def averaged(self, observation: Observation, beam_power: np.ndarray) -> Solution:
        """With few pilots a search can lock on wrong departures, each search on its own.

        The first two are guided by `beam_power`, a variance for each beam, and by nothing. Where
        they disagree, later ones keep to the clusters of the average so far, until one confirms it.
        """
        finds = [self._search(observation, self._guides.of_beams(beam_power) ** _FIRST_GUIDE_POWER)]
        if finds[0].fit.count:
            finds.append(self._search(observation, NO_GUIDE))
        expected, limit = finds[0].solution.outputs, path_limit(self.model)
        for power in _CLUSTER_GUIDE_POWERS:
            newest = finds[-1]
            confirmed = (
                self._measurement.band.energy(newest.solution.outputs - expected)
                <= 0.5 * newest.solution.error
            )
            if confirmed or not newest.fit.count or (len(finds) > 2 and newest.fit.count == limit):
                break
            expected = average(finds).outputs
            finds.append(
                self._search(observation, self._guides.of_clusters(expected) ** power, NO_GUIDE)
            )
        self._last = finds[costs(finds).argmin()]
        return self._with_ranges(observation) or average(finds)

    def shrink_null_space(self, solution: Solution) -> Solution:
        """The last `solution`, shrunk in what was not measured as far as its paths are in doubt."""
        assert self._last is not None
        return shrink_null_space(solution, self._last.fit, self._last.residual_var)

    def reported(self, solution: Solution) -> Solution:
        """`solution`, which holds the last paths, with what they show about the arrays."""
        assert self._last is not None
        fit, residual_var = self._last.fit, self._last.residual_var
        error = solution.error + error_beside_nulls(fit, residual_var)
        return with_array_report(replace(solution, error=error), fit, residual_var)

    def _with_ranges(self, observation: Observation) -> Solution | None:
        """Search again with spherical waves if the last fit hints at them; None unless they win."""
        plane = self._last
        assert plane is not None
        if not (ends := curved_ends(plane.fit, plane.residual_var)):
            return None
        if ends not in self._curved_models:
            self._curved_models[ends] = PathModel(self._measurement, ends)
        search = PathSearch(self._curved_models[ends], observation)
        finds = [_calibrated(search.from_nothing(NO_GUIDE), observation, search.rounds)]
        for _ in range(_RANGE_RESTARTS):
            last = finds[-1]
            if not last.fit.count or costs([plane, last])[1] > last.fit.dof:
                break
            search = PathSearch(last.fit.model, observation)
            fit = search.fit_at(with_shared_ranges(last.fit), last.residual_var)
            fit = search.grow(refine(fit, last.residual_var, 6, last.residual_var))
            finds.append(_calibrated(fit, observation, search.rounds))
            if costs(finds[-2:])[0] < 1:
                break
        best = finds[costs(finds).argmin()]
        if costs([plane, best])[0] < _DECISIVE:
            return None
        self._last = best
        return average(finds)

    def _search(self, observation: Observation, *guides: np.ndarray) -> SearchResult:
        """Grow the paths from nothing, under each guide in turn."""
        search = PathSearch(self.model, observation)
        fit = search.from_nothing(guides[0])
        for guide in guides[1:]:
            fit = search.grow(fit, guide)
        return _calibrated(fit, observation, search.rounds)
