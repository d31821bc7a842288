"""The paths of one frame: from the last frame's, from one search, or averaged over several."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..measurement.model import Observation, Sensing
from ..measurement.operators import energy
from ..result import Solution
from .doubt import hedged
from .element_gains import with_element_gains
from .fit import PathFit, refine
from .found import Found, average, costs
from .guides import Guides
from .model import PathModel
from .search import NO_GUIDE, PathSearch, path_limit, residual_level
from .significance import merged, pruned

# How strongly each search prefers its guide's departures. Equal powers would repeat one search.
_FIRST_GUIDE_POWER = 0.3
_CLUSTER_GUIDE_POWERS = (3.0, 2.0, 1.5, 3.0, 2.0, 1.0)
_GAIN_ROUNDS = 4
_LOOK_INTERVAL = 4  # tracked frames between searches for faint paths
_GAIN_INTERVAL = 16  # tracked frames between looks at the antennas' gains, if the noise is steady


def _calibrated(fit: PathFit, seen: Observation, rounds: int) -> Found:
    """Learn the antennas' gains, in turn with the paths, if the residual calls for them."""
    level, spent = residual_level(fit, seen), 0.0
    for _ in range(_GAIN_ROUNDS):
        model, freedom = with_element_gains(fit, level)
        if model is fit.model:
            break
        search, before = PathSearch(model, seen), fit
        fit = refine(search.fit_at(fit.theta, level), level, 3, level)
        level, spent = residual_level(fit, seen), freedom
        fit = merged(pruned(fit, level), level)
        if fit.misfit > before.misfit - 2 * freedom * level and fit.count == before.count:
            break
        fit = search.grow(fit)
        level = residual_level(fit, seen)
    return Found(fit, level, spent, rounds)


class PathMethod:
    def __init__(self, sensing: Sensing) -> None:
        self._sensing = sensing
        self._last: Found | None = None
        self._frames_tracked = 0

    @cached_property
    def _model(self) -> PathModel:
        return PathModel(self._sensing)

    @cached_property
    def _guides(self) -> Guides:
        return Guides(self._model)

    def reset(self) -> None:
        """Forget the last paths, so that the next frame is searched from nothing."""
        self._last, self._frames_tracked = None, 0

    def tracked(self, seen: Observation) -> Solution | None:
        """Continue from the last frame's paths; None if there are none or they no longer fit."""
        last = self._last
        if last is None or not last.fit.count:
            return None
        search = PathSearch(last.fit.model, seen)
        fit = search.from_paths(last.fit, last.level, self._frames_tracked % _LOOK_INTERVAL == 0)
        if fit is None:
            return None
        self._frames_tracked += 1
        level = residual_level(fit, seen)
        steady = abs(level / last.level - 1) < 4 / np.sqrt(seen.Z.size)
        if steady and self._frames_tracked % _GAIN_INTERVAL:
            self._last = Found(fit, level, last.gain_freedom, search.rounds)
        else:
            self._last = _calibrated(fit, seen, search.rounds)
        return self._last.solution

    def searched(self, seen: Observation) -> Solution:
        self._last = self._search(seen, NO_GUIDE)
        return self._last.solution

    def averaged(self, seen: Observation, beam_power: np.ndarray) -> Solution:
        """With few pilots a search can lock on wrong departures, each search on its own.

        The first two are guided by `beam_power`, a variance for each beam, and by nothing. Where
        they disagree, later ones keep to the clusters of the average so far, until one confirms it.
        """
        finds = [self._search(seen, self._guides.of_beams(beam_power) ** _FIRST_GUIDE_POWER)]
        if finds[0].fit.count:
            finds.append(self._search(seen, NO_GUIDE))
        expected, limit = finds[0].solution.outputs, path_limit(self._model, seen)
        for power in _CLUSTER_GUIDE_POWERS:
            newest = finds[-1]
            confirmed = energy(newest.solution.outputs - expected) <= 0.5 * newest.solution.error
            if confirmed or not newest.fit.count or (len(finds) > 2 and newest.fit.count == limit):
                break
            expected = average(finds).outputs
            finds.append(self._search(seen, self._guides.of_clusters(expected) ** power, NO_GUIDE))
        self._last = finds[costs(finds).argmin()]
        return average(finds)

    def hedged(self, solution: Solution) -> Solution:
        """The last `solution`, shrunk in what was not measured as far as its paths are in doubt."""
        assert self._last is not None
        return hedged(solution, self._last.fit, self._last.level)

    def _search(self, seen: Observation, *guides: np.ndarray) -> Found:
        """Grow the paths from nothing, under each guide in turn."""
        search = PathSearch(self._model, seen)
        fit = search.from_nothing(guides[0])
        for guide in guides[1:]:
            fit = search.grow(fit, guide)
        return _calibrated(fit, seen, search.rounds)
