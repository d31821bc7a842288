"""What a model says of the channel at one time, and how well the models have predicted."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..measurement.operators import energy
from .sounding import Sounding

LOCKED = 0.3  # of a frame's signal: a prediction that misses more has not found the channel
MEMORY = 12  # frames, over which predictions are scored
SHARED_ERROR = 0.85  # two estimates from the same noise blend to no less of the better one's error
_MOST_EVIDENCE = 4.0  # from one frame, as an inverse variance of the ratio of errors
_PRIOR_VOTES, _MOST_VOTES = 5.0, 30.0  # noise variances between the two predictions


@dataclass(frozen=True, eq=False)
class Forecast:
    """A channel H (blocks, rx, inputs), and the expected energy of its error.

    error_along: the variance of the error's component along H itself.
    power: the expected energy of the true channel.
    """

    H: np.ndarray
    error: float
    error_along: float
    power: float

    def with_error(self, error: float) -> Forecast:
        return replace(self, error=error, error_along=self.error_along * error / self.error)


def blended_error(first: float, second: float, distance: float, share: float) -> float:
    """Of share·A + (1 − share)·B, from the errors of A and B and from ‖A − B‖²."""
    error = share * first + (1 - share) * (second - share * distance)
    return max(error, SHARED_ERROR * min(first, second))


@dataclass
class Calibration:
    """A model's innovations over what it expected of them: a weighted least-squares ratio."""

    observed: float = 0.0
    expected: float = 0.0

    def add(self, excess: float, expected: float, deviation: float, keep: float) -> None:
        if excess < self.optimism * expected - 3 * deviation * np.sqrt(self.optimism):
            keep /= 5  # it has got much better, as when it first locks on
        weight = min(expected / deviation**2, _MOST_EVIDENCE / expected)
        self.observed = keep * self.observed + weight * excess
        self.expected = keep * self.expected + weight * expected

    @property
    def optimism(self) -> float:
        """The ratio less one standard error, and at least 1."""
        return max((self.observed - np.sqrt(self.expected)) / (self.expected + 1e-30), 1.0)


class Scores:
    """Judges the models "paths" and "diffuse" on each frame, before they have seen it."""

    def __init__(self) -> None:
        self.calibrations = {"paths": Calibration(), "diffuse": Calibration()}
        self._votes, self._missed, self._frames = np.zeros(2), np.zeros(2), 0

    @property
    def missed(self) -> float:
        """The share of the signal that the last few predictions missed."""
        return min(max(self._missed[0] / self._missed[1], 0.0), 1.0) if self._frames else 1.0

    @property
    def locked(self) -> bool:
        return self.missed < LOCKED

    @property
    def prefer_paths(self) -> bool:
        return bool(2 * self._votes[0] >= self._votes[1])

    def add(self, frame: Sounding, found: dict[str, Forecast], noise: float, excess: float) -> None:
        """`excess` is what their blend missed of the frame, beyond the noise."""
        self._frames, floor = self._frames + 1, noise * frame.size
        self._missed = 0.6 * self._missed + [excess, max(energy(frame.Z) - floor, noise)]
        keep = 1 - 1 / min(1.5 + self._frames / 4, MEMORY)  # young models improve quickly
        misses = {name: frame.Z - frame.measure(own.H) for name, own in found.items()}
        for name, own in found.items():
            expected = frame.exposure * own.error
            variance = noise * (floor + 2 * expected) + expected * frame.exposure * own.error_along
            # Pilots light the error unevenly, and the noise is known to a few percent.
            deviation = np.sqrt(variance + (0.2 * expected) ** 2 + (0.02 * floor) ** 2)
            self.calibrations[name].add(energy(misses[name]) - floor, expected, deviation, keep)
        if len(misses) == 2:
            apart = misses["diffuse"] - misses["paths"]
            level = max(min(map(energy, misses.values())) / frame.size, noise)
            votes = np.array([np.vdot(apart, misses["diffuse"]).real, energy(apart)]) / level
            self._votes = keep * self._votes + votes * min(1, _MOST_VOTES / (votes[1] + 1e-30))

    def combined(self, found: dict[str, Forecast]) -> tuple[Forecast, float]:
        """The blend that would have predicted best, and the share of the paths in it."""
        honest = {}
        for name, own in found.items():
            unrelated = max(own.error, own.power + energy(own.H))
            honest[name] = own.with_error(
                min(own.error * self.calibrations[name].optimism, unrelated)
            )
        if len(honest) == 1:
            return next(iter(honest.values())), float("paths" in honest)
        paths, diffuse = honest["paths"], honest["diffuse"]
        # Their own errors decide until the votes outweigh the noise.
        prior = 1 / (1 + (paths.error / diffuse.error) ** 2)
        share = (self._votes[0] + _PRIOR_VOTES * prior) / (self._votes[1] + _PRIOR_VOTES)
        share = float(min(max(share, 0), 1))
        return Forecast(
            diffuse.H + share * (paths.H - diffuse.H),
            blended_error(paths.error, diffuse.error, energy(paths.H - diffuse.H), share),
            diffuse.error_along + share * (paths.error_along - diffuse.error_along),
            diffuse.power + share * (paths.power - diffuse.power),
        ), share
