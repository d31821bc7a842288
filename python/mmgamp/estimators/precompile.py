"""Compiles every kernel, or loads it from the cache, before a flowgraph needs it."""

from __future__ import annotations

from functools import cache

import numpy as np

from ..model.arrays import Array
from ..model.pilots import make_pilots
from .auto import AutoMethod
from .gamp.method import BeamMethod
from .gamp.priors import LaplacePrior
from .measurement.bands import FlatBand
from .measurement.model import MeasurementModel


@cache
def compile_kernels() -> None:
    """Solve a small problem that reaches each kernel with each type it meets."""
    line = Array.parse("ula", 16)
    arrival, departure = line.steering([10.0, -30.0]).T
    noise = make_pilots("gaussian", 16, 16, seed=1)
    for pilots, noise_var in ((16, 1e-1), (8, 1e-6)):
        S = make_pilots("gaussian", 16, pilots)
        Y = np.outer(arrival, departure.conj() @ S) + 4 * np.sqrt(noise_var) * noise[:, :pilots]
        measurement = MeasurementModel(FlatBand(S), line, line, None)
        AutoMethod(measurement)(measurement.observe(Y, None))
        laplace = BeamMethod(measurement, LaplacePrior, 1.0)
        laplace.as_in_paper(Y, None)
        laplace(measurement.observe(Y, None))
