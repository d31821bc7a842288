"""The paths of one frame: from the last frame's, from one search, or averaged over several."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..operators import energy
from ..result import Solution
from ..sensing import Observation, Sensing
from .element_gains import with_element_gains
from .fit import PathFit, refine
from .model import PathModel
from .report import path_solution
from .search import NO_GUIDE, PathSearch, path_limit, residual_level
from .significance import merged, pruned

# How strongly each search prefers the departures that EM-GAMP found; the first two always run.
_GUIDE_POWERS = (0.3, 0.0, 0.15, 0.45, 0.08)
_TEMPERATURE = 25.0  # nats: the costs of two equally good searches differ by about this
_GAIN_ROUNDS = 4
_GAIN_INTERVAL = 16  # tracked frames between looks at the antennas' gains, if the noise is steady


@dataclass(frozen=True, eq=False)
class _Found:
    """A fit, its residual's variance, and the freedom spent on the antennas' gains."""

    fit: PathFit
    level: float
    gain_freedom: float
    rounds: int

    def solution(self) -> Solution:
        solution = path_solution(self.fit, self.level)
        return replace(
            solution,
            error=solution.error * (1 + self.gain_freedom / max(self.fit.freedom, 1)),
            freedom=solution.freedom + self.gain_freedom,
            iterations=self.rounds,
        )

    def cost(self, noise: float) -> float:
        """Minus the log evidence, up to a constant: the misfit, and the bar each path passed."""
        return float(self.fit.misfit / noise + self.fit.bars.sum() + 2 * self.gain_freedom)


def _calibrated(fit: PathFit, seen: Observation, rounds: int) -> _Found:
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
    return _Found(fit, level, spent, rounds)


class PathMethod:
    def __init__(self, sensing: Sensing) -> None:
        self._sensing = sensing
        self._last: _Found | None = None
        self._frames_tracked = 0

    @cached_property
    def _model(self) -> PathModel:
        return PathModel(self._sensing)

    def reset(self) -> None:
        """Forget the last paths, so that the next frame is searched from nothing."""
        self._last, self._frames_tracked = None, 0

    def tracked(self, seen: Observation) -> Solution | None:
        """Continue from the last frame's paths; None if there are none or they no longer fit."""
        last = self._last
        if last is None or not last.fit.count:
            return None
        search = PathSearch(last.fit.model, seen)
        fit = search.from_paths(last.fit, last.level)
        if fit is None:
            return None
        self._frames_tracked += 1
        level = residual_level(fit, seen)
        steady = abs(level / last.level - 1) < 4 / np.sqrt(seen.Z.size)
        if steady and self._frames_tracked % _GAIN_INTERVAL:
            self._last = _Found(fit, level, last.gain_freedom, search.rounds)
        else:
            self._last = _calibrated(fit, seen, search.rounds)
        return self._last.solution()

    def searched(self, seen: Observation) -> Solution:
        self._last = self._search(seen, NO_GUIDE)
        return self._last.solution()

    def averaged(self, seen: Observation, beam_power: np.ndarray) -> Solution:
        """With few pilots a search can lock on wrong departures, each search on its own.

        Their average by evidence is more accurate than any, and their spread is part of its error.
        `beam_power`, a variance for each beam, guides the searches.
        """
        guide, finds, solutions = self._guide(beam_power), [], []
        for power in _GUIDE_POWERS:
            finds.append(self._search(seen, guide**power if power else NO_GUIDE))
            solutions.append(finds[-1].solution())
            apart, count = energy(solutions[-1].outputs - solutions[0].outputs), finds[-1].fit.count
            agreed = len(finds) > 1 and apart <= 0.5 * min(s.error for s in solutions)
            saturated = len(finds) > 2 and count == path_limit(self._model, seen)
            if agreed or saturated or not count:
                break
        costs = np.array([found.cost(min(f.level for f in finds)) for found in finds])
        weights, best = np.exp((costs.min() - costs) / _TEMPERATURE), int(costs.argmin())
        weights /= weights.sum()

        def mean(name: str) -> np.ndarray:
            return np.tensordot(weights, [getattr(solution, name) for solution in solutions], 1)

        outputs, self._last = mean("outputs"), finds[best]
        distances = np.array([energy(solution.outputs - outputs) for solution in solutions])
        # A search that fits far worse failed; one that fits nearly as well may be the right one.
        rivals = distances[costs < costs.min() + 6 * _TEMPERATURE]
        return replace(
            solutions[best],
            outputs=outputs,
            fitted=mean("fitted"),
            freedom=float(mean("freedom")),
            iterations=sum(found.rounds for found in finds),
            error=float(mean("error") + max(weights @ distances, 0.5 * rivals.mean())),
        )

    def _search(self, seen: Observation, guide: np.ndarray) -> _Found:
        search = PathSearch(self._model, seen, guide)
        fit = search.from_nothing()
        return _calibrated(fit, seen, search.rounds)

    def _guide(self, beam_power: np.ndarray) -> np.ndarray:
        """Power on the (arrival, departure) grid, relative to each arrival's strongest."""
        sensing, rx, tx = self._sensing, self._model.left.axis, self._model.right.axis
        arrivals = abs(rx.grid_responses @ sensing.rx.basis().conj()) ** 2
        departures = abs(tx.grid_responses @ sensing.tx.basis()) ** 2
        power = arrivals @ beam_power.reshape(rx.size, -1, tx.size).sum(axis=1) @ departures.T
        return (power / power.max(axis=1, keepdims=True)).astype(np.float32)
