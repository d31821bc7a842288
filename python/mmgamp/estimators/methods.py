"""The table of methods. Each entry makes, from a measurement model, what solves its frames."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from .auto import AutoMethod
from .gamp.method import BeamMethod
from .gamp.priors import LaplacePrior, MixturePrior
from .linear import LinearFits, least_squares_many, lmmse_many
from .measurement.model import Batch, MeasurementModel, Observation
from .result import Solution


class LinearMethod:
    def __init__(
        self, measurement: MeasurementModel, fit: Callable[[MeasurementModel, Batch], LinearFits]
    ) -> None:
        self._fit = partial(fit, measurement)

    def closed_forms(self, batch: Batch, gains: np.ndarray) -> list[Solution]:
        return self._fit(batch).solutions(gains)

    def __call__(self, observation: Observation) -> Solution:
        return self.closed_forms(Batch.of(observation), np.ones(1))[0]


MAKERS: dict[str, Callable[[MeasurementModel], AutoMethod | BeamMethod | LinearMethod]] = {
    "auto": AutoMethod,
    "laplace": partial(BeamMethod, prior=LaplacePrior, damping=1.0),
    "gm": partial(BeamMethod, prior=MixturePrior, damping=0.9),
    "lmmse": partial(LinearMethod, fit=lmmse_many),
    "ls": partial(LinearMethod, fit=least_squares_many),
}
