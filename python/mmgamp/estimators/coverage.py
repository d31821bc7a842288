"""The error in what structured pilots leave unmeasured.

Random pilots reach every beam, so a sparse channel can be recovered from few of them and the
posterior knows how well. Structured ones may miss whole directions, or make two look alike. No
posterior sees that, so the missing part is assumed as strong as the measured part.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from .operators import Operator, energy
from .result import Solution
from .sensing import Sensing

_SAMPLED_BEAMS = 32


def _likeness(operator: Operator) -> tuple[float, float]:
    """How much a typical beam resembles its nearest other (0 to 1), and what chance would give."""
    size, rank = operator.inputs, len(operator.gains)
    if rank >= size:
        return 0.0, 1.0
    exposure = operator.exposure + 1e-9 * operator.exposure.mean()
    sampled = np.unique(np.linspace(0, size - 1, _SAMPLED_BEAMS).astype(int))
    beams = (sampled[:, None] == np.arange(size)).astype(complex)
    overlap = (
        abs(operator.adjoint(operator.forward(beams) / np.maximum(operator.gains, 1e-30))) ** 2
    )
    own = overlap[np.arange(len(sampled)), sampled].copy()
    overlap[np.arange(len(sampled)), sampled] = 0
    lit = exposure[sampled] > 0.1 * exposure.mean()
    chance = (np.log(size) + 0.6) * (1 - rank / size) / rank
    return float(np.mean((overlap.max(axis=1) / (own + 1e-30))[lit])) if lit.any() else 1.0, chance


class Coverage:
    def __init__(self, sensing: Sensing) -> None:
        self._sensing = sensing
        self._operators = [sensing.pilots] + [sensing.combiner] * (sensing.combiner is not None)

    @cached_property
    def measured_share(self) -> float:
        """The rank of the measurement over the number of unknowns."""
        return np.count_nonzero(self._sensing.whitener) / self._sensing.exposure.size

    @cached_property
    def _dark_share(self) -> float:
        exposure = self._sensing.exposure
        return float(np.mean(exposure < 0.02 * exposure.mean()))

    @cached_property
    def _confusion(self) -> tuple[bool, bool]:
        """Whether beams are blurred together, and whether some are outright aliases."""
        found = [_likeness(operator) for operator in self._operators]
        return any(x > 1.5 * chance for x, chance in found), any(x > 0.95 for x, _ in found)

    def widened(self, solution: Solution, resolves_beams: bool) -> Solution:
        """`solution` with the unmeasured part in its error. Paths can resolve blurred beams."""
        share = self.measured_share
        if share >= 1 or solution.fitted is None:
            return solution
        measured = self._sensing.band.comb * energy(solution.fitted * self._sensing.whitener)
        unseen = measured * self._dark_share / (1 - self._dark_share)
        blurred, aliased = self._confusion
        if aliased:
            unseen = max(unseen, measured * (1 - share) / share)
        elif blurred and not resolves_beams:
            filled = energy(solution.outputs) - measured
            unseen = max(unseen, measured * (1 - share) / share - filled)
        return replace(solution, error=max(solution.error, unseen))
