"""The default method: paths, EM-GAMP on what they leave, and EM-GAMP alone, weighed by the data."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from .beam_methods import orthogonal_gamp, quiet_rows
from .coverage import Coverage
from .field import FieldPrior, Neighbourhood
from .gamp import Schedule
from .linear import least_squares, noise_shows, white_fit
from .operators import energy
from .path_method import PathMethod
from .result import Solution
from .sensing import Observation, Sensing

D = {}
_FIELD_SCHEDULE = Schedule(iterations=40, tolerance=1e-10, slack=2e-3, damping=0.9)
_PATHS_SUFFICE = 0.01  # a predicted NMSE below which beams have nothing to add to clean paths


class AutoMethod:
    def __init__(self, sensing: Sensing) -> None:
        self._sensing, self._coverage = sensing, Coverage(sensing)
        self.paths = PathMethod(sensing)

    @cached_property
    def _neighbourhood(self) -> Neighbourhood:
        return Neighbourhood(self._sensing.rx, self._sensing.band.layers, self._sensing.tx)

    def _field(self, seen: Observation) -> tuple[Solution, np.ndarray]:
        """EM-GAMP with a variance for each beam, and the variances it learned."""
        sensing, priors = self._sensing, []
        variance, noise = white_fit(sensing, seen)
        variance = max(variance, 0.03 * noise / sensing.exposure.mean())

        def prior() -> FieldPrior:
            priors.append(FieldPrior(self._neighbourhood, np.full(sensing.shape, variance)))
            return priors[-1]

        noise = min(noise, quiet_rows(seen.Z))
        solution = orthogonal_gamp(sensing, seen, prior, noise, _FIELD_SCHEDULE)
        if solution.fitted is None:
            return replace(solution, fitted=np.zeros_like(seen.Z)), np.ones(sensing.shape)
        return solution, priors[-1].variances()

    def _holds_more(self, rest: Observation, freedom: float) -> bool:
        """Whether the residual is more than noise: too strong, or gathered in some beams."""
        sensing, size = self._sensing, rest.Z.size
        power = rest.Z.real**2 + rest.Z.imag**2
        level = power.sum() / max(size - freedom, size / 4)
        if rest.noise_var is not None or rest.spare_count:
            noise = rest.noise_var or rest.spare_energy / rest.spare_count
            doubt = np.sqrt(1 / size + (0 if rest.noise_var else 1 / rest.spare_count))
            if level > noise * (1 + 2.5 * doubt):
                return True
        tilt = sensing.gains - sensing.gains.mean()
        if np.vdot(tilt, power) > 2.5 * level * np.linalg.norm(tilt) + 1e-9 * level * size:
            return True
        beams = sensing.adjoint((rest.Z / np.sqrt(np.maximum(sensing.gains, 1e-30))).astype("c8"))
        return self._neighbourhood.gathering(beams.real**2 + beams.imag**2) > 3

    def __call__(self, seen: Observation) -> Solution:
        sensing = self._sensing
        beams = self._field(seen) if self._coverage.measured_share < 0.7 else None
        paths = self.paths(seen, None if beams is None else beams[1])
        if not noise_shows(sensing, seen) and not 0 < paths.freedom < (seen.Z.size - 64) / 4:
            if len(paths.paths) or not self._holds_more(seen, 0) or seen.Z.size < 128:
                # Nothing tells noise from channel here, so none of the channel is thrown away.
                return replace(least_squares(sensing, seen), paths=paths.paths)
        D.update(p=paths, r=None, b=None, w=1)
        best, rest = paths, seen.minus(paths.fitted)
        if len(paths.paths) and self._holds_more(rest, paths.freedom):
            best = D["r"] = _added(paths, self._field(rest)[0], seen.Z.size)
        if not len(paths.paths):
            best = self._coverage.widened((beams or self._field(seen))[0], resolves_beams=False)
        elif best.nmse > _PATHS_SUFFICE or best.freedom > seen.Z.size / 8:
            alone = D["b"] = self._coverage.widened((beams or self._field(seen))[0], resolves_beams=False)
            best = _weighed(best, alone, seen)
        best = self._coverage.widened(best, resolves_beams=True)
        return replace(best, noise_var=seen.noise_var or best.noise_var)


def _added(paths: Solution, rest: Solution, size: int) -> Solution:
    """The paths and the field on their residual. What the field could fit, paths need not."""
    left = 1 - rest.freedom / size
    return Solution(
        paths.outputs + rest.outputs,
        rest.noise_var / max(1 - paths.freedom / size, 0.25),
        rest.error + paths.error * left * min(1, rest.noise_var / paths.noise_var / max(left, 1e-9)),
        rest.freedom + paths.freedom * left,
        paths.iterations + rest.iterations,
        rest.converged,
        paths.fitted + rest.fitted,
        paths=paths.paths,
    )


def _weighed(first: Solution, second: Solution, seen: Observation) -> Solution:
    """The blend with the least unbiased risk estimate (Stein's): misfit + 2·noise·freedom."""
    noise = seen.noise_var or (first if first.error < second.error else second).noise_var
    apart = first.fitted - second.fitted
    gain = np.vdot(apart, seen.Z - second.fitted).real - noise * (first.freedom - second.freedom)
    distance = energy(first.outputs - second.outputs) + 1e-30
    # The risk is blind where the pilots are weak; but no blend can remove more error than there is.
    least, most = 1 - 2 * first.error / distance, 2 * second.error / distance
    if least > most:
        least = most = second.error / (first.error + second.error)
    weight = D["w"] = float(np.clip(np.clip(gain / max(energy(apart), 1e-30), least, most), 0, 1))
    error = weight * first.error + (1 - weight) * second.error
    error = max(error - weight * (1 - weight) * distance, 0.7 * min(first.error, second.error))

    def blend(a, b):
        return weight * a + (1 - weight) * b

    return Solution(
        blend(first.outputs, second.outputs),
        blend(first.noise_var, second.noise_var),
        error,
        blend(first.freedom, second.freedom),
        first.iterations + second.iterations,
        (first if weight > 0.5 else second).converged,
        blend(first.fitted, second.fitted),
        paths=first.paths,
    )
