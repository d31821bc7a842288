"""The default method, in white noise: H = paths + a diffuse part.

1. A search fits paths off the grid (`paths/`), with ranges and array faults if the data asks.
2. If they leave more than noise, the residual is estimated as diffuse: by EM-GAMP with a variance
   for each beam (`gamp/local_variance.py`), and with OFDM by a delay profile (`delay_profile.py`).
3. Unless the paths explain the channel well, the whole of it is also estimated as diffuse, and the
   two answers are blended by their risk (`blending.py`).
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from .blending import added, weighed, with_jammed_rows
from .delay_profile import delay_profile_fit, has_delay_profile
from .gamp.local_variance import LocalVariancePrior
from .gamp.loop import Schedule
from .gamp.method import quiet_rows, vamp
from .gamp.neighbourhood import Neighbourhood, neighbourhood_of
from .linear import (
    highest_plausible_noise,
    least_squares,
    lmmse,
    lmmse_many,
    noise_is_identifiable,
    white_fit,
)
from .measurement.coverage import Coverage
from .measurement.model import Batch, MeasurementModel, Observation
from .measurement.operators import energy, power_of
from .paths.few_antennas import MAX_MEASUREMENTS, MIN_MEASUREMENTS, unresolved_frames
from .paths.method import PathMethod
from .paths.search import MAX_PATHS, path_limit
from .result import Solution
from .tuning import LONG_BAND

# It stops once a step moves X by 0.3% of its predicted error, which costs under 0.1 dB.
_BEAM_SCHEDULE = Schedule(iterations=40, tolerance=1e-10, slack=3e-3, damping=0.9)
_FEW_BEAMS = 32  # too few to learn a variance for each, as are fewer than four pilots
_ENOUGH_NOISE_SAMPLES = 16  # they give its variance to 1/√16, or 1 dB
_FEW_PILOTS = 0.7  # measurements per unknown, below which one path search is not trusted
_FEW_SAMPLES = 128  # a residual of fewer does not show a 1 dB excess over noise (2.5 / √128)
_EXCESS = 2.5  # standard errors, passed by noise in 0.6% of frames: a false alarm only costs time
_GATHERED = 3.0  # likewise for the beams' autocorrelation, whose tail is longer than a normal one
_HOPELESS = 0.3  # a predicted NMSE above which the estimate is mostly a guess
_LOW_SNR = 3.0  # per measurement: below it noise, not unmeasured beams, limits message passing
_LEAST_START = 0.03  # of the noise: EM never leaves a starting variance far below it
_PATHS_SUFFICE = 0.01  # a predicted NMSE below which beams have nothing to add to sparse paths


class AutoMethod:
    def __init__(self, measurement: MeasurementModel) -> None:
        self._measurement, self._coverage = measurement, Coverage(measurement)
        self.paths = PathMethod(measurement)

    @cached_property
    def _by_profile(self) -> bool:
        return has_delay_profile(self._measurement)

    @property
    def _neighbourhood(self) -> Neighbourhood:
        measurement = self._measurement
        return neighbourhood_of(measurement.rx, measurement.band.layers, measurement.tx)

    def closed_forms(self, batch: Batch, gains: np.ndarray) -> list[Solution | None]:
        """LMMSE with the strongest paths, for the frames that a search could not improve on."""
        measurement = self._measurement
        small = measurement.exposure.size <= MAX_MEASUREMENTS and measurement.is_flat
        noise_known = batch.noise_var is not None or batch.null_count >= _ENOUGH_NOISE_SAMPLES
        if not (small and noise_known and self._coverage.measured_share == 1):
            return [None] * len(gains)
        fits = lmmse_many(measurement, batch)
        return fits.solutions(
            gains, unresolved_frames(self.paths.model, batch.Z, fits.noise_var, gains)
        )

    def __call__(self, observation: Observation) -> Solution:
        measurement, few_pilots = self._measurement, self._coverage.measured_share < _FEW_PILOTS
        unsure = observation.noise_var is None and observation.null_count < _ENOUGH_NOISE_SAMPLES
        # So few samples do not show whether what paths leave is noise: ask for a second opinion.
        small = unsure and observation.Z.size < _FEW_SAMPLES
        solution = self._solve(
            observation, white_fit(measurement, observation)[1] if small else None
        )
        if unsure and few_pilots and solution.nmse > _HOPELESS:
            # Little can be won here, but much is lost by taking noise for the channel.
            noise = highest_plausible_noise(measurement, observation)
            if noise > 1.05 * solution.noise_var:
                solution = self._solve(replace(observation, noise_var=noise), None)
        return self.paths.reported(solution)

    def _solve(self, observation: Observation, most_noise: float | None) -> Solution:
        measurement, size = self._measurement, observation.Z.size
        paths, beam_fit = self.paths.tracked(observation), None
        if paths is None and self._coverage.measured_share < _FEW_PILOTS and not self._by_profile:
            beam_fit, beam_power = self._beam_estimate(observation)
            paths = self.paths.averaged(observation, beam_power)
        elif paths is None:
            paths = self.paths.searched(observation)
        unshrunk = paths.error
        if measurement.undersampled_ends and not self._by_profile:
            paths = self.paths.shrink_null_space(paths)
        if self._noise_is_unknowable(observation, paths):
            return replace(least_squares(measurement, observation), paths=paths.paths)
        if not len(paths.paths) or size < MIN_MEASUREMENTS:
            return replace(self._diffuse_estimate(observation, beam_fit), paths=paths.paths)
        if most_noise is not None and most_noise < paths.noise_var:
            observation = replace(observation, noise_var=most_noise)
        best, residual = paths, observation.minus(paths.fitted)
        if self._exceeds_any_noise(observation, paths):
            residual = replace(residual, noise_var=white_fit(measurement, observation)[1])
        if self._is_more_than_noise(residual, paths.dof):
            best = added(paths, self._diffuse_estimate(residual), size)
        # A fit to the residual mends nothing in the directions that were not measured.
        unseen = max(paths.error - unshrunk, self._coverage.unseen_error(paths))
        best = replace(best, error=max(best.error, unseen))
        if (
            best.nmse > _PATHS_SUFFICE
            or best.dof > size / 8
            or len(paths.paths) == path_limit(self.paths.model)
        ):
            # The fit with fewer degrees of freedom knows the noise better.
            noise = observation.noise_var or (best.noise_var if best.dof < size / 3 else None)
            diffuse = self._diffuse_estimate(replace(observation, noise_var=noise), beam_fit)
            best = weighed(best, diffuse, observation, measurement.band, self._by_profile)
        return with_jammed_rows(best, measurement, observation)

    def _diffuse_estimate(
        self, observation: Observation, beams: Solution | None = None
    ) -> Solution:
        """The estimate without paths: by beams, which may be at hand, and by the delay profile."""
        measurement = self._measurement
        if not self._by_profile:
            return beams or self._beam_estimate(observation)[0]
        noise = observation.noise_var or white_fit(measurement, observation)[1]
        profile = delay_profile_fit(measurement, observation, noise)
        if measurement.band.layers > LONG_BAND:
            return profile
        beams = self._beam_estimate(observation)[0]
        return weighed(beams, profile, observation, measurement.band, wary=True)

    def _beam_estimate(self, observation: Observation) -> tuple[Solution, np.ndarray]:
        """EM-GAMP with a variance for each beam, and the variances it learned."""
        measurement, priors = self._measurement, []
        if measurement.exposure.size <= _FEW_BEAMS or observation.Z.shape[1] < min(
            4, measurement.shape[1]
        ):
            return lmmse(measurement, observation), np.ones(measurement.shape)
        variance, noise = white_fit(measurement, observation)
        noise = observation.noise_var or min(noise, quiet_rows(observation.Z))
        snr = variance * measurement.mean_gain / noise
        # Where unmeasured beams, not noise, limit the estimate, long steps overfit.
        accelerated = bool(snr < _LOW_SNR or self._coverage.measured_share >= _FEW_PILOTS)

        def prior() -> LocalVariancePrior:
            start = variance * max(1, _LEAST_START / snr)
            priors.append(
                LocalVariancePrior(self._neighbourhood, measurement.shape, start, accelerated)
            )
            return priors[-1]

        solution = vamp(measurement, observation, prior, noise, _BEAM_SCHEDULE)
        return self._coverage.widened(solution), priors[-1].variances()

    def _noise_is_unknowable(self, observation: Observation, paths: Solution) -> bool:
        """Whether calling the residual noise could throw away much of the channel."""
        if noise_is_identifiable(self._measurement, observation):
            return False
        if len(paths.paths) == MAX_PATHS:  # paths do not describe this channel
            return (
                white_fit(self._measurement, observation)[1]
                < 0.1 * energy(observation.Z) / observation.Z.size
            )
        if len(paths.paths) or observation.Z.size < _FEW_SAMPLES:
            return not 0 < paths.dof < (observation.Z.size - _FEW_SAMPLES) / 4
        return not self._is_more_than_noise(observation, 0)

    def _exceeds_any_noise(self, observation: Observation, paths: Solution) -> bool:
        """Whether the paths leave 6 dB more than the weakest measurements, noise and all, hold."""
        if observation.noise_var or observation.null_count or not self._measurement.gains_differ:
            return False
        weakest = np.argsort(self._measurement.gains, axis=None)[:_ENOUGH_NOISE_SAMPLES]
        return paths.noise_var > 4 * float(power_of(observation.Z.ravel()[weakest]).mean())

    def _is_more_than_noise(self, residual: Observation, dof: float) -> bool:
        """Whether the residual is more than noise: too strong, or gathered in some beams."""
        measurement, size = self._measurement, residual.Z.size
        Z = residual.Z.astype(np.complex64)
        power = power_of(Z)
        residual_var = power.sum() / max(size - dof, size / 4)
        if residual.noise_var is not None or residual.null_count:
            noise = residual.noise_var or residual.null_energy / residual.null_count
            standard_error = np.sqrt(
                1 / size + (0 if residual.noise_var else 1 / residual.null_count)
            )
            if residual_var > noise * (1 + _EXCESS * standard_error):
                return True
        if np.vdot(measurement.tilt, power) > _EXCESS * residual_var:
            return True
        beams = measurement.adjoint(Z * measurement.whitener)
        return self._neighbourhood.autocorrelation(power_of(beams)) > _GATHERED
