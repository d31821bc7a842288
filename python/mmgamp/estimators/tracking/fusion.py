"""Runs the two models of the channel on aligned frames, and weighs them by how they predict."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...model.arrays import Array
from ..measurement.operators import energy
from .alignment import Aligner, Alignment
from .diffuse import DiffuseFilter
from .geometry import Geometry
from .offsets import Layout
from .path_filter import Forecast
from .path_tracker import PathTracker
from .phases import PhaseTrend
from .sounding import Sounding, Window
from .subcarriers import Subcarriers

MOST_FRAMES = 64
_MOST_SAMPLES = 1 << 20  # held in all, unless that is fewer than _FEWEST_FRAMES
_FEWEST_FRAMES = 8
_SINGLE_PRECISION_NOISE = 3e-3  # of the first frame's power: below it, close paths need double
_LOCKED = 0.3  # of a frame's signal: a prediction that misses more has not found the channel
_ERROR_TAIL = 2.0  # the error of the least certain path over the mean
_LONG_GAP = 3.0  # usual steps
_MOST_EVIDENCE = 4.0  # of one frame: the inverse variance of its ratio of errors
_MEMORY = 12  # frames, over which predictions are scored


@dataclass
class Record:
    """How a model's innovations compared with what it expected: a weighted least-squares ratio."""

    seen: float = 0.0
    expected: float = 0.0

    def add(self, excess: float, expected: float, deviation: float, keep: float) -> None:
        if excess < self.factor * expected - 3 * deviation * np.sqrt(self.factor):
            keep *= 0.2  # it has got better, as when it first locks on
        weight = min(expected / deviation**2, _MOST_EVIDENCE / expected)
        self.seen = keep * self.seen + weight * excess
        self.expected = keep * self.expected + weight * expected

    @property
    def factor(self) -> float:
        """By which its errors are larger than it says, less one standard error."""
        return max((self.seen - np.sqrt(self.expected)) / (self.expected + 1e-30), 1.0)


def blended(first: Forecast, second: Forecast, share: float) -> Forecast:
    """`share` of the first. Where the two differ, their errors partly cancel."""
    other, distance = 1 - share, energy(first.H - second.H)
    error = share * first.error + other * second.error - share * other * distance
    return Forecast(
        share * first.H + other * second.H,
        max(error, 0.85 * min(first.error, second.error)),
        share * first.error_along + other * second.error_along,
        share * first.power + other * second.power,
    )


