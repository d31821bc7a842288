"""`auto` in noise of unknown shape: test each frame cheaply, and learn only where a test fails.

The part of Y outside the pilots' row space holds no channel, whatever the channel is, so it is
tested and learned from before any estimate. Where the pilots leave too little of it, the residual
of the estimate serves in its place.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .hidden_interferers import without_hidden_interferers
from .measurement.operators import energies, energy
from .noise.learning import LearnedNoise
from .noise.null_space import from_null_space, outside_pilots
from .noise.screening import LEAST_COLUMNS, ROUNDING, Residual, gamma_limit, is_structured
from .noise.shape import NoiseShape
from .paths.few_antennas import MIN_MEASUREMENTS
from .result import Solution
from .solver import Solver
from .tuning import FALSE_ALARM, WORTHWHILE
from .whitened_fit import WhitenedFit

_AMPLE_NULL_SHARE = 0.25  # of the columns; with less, a burst cannot be placed from them alone
_REFITS = 4


def solve_robustly(
    solver: Solver, samples: np.ndarray, noise_vars: np.ndarray | None
) -> list[Solution]:
    """As `Solver.many`. A noise variance that the samples clearly exceed is raised."""
    measurement, count = solver.measurement, len(samples)
    null_columns = samples.shape[2] - len(measurement.pilots.gains)
    suspect, given = np.zeros(count, bool), noise_vars
    if null_columns >= LEAST_COLUMNS:
        residual = outside_pilots(measurement, samples, NoiseShape())
        # Unequal noise changes nothing where each antenna is estimated on its own.
        suspect = is_structured(residual, measurement.gains.size >= MIN_MEASUREMENTS, True)
        if given is not None:
            noise_vars = _raised(given, residual, samples.shape[1] * null_columns)
    plain: Iterator[Solution] = iter(())
    if not suspect.all():
        kept = ~suspect if suspect.any() else slice(None)
        plain = iter(solver.many(samples[kept], None if noise_vars is None else noise_vars[kept]))
    scarce = null_columns < max(_AMPLE_NULL_SHARE * samples.shape[2], LEAST_COLUMNS)
    solutions = []
    for n, learn in enumerate(suspect.tolist()):
        solution = None if learn else next(plain)
        if learn or scarce:
            noise_var = None if noise_vars is None else float(noise_vars[n])
            solution = _learned(solver, samples[n], noise_var, solution, scarce)
        assert solution is not None
        solutions.append(solution)
    if given is not None and noise_vars is not None:
        for n in np.flatnonzero((noise_vars > given) & (given > 0)):
            solutions[n].impairments["excess_noise_db"] = 10 * np.log10(noise_vars[n] / given[n])
    return solutions


def _raised(noise_vars: np.ndarray, residual: Residual, count: int) -> np.ndarray:
    measured = energies(residual.values) / count
    limit = max(float(gamma_limit(count, FALSE_ALARM)), 1 + WORTHWHILE) * noise_vars
    rounding = ROUNDING * energies(residual.fit) / residual.fit[0].size
    return np.where(measured > np.maximum(limit, rounding), measured, noise_vars)


def _learned(
    solver: Solver,
    samples: np.ndarray,
    noise_var: float | None,
    plain: Solution | None,
    scarce: bool,
) -> Solution:
    """The solution in learned noise. `plain` is that in white noise, if the null space passed."""
    if plain is None:
        fit = WhitenedFit(solver, samples, noise_var, from_null_space(solver.measurement, samples))
    else:
        fit = WhitenedFit(solver, samples, noise_var, LearnedNoise(samples.shape), plain)
    if fit.is_sparse:
        fit = fit.with_directions_refitted(_REFITS)
    measured_rank = fit.noise.interferers.shape[1]
    if scarce:
        fit = without_hidden_interferers(fit)
    for _ in range(_REFITS if scarce else 0):
        if not fit.leaves_structure():
            break
        directions = fit.noise.interferers.shape[1]
        noise = fit.noise
        for _ in range(2):  # a noisy antenna and a burst each make the other's variances scatter
            noise = noise.with_covariance(fit.residual, directions).with_variances(fit.residual)
        noise = noise.with_walk(fit.residual)
        if noise.shape.is_white and fit.noise.shape.is_white:
            break
        fit = fit.with_noise(noise)
    solution = fit.reported(scarce)
    # A direction that was told from the channel by guesswork may have held a beam's share of it.
    guessed = max(fit.noise.interferers.shape[1] - measured_rank, 0) / len(samples)
    return replace(solution, error=solution.error + guessed * energy(solution.outputs))
