"""The error in what structured pilots leave unmeasured.

Random pilots reach every beam, so a sparse channel can be recovered from few of them and the
posterior knows how well. Structured ones may miss whole directions, or make two look alike. No
posterior sees that, so the missing part is assumed as strong as the measured part.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..result import Solution
from .model import MeasurementModel
from .operators import DenseOperator, OfdmOperator, Operator, energy, power_of

_SAMPLED_BEAMS = 32  # enough to know a mean coherence to a fifth
_SHADE = 0.15  # of the mean exposure: random pilots leave a beam so dark only if there are under 4
# Squared correlations between beams. Random pilots stay below the first; above the second, noise
# 13 dB down decides between them.
_BLURRED, _ALIASED = 0.15, 0.95
_SATURATED = 0.29  # degrees of freedom per measurement: the paths are at their limit of a third
_UNRESOLVED = 0.25  # of the unmeasured energy, which a cluster that is not resolved gets wrong
_SPARSE = 0.3  # active elements per measurement, up to which they can be told apart


def _coherence(operator: Operator) -> float:
    """How much beams resemble those a fixed step away, from 0 to 1; 0 if no more than by chance."""
    size, rank = operator.inputs, len(operator.gains)
    if rank >= size:
        return 0.0
    lit = np.flatnonzero(operator.exposure > 0.1 * operator.exposure.mean())
    sampled = lit[:: -(-len(lit) // _SAMPLED_BEAMS)]
    beams = (sampled[:, None] == np.arange(size)).astype(complex)
    projected = operator.adjoint(operator.forward(beams) / np.maximum(operator.gains, 1e-30))
    by_step = np.take_along_axis(
        abs(projected) ** 2, (sampled[:, None] + np.arange(size)) % size, 1
    )
    coherence = float(by_step[:, 1:].sum(axis=0).max() / by_step[:, 0].sum())
    return coherence if rank == 1 or coherence > min(3 * (1 - rank / size) / rank, 0.9) else 0.0


def _resolves_antennas(operator: Operator) -> bool:
    """Whether the measurements tell every antenna apart, on those subcarriers that have pilots."""
    if isinstance(operator, OfdmOperator):
        return operator.full_rank
    return len(operator.gains) >= operator.inputs


class Coverage:
    def __init__(self, measurement: MeasurementModel) -> None:
        self._measurement = measurement
        self._operators = [
            op for op in (measurement.pilots, measurement.combiner) if op is not None
        ]

    @cached_property
    def measured_share(self) -> float:
        """The rank of the measurement over the number of unknowns."""
        return np.count_nonzero(self._measurement.whitener) / self._measurement.unknowns

    @cached_property
    def _shaded_share(self) -> float:
        """The share of the beams that the pilots hardly reach. A jammed beam is only noisy."""
        exposure = self._measurement.unwhitened.exposure
        return float(np.mean(exposure < _SHADE * exposure.mean()))

    @cached_property
    def _coherence(self) -> float:
        coherences = []
        for operator in self._operators:
            own = _coherence(operator)
            if isinstance(operator, OfdmOperator) and (operator.shared or operator.full_rank):
                # Only an outright alias in delay is hidden from the fit; the beams may still blur.
                own = max(own * (own > _ALIASED), _coherence(DenseOperator(operator.blocks[0])))
            coherences.append(own)
        return max(coherences)

    def _guesses_elements(self, solution: Solution) -> bool:
        """Whether an end without geometry has too many active elements for its measurements."""
        measurement = self._measurement
        ends = (measurement.rx, measurement.combiner), (measurement.tx, measurement.pilots)
        for axis, (array, operator) in enumerate(ends):
            if array.has_geometry or operator is None or _resolves_antennas(operator):
                continue
            power = measurement.beam_power(solution.outputs)
            totals = power.sum(axis=axis)
            active = totals**2 / ((power**2).sum(axis=axis) + 1e-60)
            measured = array.size * len(operator.gains) / operator.inputs
            if active @ totals > _SPARSE * measured * totals.sum():
                return True
        return False

    def widened(self, solution: Solution) -> Solution:
        error = solution.error + self._jammed_error(solution)
        return replace(solution, error=max(error, self.unseen_error(solution)))

    def _jammed_error(self, solution: Solution) -> float:
        """What whitening hides from message passing, which spreads a weak direction over all beams.

        LMMSE misses 1 / (1 + snr·gain) of each receive direction. The excess over unit gains is
        counted, of the energy of an average beam or of those that the direction overlaps.
        """
        measurement = self._measurement
        if measurement.combiner is None or measurement.unwhitened.combiner is not None:
            return 0.0
        gains, rows = measurement.row_gains, measurement.beam_power(solution.outputs).sum(axis=1)
        along = np.maximum(rows @ power_of(measurement.combiner.matrix) / gains, rows.mean())
        per_entry = measurement.pilots.gains.mean() / (measurement.shape[1] * measurement.band.comb)
        snr = along * per_entry / solution.noise_var
        return float(along @ np.maximum(1 / (1 + snr * gains) - 1 / (1 + snr), 0))

    def unseen_error(self, solution: Solution) -> float:
        """The least error that `solution` should admit to in what was not measured."""
        share, size = self.measured_share, self._measurement.unknowns
        if solution.fitted is None or (share >= 1 and not self._shaded_share):
            return 0.0
        measured = energy(solution.fitted * self._measurement.whitener)
        # A shaded beam is still measured if the weak directions rise above the noise.
        clear = np.count_nonzero(
            self._measurement.gains * (measured / size) > 3 * solution.noise_var
        )
        dark = min(self._shaded_share, 1 - clear / size)
        measured *= self._measurement.band.comb
        unmeasured = measured * (1 - share) / share
        unseen = measured * dark / (1 - dark)
        blurred, paths = self._coherence > _BLURRED, len(solution.paths)
        saturated = solution.dof > _SATURATED * solution.fitted.size
        if self._coherence > _ALIASED or self._guesses_elements(solution):
            unseen = max(unseen, unmeasured)
        elif blurred and not paths:
            unseen = max(
                unseen, unmeasured - (self._measurement.band.energy(solution.outputs) - measured)
            )
        elif (blurred and paths > 3) or (saturated and paths):
            # A few paths extrapolate well, but a cluster that is not resolved only roughly.
            unseen = max(unseen, _UNRESOLVED * unmeasured)
        return unseen