class Fusion:
    """Time counts from the first frame, in units of the first step; levels are near one."""

    def __init__(
        self,
        ends: tuple[Array, Array],
        geometry: Geometry,
        layout: Layout,
        band: Subcarriers | None,
    ) -> None:
        self._ends, self._layout, self._band = ends, layout, band
        self.paths = PathTracker(geometry) if geometry.has_paths else None
        self._diffuse, self._resting = DiffuseFilter(*ends, band), False
        self.aligner = Aligner(layout, band)
        self._frames: list[Sounding] = []
        self._records = {"paths": Record(), "diffuse": Record()}
        self._votes = np.zeros(2)
        self.age, self.noise, self.confirmed = 0, 1.0, False
        self.offset_error = self.antenna_jitter = 0.0
        self._tally = np.zeros(2)
        self._step, self._scene, self._along, self._phase_variance = 1.0, 0, 0.0, 1.0

    @property
    def _missed(self) -> float:
        """The share of the signal that the last few predictions missed."""
        return float(np.clip(self._tally[0] / self._tally[1], 0, 1)) if self._tally[1] else 1.0

    def _forecasts(self, time: float) -> dict[str, Forecast]:
        found = {} if self._resting else {"diffuse": self._diffuse.forecast(time)}
        if self.paths is not None and self.paths.found:
            found["paths"] = self.paths.forecast(time)
        return found

    def _combined(self, found: dict[str, Forecast]) -> tuple[Forecast, float]:
        """The forecast of both models, and the share of the paths in it."""
        honest = {}
        for name, own in found.items():
            factor = self._records[name].factor
            error = min(own.error * factor, max(own.error, own.power + energy(own.H)))
            honest[name] = replace(
                own, error=error, error_along=own.error_along * error / own.error
            )
        if len(honest) == 1:
            return next(iter(honest.values())), float("paths" in honest)
        paths, diffuse = honest["paths"], honest["diffuse"]
        # Their own errors decide until the votes outweigh the noise.
        prior = diffuse.error**2 / (paths.error**2 + diffuse.error**2)
        share = float(np.clip((self._votes[0] + 5 * prior) / (self._votes[1] + 5), 0, 1))
        return blended(paths, diffuse, share), share

    def forecast(self, time: float) -> tuple[Forecast, np.ndarray, float]:
        """On the pilot subcarriers; then H on all, and the NMSE in what no pilot shows."""
        found = self._forecasts(time)
        forecast, share = self._combined(found)
        unseen = share * self.paths.unseen / forecast.power if self.paths is not None else 0.0
        if self._band is None:
            return forecast, forecast.H, unseen
        H, lost = np.zeros(1), 0.0
        if share < 1:
            own = found["diffuse"]
            H, lost = self._band.filled(own.H, own.error / (energy(own.H) + own.error))
        if share and self.paths is not None:
            H = H + share * (self.paths.channel(time) - H)
        return forecast, H, unseen + lost * (1 - share) ** 2

    def unexplained(self, H: np.ndarray) -> float:
        """The least error that H must have, given what it leaves of the last frame."""
        last = self._frames[-1]
        left = (
            energy(last.Z - last.measure(H)) / self.noise - last.size - 4 * np.sqrt(last.size) - 4
        )
        return float(left * self.noise / last.exposure)

    def update(self, raw: Sounding, noise: float, noise_known: bool) -> None:
        self.noise, frame, changed = noise, raw, False
        if self._frames:
            frame, changed = self._aligned(raw)
        if changed:
            self.age, self._scene, self._resting = 0, self._scene + 1, False
            self._votes[:] = self._tally[:] = 0
            if self.paths is not None:
                self.paths.restart()
        self.age += 1
        held = min(max(_MOST_SAMPLES // frame.Z.size, _FEWEST_FRAMES), MOST_FRAMES)
        held = min(held, self.age) if self.age >= _FEWEST_FRAMES else held
        self._frames = [*self._frames, replace(frame, scene=self._scene)][-held:]
        if len(self._frames) > 1:
            self._step = float(np.median(np.diff([other.time for other in self._frames])))
        dtype = np.complex64 if noise > _SINGLE_PRECISION_NOISE * abs(frame.gain) ** 2 else complex
        if self.paths is not None:
            scene, locked = self._frames[-self.age :], self._missed < _LOCKED
            turns = self.paths.update(
                scene, dtype, self._step, noise, noise_known, locked, self._records["paths"].factor
            )
            if turns is not None:
                self._turn(turns)
        by_paths = self.paths is not None and self.paths.found
        if not by_paths and self.age % 4 == 0 and self.age >= _FEWEST_FRAMES:
            self._review_phases()
        if by_paths and self.paths is not None and not noise_known:
            self.noise = min(
                self.paths.noise, noise if self._votes[0] < self._votes[1] / 2 else np.inf
            )
        # Paths overrate the noise of a channel that they do not describe.
        trusted = noise_known or (
            by_paths
            and (self.age < 4 or self._missed > _LOCKED or self._votes[0] >= self._votes[1] / 2)
        )
        if self._fit_diffuse(dtype, trusted, changed) and not trusted:
            self.noise = self._diffuse.noise

    def _review_phases(self) -> None:
        """Give the frames' phases back to the channel, if they prove smooth."""
        scene = self._frames[-self.age :]
        gains, times = np.array([(frame.gain, frame.time) for frame in scene]).T
        if np.ptp(np.angle(gains)) > 0:
            precisions = np.array([2 * energy(frame.Z) for frame in scene]) / self._phase_variance
            if not PhaseTrend.of(gains, (times - times[-1]).real, self._step, precisions).rough:
                self._turn(abs(gains) / gains)
                self.aligner.jitters.pop("phase", None)

    def _turn(self, turns: np.ndarray) -> None:
        scene = zip(self._frames[-len(turns) :], turns, strict=True)
        self._frames[-len(turns) :] = [replace(f, gain=complex(f.gain * turn)) for f, turn in scene]
        offsets = self.aligner.offsets
        self.aligner.offsets = replace(offsets, gain=complex(offsets.gain * turns[-1]))
        if self.paths is not None and not self.paths.free_phases:
            self.aligner.jitters.pop("phase", None)

    def _fit_diffuse(self, dtype: type, noise_known: bool, changed: bool) -> bool:
        """It rests while paths do far better, but for a look now and then."""
        time, paths, learn = self._frames[-1].time, self.paths, self.age < 16 or self.age % 4 == 0
        has_paths = paths is not None and paths.found
        doubted = paths is not None and (paths.rich or self._records["paths"].factor > 2)
        if self._resting and has_paths and self.age % (16 if doubted else 1024):
            return False
        window = Window(self._frames, dtype, self._step)
        self._diffuse.fit(window, self.noise, noise_known, learn)
        own, last = self._diffuse.forecast(time), self._frames[-1]
        if changed and energy(last.Z - last.measure(own.H)) > self.noise * (
            last.size + 3 * np.sqrt(last.size)
        ):  # the covariance of the earlier scenes does not fit this one
            self._frames, self._diffuse = [last], DiffuseFilter(*self._ends, self._band)
            self._diffuse.fit(Window([last], dtype, self._step), self.noise, noise_known, True)
        self._resting = False
        if paths is not None and has_paths and self.age >= _FEWEST_FRAMES:
            forecast, share = self._combined({"paths": paths.forecast(time), "diffuse": own})
            self._resting = share > 0.85 and own.error > 3 * forecast.error
        return True

    def _aligned(self, raw: Sounding) -> tuple[Sounding, bool]:
        """The frame without its offsets, and whether the channel has changed suddenly."""
        found = self._forecasts(raw.time)
        forecast, layout = self._combined(found)[0], self._layout
        self._along = forecast.error_along
        free = self.paths is not None and self.paths.free_phases
        earlier = self._frames[-min(self.age, _FEWEST_FRAMES) :] if self._missed > _LOCKED else []
        alignment = self.aligner.measure(raw, forecast, self.noise, free, earlier)
        frame = alignment.offsets.removed(raw, layout, forecast.H)
        floor = self.noise * frame.size
        missed = replace(frame, Z=frame.Z - frame.measure(forecast.H))
        excess = energy(missed.Z) - floor
        # Five deviations of the noise's energy, and a heavy tail for an error in few dimensions.
        allowed = self.noise * (5 * np.sqrt(frame.size) + 8) + 0.05 * floor
        allowed += frame.exposure * (3 * forecast.error + 10 * forecast.error_along)
        signal = max(energy(frame.Z) - floor, self.noise)
        allowed += 4 * self._missed * max(signal, frame.exposure * forecast.power)
        self.confirmed = excess < _LOCKED * signal
        variance = self.noise + frame.exposure * _ERROR_TAIL * forecast.error_along
        surprised = self.paths is not None and self.paths.is_surprised(missed, variance)
        gap = raw.time - self._frames[-1].time > _LONG_GAP * self._step
        if surprised or excess > allowed or (gap and forecast.error > energy(forecast.H) / 4):
            held = replace(self.aligner.offsets, trim=None, skew=None)
            if self.confirmed:
                turn = np.exp(1j * np.angle(alignment.offsets.gain / held.gain))
                held = replace(alignment.offsets, gain=held.gain * turn, trim=None, skew=None)
            self.aligner.offsets, self.offset_error, self.confirmed = held, 0.0, False
            return held.removed(raw, layout), True
        self._tally = 0.6 * self._tally + [excess, signal]
        turn = alignment.offsets.gain / self.aligner.offsets.gain
        self._accept(alignment, frame, forecast.H)
        # A small turn counts against the models, until the frames' phases have proved rough.
        own = self.paths is not None and not self.paths.rough_phases and abs(np.angle(turn)) < 0.5
        self._score(replace(frame, gain=frame.gain * abs(turn) / turn) if own else frame, found)
        return frame, False

    def _accept(self, alignment: Alignment, frame: Sounding, H: np.ndarray) -> None:
        before, after = self.aligner.offsets, alignment.offsets
        self.aligner.offsets, self.aligner.jitters = after, alignment.jitters
        self._phase_variance = self.noise + frame.exposure * min(self._along, energy(H) / 100)
        reach = (energy(frame.measure(H)) + self.noise) / (energy(H) + self.noise / frame.exposure)
        self.offset_error = alignment.dof / 2 * self.noise / reach
        if self.paths is not None and alignment.shares.get("phase"):
            self.paths.free_phases = True
        moved = 0.0
        if any(share for name, share in alignment.shares.items() if name[1] in "xa"):
            old, new = (
                replace(offsets, gain=1, delay=0).applied(H, self._layout, self._layout.frequencies)
                for offsets in (before, after)
            )
            moved = 1 - abs(np.vdot(old, new)) ** 2 / (energy(old) * energy(new))
        self.antenna_jitter += (moved - self.antenna_jitter) / min(self.age, _MEMORY)

    def _score(self, frame: Sounding, found: dict[str, Forecast]) -> None:
        """Judge each model by its prediction of a frame that it had not seen."""
        keep, floor = 1 - 1 / min(1.5 + self.age / 4, _MEMORY), self.noise * frame.size
        misses = {name: frame.Z - frame.measure(own.H) for name, own in found.items()}
        for name, own in found.items():
            expected = frame.exposure * own.error
            spread = (
                self.noise * (floor + 2 * expected) + expected * frame.exposure * own.error_along
            )
            deviation = np.sqrt(spread + (0.2 * expected) ** 2 + (0.02 * floor) ** 2)
            self._records[name].add(energy(misses[name]) - floor, expected, deviation, keep)
        if len(misses) == 2:
            apart = misses["diffuse"] - misses["paths"]
            level = max(min(map(energy, misses.values())) / frame.size, self.noise)
            votes = np.array([np.vdot(apart, misses["diffuse"]).real, energy(apart)]) / level
            self._votes = keep * self._votes + votes * min(1, 30 / (votes[1] + 1e-30))
