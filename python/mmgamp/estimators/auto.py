"""The default method: paths, EM-GAMP on what they leave, and EM-GAMP alone, weighed by the data."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .blending import added, weighed
from .gamp.local_variance import FieldPrior
from .gamp.loop import Schedule
from .gamp.method import orthogonal_gamp, quiet_rows
from .gamp.neighbourhood import neighbourhood_of
from .linear import highest_plausible_noise, least_squares, lmmse, noise_shows, white_fit
from .measurement.coverage import Coverage
from .measurement.model import Observation, Sensing
from .measurement.operators import energy
from .paths.method import PathMethod
from .paths.search import MAX_PATHS
from .result import Solution

_FIELD_SCHEDULE = Schedule(iterations=40, tolerance=1e-10, slack=3e-3, damping=0.9)
_FEW_BEAMS = 32  # too few to learn a variance for each, as are fewer than four pilots
_FEW_PILOTS = 0.7  # measurements per unknown, below which one path search is not trusted
_PATHS_SUFFICE = 0.01  # a predicted NMSE below which beams have nothing to add to sparse paths


class AutoMethod:
    def __init__(self, sensing: Sensing) -> None:
        self._sensing, self._coverage = sensing, Coverage(sensing)
        self._neighbourhood = neighbourhood_of(sensing.rx, sensing.band.layers, sensing.tx)
        self.paths = PathMethod(sensing)

    def __call__(self, seen: Observation) -> Solution:
        sensing, few_pilots = self._sensing, self._coverage.measured_share < _FEW_PILOTS
        unsure = seen.noise_var is None and seen.spare_count < 16
        # So few samples do not show whether what paths leave is noise: ask for a second opinion.
        small = unsure and seen.Z.size < 128
        solution = self._solve(seen, white_fit(sensing, seen)[1] if small else None)
        if unsure and few_pilots and solution.nmse > 0.3:
            # Little can be won here, but much is lost by taking noise for the channel.
            noise = highest_plausible_noise(sensing, seen)
            if noise > 1.05 * solution.noise_var:
                return self._solve(replace(seen, noise_var=noise), None)
        return solution

    def _solve(self, seen: Observation, most_noise: float | None) -> Solution:
        paths, field = self.paths.tracked(seen), None
        if paths is None and self._coverage.measured_share < _FEW_PILOTS:
            field, beam_power = self._field(seen)
            paths = self.paths.averaged(seen, beam_power)
        elif paths is None:
            paths = self.paths.searched(seen)
        unhedged = paths.error
        if self._coverage.measured_share < 1:
            paths = self.paths.hedged(paths)
        if self._noise_is_unknowable(seen, paths):
            return replace(least_squares(self._sensing, seen), paths=paths.paths)
        if not len(paths.paths) or seen.Z.size < 8:  # too few samples to judge the paths by
            return replace(field or self._field(seen)[0], paths=paths.paths)
        if most_noise is not None and most_noise < paths.noise_var:
            seen = replace(seen, noise_var=most_noise)
        best, rest = paths, seen.minus(paths.fitted)
        if self._holds_more(rest, paths.freedom):
            best = added(paths, self._field(rest)[0], seen.Z.size)
        # A fit to the residual mends nothing in the directions that were not measured.
        unseen = max(paths.error - unhedged, self._coverage.unseen_error(paths))
        best = replace(best, error=max(best.error, unseen))
        if best.nmse > _PATHS_SUFFICE or best.freedom > seen.Z.size / 8:
            if field is None:
                # The fit with less freedom knows the noise better.
                noise = best.noise_var if best.freedom < seen.Z.size / 3 else None
                field = self._field(replace(seen, noise_var=seen.noise_var or noise))[0]
            best = weighed(best, field, seen)
        return best

    def _field(self, seen: Observation) -> tuple[Solution, np.ndarray]:
        """EM-GAMP with a variance for each beam, and the variances it learned."""
        sensing, priors = self._sensing, []
        if sensing.exposure.size <= _FEW_BEAMS or seen.Z.shape[1] < min(4, sensing.shape[1]):
            return lmmse(sensing, seen), np.ones(sensing.shape)
        variance, noise = white_fit(sensing, seen)
        noise = seen.noise_var or min(noise, quiet_rows(seen.Z))
        snr = variance * sensing.mean_gain / noise
        # Where unmeasured beams, not noise, limit the estimate, long steps overfit.
        hasty = bool(snr < 3 or self._coverage.measured_share >= _FEW_PILOTS)

        def prior() -> FieldPrior:
            start = variance * max(1, 0.03 / snr)
            priors.append(FieldPrior(self._neighbourhood, sensing.shape, start, hasty))
            return priors[-1]

        solution = orthogonal_gamp(sensing, seen, prior, noise, _FIELD_SCHEDULE)
        return self._coverage.widened(solution), priors[-1].variances()

    def _noise_is_unknowable(self, seen: Observation, paths: Solution) -> bool:
        """Whether calling the residual noise could throw away much of the channel."""
        if noise_shows(self._sensing, seen):
            return False
        if len(paths.paths) == MAX_PATHS:  # paths do not describe this channel
            return white_fit(self._sensing, seen)[1] < 0.1 * energy(seen.Z) / seen.Z.size
        if len(paths.paths) or seen.Z.size < 128:
            return not 0 < paths.freedom < (seen.Z.size - 128) / 4
        return not self._holds_more(seen, 0)

    def _holds_more(self, rest: Observation, freedom: float) -> bool:
        """Whether the residual is more than noise: too strong, or gathered in some beams."""
        sensing, size = self._sensing, rest.Z.size
        Z = rest.Z.astype(np.complex64)
        power = Z.real**2 + Z.imag**2
        level = power.sum() / max(size - freedom, size / 4)
        if rest.noise_var is not None or rest.spare_count:
            noise = rest.noise_var or rest.spare_energy / rest.spare_count
            doubt = np.sqrt(1 / size + (0 if rest.noise_var else 1 / rest.spare_count))
            if level > noise * (1 + 2.5 * doubt):
                return True
        if np.vdot(sensing.tilt, power) > 2.5 * level:
            return True
        beams = sensing.adjoint(Z * sensing.whitener)
        return self._neighbourhood.gathering(beams.real**2 + beams.imag**2) > 3
