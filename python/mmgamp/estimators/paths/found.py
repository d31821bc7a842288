"""What one search found, and the average of several by their evidence."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..result import Solution
from .fit import PathFit
from .report import path_solution

_TEMPERATURE = 15.0  # nats: the costs of two equally good searches differ by about this
_SHARED_MISTAKES = 1.5  # the searches see the same noise, so their spread understates their error


@dataclass(frozen=True, eq=False)
class SearchResult:
    """A fit, its residual's variance, and the degrees of freedom spent on the antennas' gains."""

    fit: PathFit
    residual_var: float
    gain_dof: float
    rounds: int

    @cached_property
    def solution(self) -> Solution:
        solution = path_solution(self.fit, self.residual_var)
        return replace(
            solution,
            error=solution.error * (1 + self.gain_dof / max(self.fit.dof, 1)),
            dof=solution.dof + self.gain_dof,
            iterations=self.rounds,
        )


def costs(finds: list[SearchResult]) -> np.ndarray:
    """Minus each one's log evidence, over the best's: its RSS and its paths' thresholds."""
    noise = min(found.residual_var for found in finds)
    own = np.array([f.fit.rss / noise + f.fit.thresholds.sum() + 2 * f.gain_dof for f in finds])
    return own - own.min()


def average(finds: list[SearchResult]) -> Solution:
    """Their mean, with their spread added to its error, and the paths of the best."""
    behind, solutions = costs(finds), [found.solution for found in finds]
    weights = np.exp(-behind / _TEMPERATURE)
    weights /= weights.sum()

    def mean(name: str) -> np.ndarray:
        return np.tensordot(weights, [getattr(solution, name) for solution in solutions], 1)

    outputs = mean("outputs")
    band = finds[0].fit.model.measurement.band
    distances = np.array([band.energy(solution.outputs - outputs) for solution in solutions])
    return replace(
        solutions[behind.argmin()],
        outputs=outputs,
        fitted=mean("fitted"),
        dof=float(mean("dof")),
        iterations=sum(found.rounds for found in finds),
        error=float(mean("error") + _SHARED_MISTAKES * weights @ distances),
    )
