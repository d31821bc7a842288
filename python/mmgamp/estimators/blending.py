"""Ways to make one solution of two."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .measurement.bands import FlatBand
from .measurement.model import MeasurementModel, Observation
from .measurement.operators import energy, power_of
from .result import Solution

_MOST_GAINED = 0.85  # of the lesser error: both fits saw the same noise, so a blend gains little
_JAMMED = 0.25  # of the mean gain of a whitened row


def added(paths: Solution, rest: Solution, size: int) -> Solution:
    """The paths plus the solution for their residual, from `size` measurements.

    Two linear smoothers in turn have dof = dof₂ + dof₁·(1 - dof₂ / size).
    """
    assert paths.fitted is not None and rest.fitted is not None
    # Where the second fit follows the data, it also takes over the paths' error and dof.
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


def weighed(
    first: Solution, second: Solution, observation: Observation, band: FlatBand, wary: bool = False
) -> Solution:
    """The blend with the least of Stein's unbiased risk estimate, rss + 2·noise·dof.

    With d the difference of the two fits, the first's share is
    (Re⟨d, Z - second⟩ - noise·(its dof - the second's)) / ‖d‖². `wary` takes a standard error off
    that, and ignores the first's claim to be accurate: for a first fit that chose among many
    models, and so followed the noise further than its degrees of freedom say.
    """
    assert first.fitted is not None and second.fitted is not None
    noise = observation.noise_var or (first if first.error < second.error else second).noise_var
    apart = first.fitted - second.fitted
    gain = np.vdot(apart, observation.Z - second.fitted).real - noise * (first.dof - second.dof)
    # That risk is blind where the pilots are weak, but no blend removes more error than there is.
    distance = band.energy(first.outputs - second.outputs) + 1e-30
    least, most = 1 - 2 * first.error / distance, 2 * second.error / distance
    if wary:
        gain, least = gain - np.sqrt(noise * energy(apart) / 2), 0.0
    if least > most:
        least = most = second.error / (first.error + second.error)
    share = min(max(gain / (energy(apart) + 1e-30), least, 0.0), most, 1.0)
    other = 1 - share
    error = share * first.error + other * second.error - share * other * distance
    if wary:  # the first then has a share only if that lowers the risk
        error = min(error, second.error)
    return Solution(
        share * first.outputs + other * second.outputs,
        share * first.noise_var + other * second.noise_var,
        max(error, _MOST_GAINED * min(first.error, second.error)),
        share * first.dof + other * second.dof,
        first.iterations + second.iterations,
        (first if share > 0.5 else second).converged,
        share * first.fitted + other * second.fitted,
        paths=first.paths,
    )


def with_jammed_rows(
    solution: Solution, measurement: MeasurementModel, observation: Observation
) -> Solution:
    """`solution` plus LMMSE on what it leaves in the directions that whitening turned down.

    The fit hardly weighs them, so it may be wrong there by more than their own noise. Each row's
    prior variance is the excess of its residual over the noise, if it passes twice the noise, whose
    level there was itself estimated, by a standard error.
    """
    jammed = measurement.row_gains < _JAMMED * measurement.row_gains.mean()
    if measurement is measurement.unwhitened or solution.fitted is None:
        return solution
    residual, noise = observation.Z - solution.fitted, solution.noise_var
    power = power_of(residual).mean(axis=1)
    jammed &= power > 2 * noise * (1 + residual.shape[1] ** -0.5)
    if not jammed.any():
        return solution
    variance = (jammed * (power - noise) / measurement.gains.mean(axis=1))[:, None]
    weights = variance / (variance * measurement.gains + noise)
    return replace(
        solution,
        outputs=solution.outputs + measurement.outputs(measurement.adjoint(residual * weights)),
        error=solution.error + measurement.band.comb * noise * float(weights.sum()),
        dof=solution.dof + float(np.vdot(weights, measurement.gains)),
        fitted=solution.fitted + residual * weights * measurement.gains,
    )
