"""Ways to make one solution of two."""

from __future__ import annotations

import numpy as np

from .measurement.model import Observation
from .measurement.operators import energy
from .result import Solution


def added(paths: Solution, rest: Solution, size: int) -> Solution:
    """The paths plus the solution for their residual, from `size` measurements."""
    assert paths.fitted is not None and rest.fitted is not None
    # Where the second fit follows the data, it also takes over the paths' error and freedom.
    unfitted = max(1 - rest.dof / size, 0)
    return Solution(
        paths.outputs + rest.outputs,
        rest.noise_var / max(1 - paths.dof / size, 0.25),
        rest.error + paths.error * min(unfitted, rest.noise_var / paths.noise_var),
        rest.dof + paths.dof * unfitted,
        paths.iterations + rest.iterations,
        rest.converged,
        paths.fitted + rest.fitted,
        paths=paths.paths,
    )


def weighed(first: Solution, second: Solution, observation: Observation) -> Solution:
    """The blend with the least unbiased risk estimate (Stein's): misfit + 2·noise·freedom."""
    assert first.fitted is not None and second.fitted is not None
    noise = observation.noise_var or (first if first.error < second.error else second).noise_var
    apart = first.fitted - second.fitted
    gain = np.vdot(apart, observation.Z - second.fitted).real - noise * (first.dof - second.dof)
    # That risk is blind where the pilots are weak, but no blend removes more error than there is.
    distance = energy(first.outputs - second.outputs) + 1e-30
    least, most = 1 - 2 * first.error / distance, 2 * second.error / distance
    if least > most:
        least = most = second.error / (first.error + second.error)
    share = min(max(gain / (energy(apart) + 1e-30), least, 0.0), most, 1.0)
    other = 1 - share
    error = share * first.error + other * second.error - share * other * distance
    return Solution(
        share * first.outputs + other * second.outputs,
        share * first.noise_var + other * second.noise_var,
        max(error, 0.85 * min(first.error, second.error)),
        share * first.dof + other * second.dof,
        first.iterations + second.iterations,
        (first if share > 0.5 else second).converged,
        share * first.fitted + other * second.fitted,
        paths=first.paths,
    )
