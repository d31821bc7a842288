"""One frame, solved in a learned noise."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from .auto import AutoMethod
from .linear import diffuse_error
from .measurement.operators import energy
from .noise.learning import LearnedNoise
from .noise.screening import LEAST_COLUMNS, Residual, is_structured
from .noise.shape import NoiseShape
from .paths.few_antennas import MAX_MEASUREMENTS
from .result import Solution
from .solver import Solver
from .tuning import WORTHWHILE


class WhitenedFit:
    """`noise_var` is the user's. `whitened_var` is that of a whitened sample, if it is known."""

    def __init__(
        self,
        solver: Solver,
        samples: np.ndarray,
        noise_var: float | None,
        noise: LearnedNoise,
        solution: Solution | None = None,
        whitened_var: float | None = None,
    ) -> None:
        self.solver, self.samples, self.noise_var, self.noise = solver, samples, noise_var, noise
        self.whitened = solver.whitened(noise.shape)
        # The user's variance does not say which parts of a shaped noise it covers.
        known = noise_var if self.whitened is solver else whitened_var
        self.solution = solution or self.whitened(noise.shape.whiten(samples), known)

    @property
    def _noise_hides(self) -> bool:
        """Whether the pilots cannot measure the noise, so that only the residual tells it."""
        measurement = self.solver.measurement
        return measurement.gains.size == self.samples.size and not measurement.gains_differ

    def with_noise(self, noise: LearnedNoise) -> WhitenedFit:
        level = None
        if self._noise_hides:
            residual = self.residual
            level = energy(noise.shape.whiten(residual.values)) / (
                len(self.samples) * residual.freedom.sum()
            )
            level = min(level, (self.noise_var or np.inf) * noise.shape.whitened_var)
        return WhitenedFit(self.solver, self.samples, self.noise_var, noise, None, level)

    @cached_property
    def residual(self) -> Residual:
        """What the solution leaves of the samples as they were received, less their phases."""
        return self._left_by(self.solution)

    def _left_by(self, solution: Solution) -> Residual:
        measurement, shape = self.whitened.measurement, self.noise.shape
        assert solution.fitted is not None
        fit = shape.colour(measurement.as_samples(solution.fitted))
        followed = min(solution.dof / solution.fitted.size, 1)
        freedom = np.maximum(1 - followed * measurement.pilots.leverage, 0)
        values = NoiseShape(phases=shape.phases).whiten(self.samples) - fit
        return Residual(fit, values, freedom, measurement.band.symbols)

    @property
    def is_sparse(self) -> bool:
        """Whether the fit follows so few of the samples that its residual is a fair one."""
        size = self.solver.measurement.gains.size
        return size > MAX_MEASUREMENTS and self.solution.dof < size / 4

    def with_directions_refitted(self, rounds: int) -> WhitenedFit:
        """Learn the interferers' directions from the whole residual, in turn with the channel.

        Rough directions leak, and the estimate would fit the leak. Only its paths are taken from
        the samples here, since the rest of it may hold the interferer itself.
        """
        fit, count = self, self.noise.interferers.shape[1]
        for _ in range(rounds if count else 0):
            before = fit.solution
            fit = fit.with_noise(fit.noise.with_covariance(fit._without_paths(), count))
            if energy(fit.solution.outputs - before.outputs) < fit.solution.error / 2:
                break
        return fit

    def _without_paths(self) -> Residual:
        assert isinstance(self.whitened.method, AutoMethod)
        samples = self.noise.shape.whiten(self.samples)
        level = np.sqrt(energy(samples) / samples.size)
        return self._left_by(self.whitened.method.paths.last.scaled(level))

    def leaves_structure(self) -> bool:
        """Whether the whitened residual still shows bursts, a phase walk or unequal antennas.

        It is not asked for directions, which every ray that was not found would give.
        """
        if not self.is_sparse or self.samples.shape[1] < LEAST_COLUMNS:
            return False
        residual, whiten = self.residual, self.noise.shape.whiten
        count = len(self.samples) * residual.freedom.sum()
        if (
            self.noise_var
            and energy(residual.values) < (1 + 4 * WORTHWHILE) * count * self.noise_var
        ):
            return False  # within 1 dB of the noise that was given
        white = residual._replace(
            fit=whiten(residual.fit)[None], values=whiten(residual.values)[None]
        )
        return bool(is_structured(white, True, False)[0])

    def reported(self, from_residual: bool) -> Solution:
        """The solution with the noise's mean variance and sizes.

        `from_residual`: whether the noise was learned from the residual, not the null space alone.
        """
        solution, shape, size = self.solution, self.noise.shape, self.samples.size
        if shape.is_white:
            return solution
        mean_var = solution.noise_var * shape.mean_var / shape.whitened_var
        # What the shape absorbed is missing from the residual, though not from the error.
        spare = size - (solution.dof if from_residual else self.solver.measurement.gains.size)
        error = solution.error / max(1 - self.noise.dof / max(spare, 1), 0.25)
        if self._noise_hides and self.noise_var is None and self.whitened is not self.solver:
            error += diffuse_error(self.whitened.measurement, solution)
        sizes = self.noise.sizes(mean_var * size / (energy(self.residual.fit) + 1e-300))
        return replace(
            solution, noise_var=mean_var, error=error, impairments=solution.impairments | sizes
        )
