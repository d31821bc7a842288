"""One method on one measurement model, for samples of any level in white noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..model.quantiser import Quantiser
from .gamp.method import BeamMethod
from .linear import noise_is_identifiable, unseen_noise_error
from .measurement.model import NOISE_FLOOR, MeasurementModel, Observation
from .measurement.operators import energies, energy
from .measurement.quantised import solve_quantised
from .methods import MAKERS
from .noise.shape import NoiseShape
from .result import Solution

_MOST_NOISE = 1e6  # of the samples' power: a larger noise_var changes nothing, but overflows


def _relative_noise(noise_vars: np.ndarray | float, powers: np.ndarray | float) -> np.ndarray:
    return np.clip(np.divide(noise_vars, powers), NOISE_FLOOR, _MOST_NOISE)


class Solver:
    """The methods see samples at unit power; the solutions come back at the samples' own level."""

    def __init__(self, measurement: MeasurementModel, name: str) -> None:
        self.measurement, self.name = measurement, name
        self.method = MAKERS[name](measurement)
        self.met_hidden_noise = False  # in some frame, which could not tell it from the channel

    def __call__(self, samples: np.ndarray, noise_var: float | None) -> Solution:
        return self.many(samples[None], None if noise_var is None else np.array([noise_var]))[0]

    def many(self, samples: np.ndarray, noise_vars: np.ndarray | None) -> list[Solution]:
        """samples: (frames, rows, columns). Frames without a closed form are solved in turn."""
        powers = energies(samples) / samples[0].size
        gains = np.sqrt(powers)
        samples = samples * (1 / gains)[:, None, None]
        noises = None if noise_vars is None else _relative_noise(noise_vars, powers)
        if isinstance(self.method, BeamMethod):
            given = [None] * len(gains) if noises is None else noises.tolist()
            frames = zip(samples, given, gains.tolist(), strict=True)
            return [self._message_passing(Y, noise).scaled(gain) for Y, noise, gain in frames]
        batch = self.measurement.observe_many(samples, noises)
        closed: Sequence[Solution | None] = [None] * len(gains)
        if noises is not None or batch.null_count:
            closed = self.method.closed_forms(batch, gains)
        return [found or self._one(batch[n]).scaled(gains[n]) for n, found in enumerate(closed)]

    def whitened(self, shape: NoiseShape) -> Solver:
        """The solver for shape.whiten(samples)."""
        if shape.mixing is None and shape.weights is None:
            return self
        return Solver(self.measurement.whitened(shape.mixing, shape.weights), self.name)

    def quantised(
        self, samples: np.ndarray, noise_var: float | None, quantiser: Quantiser
    ) -> Solution:
        power = energy(samples) / samples.size
        gain = np.sqrt(power)
        noise = None if noise_var is None else float(_relative_noise(noise_var, power))
        scaled = Quantiser(quantiser.bits, quantiser.step / gain)
        found = solve_quantised(self.method, self.measurement, samples / gain, noise, scaled)
        return found.scaled(gain)

    def _message_passing(self, samples: np.ndarray, noise: float | None) -> Solution:
        assert isinstance(self.method, BeamMethod)
        solution = self.method.as_in_paper(samples, noise)
        return solution or self._one(self.measurement.observe(samples, noise))

    def _one(self, observation: Observation) -> Solution:
        self.met_hidden_noise |= not noise_is_identifiable(self.measurement, observation)
        solution = self.method(observation)
        hidden = unseen_noise_error(self.measurement, observation, solution)
        return replace(solution, error=hidden) if hidden > solution.error else solution
