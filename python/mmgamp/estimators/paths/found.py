"""What one search found, and the average of several by their evidence."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..measurement.operators import energy
from ..result import Solution
from .fit import PathFit
from .report import path_solution

_TEMPERATURE = 15.0  # nats: the costs of two equally good searches differ by about this
_SHARED_MISTAKES = 1.5  # the searches see the same noise, so their spread understates their error


@dataclass(frozen=True, eq=False)
class Found:
    """A fit, its residual's variance, and the freedom spent on the antennas' gains."""

    fit: PathFit
    level: float
    gain_freedom: float
    rounds: int

    @cached_property
    def solution(self) -> Solution:
        solution = path_solution(self.fit, self.level)
        return replace(
            solution,
            error=solution.error * (1 + self.gain_freedom / max(self.fit.freedom, 1)),
            freedom=solution.freedom + self.gain_freedom,
            iterations=self.rounds,
        )


def costs(finds: list[Found]) -> np.ndarray:
    """Minus each one's log evidence, over the best's: its misfit, and the bar each path passed."""
    noise = min(found.level for found in finds)
    own = np.array([f.fit.misfit / noise + f.fit.bars.sum() + 2 * f.gain_freedom for f in finds])
    return own - own.min()


def average(finds: list[Found]) -> Solution:
    """Their mean, with their spread added to its error, and the paths of the best."""
    behind, solutions = costs(finds), [found.solution for found in finds]
    weights = np.exp(-behind / _TEMPERATURE)
    weights /= weights.sum()

    def mean(name: str) -> np.ndarray:
        return np.tensordot(weights, [getattr(solution, name) for solution in solutions], 1)

    outputs = mean("outputs")
    distances = np.array([energy(solution.outputs - outputs) for solution in solutions])
    return replace(
        solutions[behind.argmin()],
        outputs=outputs,
        fitted=mean("fitted"),
        freedom=float(mean("freedom")),
        iterations=sum(found.rounds for found in finds),
        error=float(mean("error") + _SHARED_MISTAKES * weights @ distances),
    )
