"""EM-GAMP on the beam coefficients: picks the linear step, starts the loop, and falls back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..linear import lmmse, white_fit
from ..measurement.coverage import Coverage
from ..measurement.model import NOISE_FLOOR, MeasurementModel, Observation
from ..measurement.operators import DenseOperator, energy
from ..result import Solution
from .loop import Posterior, Prior, Schedule, gamp
from .steps import GampStep, IidPilots, VampStep


def quiet_rows(Z: np.ndarray) -> float:
    """The power of the lower-quartile row: a bound on the noise if the channel is sparse."""
    rows = np.sort((Z.real**2 + Z.imag**2).sum(axis=1))
    return max(float(rows[len(rows) // 4]) / Z.shape[1], NOISE_FLOOR)


def as_solution(
    measurement: MeasurementModel, found: Posterior, fitted: np.ndarray | None = None
) -> Solution:
    error = found.error + found.change
    if measurement.band.spanned_share < 1:  # leave out the guard bands' part of what is unmeasured
        measured, size = (
            min(found.noise_var * found.dof / measurement.mean_gain, error),
            measurement.gains.size,
        )
        inside = (measurement.unknowns - size) / max(found.X.size - size, 1)
        error = measured + (error - measured) * inside
    error *= measurement.band.comb
    outputs = measurement.outputs(found.X)
    return Solution(
        outputs, found.noise_var, error, found.dof, found.iterations, found.converged, fitted
    )


def vamp(
    measurement: MeasurementModel,
    observation: Observation,
    make_prior: Callable[[], Prior],
    noise: float,
    plan: Schedule,
) -> Solution:
    """Run the loop, again with heavy damping if it diverges, and else return linear MMSE."""
    for damping in (plan.damping, 0.35):
        step = VampStep(
            measurement, observation, observation.noise_var or noise, observation.noise_var is None
        )
        found = gamp(step, make_prior(), replace(plan, damping=damping))
        if found is not None and (found.converged or found.change < 0.3 * found.error):
            return as_solution(measurement, found, measurement.forward(found.X))
    return replace(lmmse(measurement, observation), iterations=plan.iterations, converged=False)


class BeamMethod:
    """EM-GAMP with one prior for all coefficients; `prior` takes their shape and variance."""

    def __init__(
        self,
        measurement: MeasurementModel,
        prior: Callable[[tuple[int, int], float], Prior],
        damping: float,
    ) -> None:
        self._measurement, self._prior, self._damping = measurement, prior, damping
        self._coverage = Coverage(measurement)

    @cached_property
    def _iid_pilots(self) -> IidPilots | None:
        """The pilots, if they are of the kind that Algorithm 1 is derived for."""
        operator = self._measurement.pilots
        if self._measurement.combiner is not None or not isinstance(operator, DenseOperator):
            return None
        pilots = IidPilots(operator.B)
        return pilots if pilots.look_independent() else None

    def as_in_paper(self, samples: np.ndarray, noise_var: float | None) -> Solution | None:
        """Algorithm 1 itself; None if the pilots do not suit it or it does not settle."""
        measurement, pilots = self._measurement, self._iid_pilots
        if pilots is None:
            return None
        beams = measurement.rx_adjoint.astype(np.complex64).dot(samples.astype(np.complex64))
        power = energy(beams) / beams.size
        noise = noise_var or min(quiet_rows(beams), power / 2)
        variance = max(power - noise, power / 100) / float(pilots.input_power.sum())
        prior = self._prior(measurement.shape, variance)
        found = gamp(
            GampStep(pilots, beams, noise, noise_var is None),
            prior,
            Schedule(damping=self._damping),
        )
        if found is None or not (found.converged or found.change < 0.01 * found.error):
            return None
        return as_solution(measurement, found)

    def __call__(self, observation: Observation) -> Solution:
        measurement = self._measurement
        variance, noise = white_fit(measurement, observation)
        solution = vamp(
            measurement,
            observation,
            lambda: self._prior(measurement.shape, variance),
            min(noise, quiet_rows(observation.Z)),
            Schedule(damping=0.9 * self._damping),
        )
        return self._coverage.widened(solution)
