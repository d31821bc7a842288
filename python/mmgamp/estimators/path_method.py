"""The paths of one frame: from the last frame's, from one search, or averaged over several."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from .element_gains import with_element_gains
from .operators import energy
from .path_fit import PathFit, refine
from .path_model import PathModel
from .path_report import path_solution
from .path_search import NO_GUIDE, PathSearch, path_limit, residual_level
from .path_tests import merged, pruned
from .result import Solution
from .sensing import Observation, Sensing

# How strongly each search prefers the departures that EM-GAMP found; the first two always run.
_GUIDE_POWERS = (0.3, 0.0, 0.15, 0.45, 0.08)
_TEMPERATURE = 25.0  # nats: the costs of two equally good searches differ by about this
_GAIN_ROUNDS = 4


class PathMethod:
    def __init__(self, sensing: Sensing) -> None:
        self._sensing = sensing
        self._last: tuple[np.ndarray, float] | None = None

    @cached_property
    def _model(self) -> PathModel:
        return PathModel(self._sensing)

    def reset(self) -> None:
        """Forget the last paths, so that the next frame is searched from nothing."""
        self._last = None

    def tracked(self, seen: Observation) -> Solution | None:
        """Continue from the last frame's paths; None if there are none or they no longer fit."""
        if self._last is None:
            return None
        search = PathSearch(self._model, seen)
        fit = search.from_paths(*self._last)
        return None if fit is None else self._remembered(*_finished(fit, seen, search.rounds))

    def searched(self, seen: Observation) -> Solution:
        return self._remembered(*self._search(seen, NO_GUIDE))

    def _search(self, seen: Observation, guide: np.ndarray) -> tuple[PathFit, Solution]:
        search = PathSearch(self._model, seen, guide)
        fit = search.from_nothing()
        return _finished(fit, seen, search.rounds)

    def _remembered(self, fit: PathFit, solution: Solution) -> Solution:
        self._last = (fit.theta, solution.noise_var) if fit.count else None
        return solution

    def _guide(self, beam_power: np.ndarray) -> np.ndarray:
        """Power on the (arrival, departure) grid, relative to each arrival's strongest."""
        sensing, model = self._sensing, self._model
        rx, tx = model.left.axis, model.right.axis
        arrivals = abs(rx.grid_responses @ sensing.rx.basis().conj()) ** 2
        departures = abs(tx.grid_responses @ sensing.tx.basis()) ** 2
        power = arrivals @ beam_power.reshape(rx.size, -1, tx.size).sum(axis=1) @ departures.T
        return (power / power.max(axis=1, keepdims=True)).astype(np.float32)

    def averaged(self, seen: Observation, beam_power: np.ndarray) -> Solution:
        """With few pilots a search can lock on wrong departures, each search on its own.

        Their average by evidence is more accurate than any, and their spread is part of its error.
        `beam_power`, a variance for each beam, guides the searches.
        """
        guide, fits, solutions = self._guide(beam_power), [], []
        for power in _GUIDE_POWERS:
            fit, solution = self._search(seen, guide**power if power else NO_GUIDE)
            fits.append(fit)
            solutions.append(solution)
            apart = energy(solution.outputs - solutions[0].outputs)
            agreed = len(fits) > 1 and apart <= 0.5 * min(s.error for s in solutions)
            saturated = len(fits) > 2 and fit.count == path_limit(self._model, seen)
            if agreed or saturated or not fit.count:
                break
        noise = min(solution.noise_var for solution in solutions)
        costs = np.array([_cost(f, s, noise) for f, s in zip(fits, solutions, strict=True)])
        weights = np.exp((costs.min() - costs) / _TEMPERATURE)
        weights /= weights.sum()

        def mean(name: str) -> np.ndarray:
            return np.tensordot(weights, [getattr(solution, name) for solution in solutions], 1)

        outputs, best = mean("outputs"), int(costs.argmin())
        distances = np.array([energy(solution.outputs - outputs) for solution in solutions])
        return replace(
            self._remembered(fits[best], solutions[best]),
            outputs=outputs,
            fitted=mean("fitted"),
            iterations=sum(solution.iterations for solution in solutions),
            freedom=float(mean("freedom")),
            error=float(mean("error") + max(weights @ distances, 0.5 * np.median(distances))),
        )


def _cost(fit: PathFit, solution: Solution, noise: float) -> float:
    """Minus the log evidence, up to a constant: the misfit, and the bar that each path passed."""
    bars = fit.bars.sum()
    return fit.misfit / noise + bars + 2 * (solution.freedom - fit.freedom)


def _finished(fit: PathFit, seen: Observation, rounds: int) -> tuple[PathFit, Solution]:
    """Learn the antennas' gains if the residual calls for them, and report."""
    level, spent = residual_level(fit, seen), 0.0
    for _ in range(_GAIN_ROUNDS):
        model, freedom = with_element_gains(fit, level)
        if not freedom:
            break
        search, before = PathSearch(model, seen), fit
        fit = refine(search.fit_at(fit.theta, level), level, 3, level)
        level, spent = residual_level(fit, seen), freedom
        fit = merged(pruned(fit, level), level)
        if fit.misfit > before.misfit - 0.5 * freedom * level and fit.count == before.count:
            break
        fit = search.grow(fit, settled=True)
        level = residual_level(fit, seen)
    solution = replace(path_solution(fit, level), iterations=rounds)
    if spent and fit.count:
        error = solution.error * (1 + spent / fit.freedom)
        solution = replace(solution, error=error, freedom=solution.freedom + spent)
    return fit, solution
