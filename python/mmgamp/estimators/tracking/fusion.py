"""Aligns each frame, tests it for a sudden change, and runs the two models of the channel on it."""

from __future__ import annotations

import statistics
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...model.arrays import Array
from ..measurement.operators import energy
from ..result import no_paths
from .alignment import Aligner
from .diffuse import DiffuseFilter
from .forecast import LOCKED, Forecast, Scores
from .geometry import Geometry
from .offsets import Layout
from .path_tracker import PathTracker
from .phases import PhaseTrend
from .sounding import Conditions, Sounding
from .subcarriers import Subcarriers

MOST_FRAMES = 64
_MOST_SAMPLES = 1 << 20  # held in all, unless that is fewer than _FEWEST_FRAMES
_FEWEST_FRAMES = 8  # also the age at which a scene no longer needs the ones before it
_SINGLE_PRECISION_NOISE = 3e-3  # of the signal's power: below it, close paths need double
_LONG_GAP = 3.0  # usual steps
_SMALL_TURN = 0.5  # rad: a frame's phase within this may be the channel's own


class Fusion:
    """Time counts from the first frame, in units of the first step, and levels are near one.

    age: frames since the last sudden change. confirmed: whether the last frame was predicted.
    """

    def __init__(
        self,
        ends: tuple[Array, Array],
        geometry: Geometry,
        layout: Layout,
        band: Subcarriers | None,
    ) -> None:
        self._ends, self._layout, self._band = ends, layout, band
        self._paths = PathTracker(geometry)
        self._diffuse, self._diffuse_rests = DiffuseFilter(*ends, band), False
        self.aligner, self.scores = Aligner(layout, band), Scores()
        self._frames: list[Sounding] = []
        self.age, self.noise, self.confirmed = 0, 1.0, False
        self._step, self._scene = 1.0, 0
        self._fitted_gain: complex = 1.0  # of the last frame that the paths were fitted to

    def _forecasts(self, time: float) -> dict[str, Forecast]:
        found = {"paths": self._paths.forecast(time)} if self._paths.found else {}
        return found if self._diffuse_rests else found | {"diffuse": self._diffuse.forecast(time)}

    def forecast(self, time: float) -> tuple[Forecast, np.ndarray, float]:
        """On the pilot subcarriers; then H on all, and the NMSE in what no pilot shows."""
        found = self._forecasts(time)
        forecast, share = self.scores.combined(found)
        if time == self._frames[-1].time:
            forecast = forecast.with_error(max(forecast.error, self._unexplained(forecast.H)))
        unseen = share * self._paths.unseen / forecast.power
        if self._band is None:
            return forecast, forecast.H, unseen
        H, lost = np.zeros(1), 0.0
        if share < 1:
            own = found["diffuse"]
            H, lost = self._band.filled(own.H, own.error / own.power)
        if share:
            H = H + share * (self._paths.channel(time) - H)
        return forecast, H, unseen + lost * (1 - share) ** 2

    def table(self, time: float) -> np.ndarray:
        optimism = self.scores.calibrations["paths"].optimism
        return self._paths.table(time, optimism) if self._paths.found else no_paths()

    def _unexplained(self, H: np.ndarray) -> float:
        """The least error that H must have, from what it leaves of the last frame beyond noise."""
        last = self._frames[-1]
        noise = self.noise * (last.size + 4 * np.sqrt(last.size) + 4)
        return float((energy(last.Z - last.measure(H)) - noise) / last.exposure)

    def update(self, raw: Sounding, noise: float, noise_known: bool) -> None:
        self.noise = noise
        frame, changed = self._aligned(raw) if self._frames else (raw, False)
        if changed:
            self.age, self._scene, self._diffuse_rests = 0, self._scene + 1, False
            self.scores = Scores()
            self._paths.restart()
        self._hold(frame)
        fine = noise < _SINGLE_PRECISION_NOISE * abs(frame.gain) ** 2
        now = Conditions(complex if fine else np.complex64, self._step, noise, noise_known)
        optimism = self.scores.calibrations["paths"].optimism
        turns = self._paths.update(self._frames[-self.age :], now, self.scores.locked, optimism)
        if turns is not None:
            self._turn(turns, self._paths.free_phases)
            self._fitted_gain = self._frames[-1].gain
        if not self._paths.judges_phases and self.age >= _FEWEST_FRAMES and self.age % 4 == 0:
            self._review_phases()
        if self._paths.found and not noise_known:
            # Paths overrate the noise of a channel that they do not describe.
            trusted = self.age < 4 or not self.scores.locked or self.scores.prefer_paths
            self.noise = self._paths.noise if trusted else min(self._paths.noise, noise)
            now = replace(now, noise=self.noise, noise_known=trusted)
        self._fit_diffuse(now, changed)

    def _hold(self, frame: Sounding) -> None:
        self.age += 1
        held = min(max(_MOST_SAMPLES // frame.Z.size, _FEWEST_FRAMES), MOST_FRAMES)
        held = min(held, self.age) if self.age >= _FEWEST_FRAMES else held
        self._frames = [*self._frames, replace(frame, scene=self._scene)][-held:]
        if len(self._frames) > 1:
            self._step = statistics.median(b.time - a.time for a, b in pairwise(self._frames))

    def _review_phases(self) -> None:
        """Give the frames' phases back to the channel, if they prove smooth."""
        scene = self._frames[-self.age :]
        gains = np.array([frame.gain for frame in scene])
        if np.ptp(np.angle(gains)) > 0:
            times = np.array([frame.time - scene[-1].time for frame in scene])
            precisions = np.array([2 * energy(frame.Z) for frame in scene]) / self.aligner.variance
            if not PhaseTrend.of(gains, times, self._step, precisions).rough:
                self._turn(abs(gains) / gains, False)
                self._paths.refit_next()

    def _turn(self, turns: np.ndarray, free: bool) -> None:
        scene = zip(self._frames[-len(turns) :], turns, strict=True)
        self._frames[-len(turns) :] = [replace(f, gain=complex(f.gain * turn)) for f, turn in scene]
        self.aligner.turn(turns[-1], free)

    def _fit_diffuse(self, now: Conditions, changed: bool) -> None:
        """It rests while paths do far better, but for a look now and then."""
        paths, last = self._paths, self._frames[-1]
        paths_fall_short = paths.rich or self.scores.calibrations["paths"].optimism > 2
        if self._diffuse_rests and paths.found and self.age % (16 if paths_fall_short else 1024):
            return
        settled = self.age > MOST_FRAMES and self.scores.calibrations["diffuse"].optimism < 1.5
        learn = self.age < 12 or self.age % (16 if settled else 4) == 0
        self._diffuse.fit(now.window(self._frames), now.noise, now.noise_known, learn)
        if changed and self._unexplained(self._diffuse.forecast(last.time).H) > 0:
            # The covariance of the earlier scenes does not fit this one.
            self._frames, self._diffuse = [last], DiffuseFilter(*self._ends, self._band)
            self._diffuse.fit(now.window(self._frames), now.noise, now.noise_known, True)
        if not now.noise_known:
            self.noise = self._diffuse.noise
        self._diffuse_rests = False
        if paths.found and self.age >= _FEWEST_FRAMES and learn:
            found = self._forecasts(last.time)
            forecast, share = self.scores.combined(found)
            self._diffuse_rests = share > 0.85 and found["diffuse"].error > 3 * forecast.error

    def _aligned(self, raw: Sounding) -> tuple[Sounding, bool]:
        """The frame without its offsets, and whether the channel has changed suddenly."""
        found, aligner = self._forecasts(raw.time), self.aligner
        forecast = self.scores.combined(found)[0]
        earlier = [] if self.scores.locked else self._frames[-min(self.age, _FEWEST_FRAMES) :]
        alignment = aligner.measure(raw, forecast, self.noise, self._paths.free_phases, earlier)
        frame = alignment.offsets.removed(raw, self._layout, forecast.H)
        innovation = replace(frame, Z=frame.Z - frame.measure(forecast.H))
        floor = self.noise * frame.size
        excess, signal = energy(innovation.Z) - floor, max(energy(frame.Z) - floor, self.noise)
        predicted = excess < LOCKED * signal
        if self._has_changed(innovation, forecast, excess, signal):
            self.confirmed = False
            return aligner.restart(alignment if predicted else None).removed(
                raw, self._layout
            ), True
        aligner.accept(alignment, frame, forecast.H, self.noise)
        self.confirmed = predicted
        self._paths.free_phases |= self._paths.judges_phases and bool(alignment.shares.get("phase"))
        # A small turn counts against the paths, until the frames' phases have proved rough.
        smooth = self._paths.judges_phases and not self._paths.rough_phases
        turn = float(np.angle(frame.gain / self._fitted_gain)) * smooth
        own = abs(turn) < _SMALL_TURN
        scored = replace(frame, gain=frame.gain * np.exp(-1j * turn)) if own else frame
        self.scores.add(scored, found, self.noise, excess)
        return frame, False

    def _has_changed(
        self, innovation: Sounding, forecast: Forecast, excess: float, signal: float
    ) -> bool:
        gap = innovation.time - self._frames[-1].time > _LONG_GAP * self._step
        if gap and forecast.error > LOCKED * forecast.power:
            return True
        optimism = self.scores.calibrations["paths"].optimism
        if self._paths.has_lost_track(optimism) and self.scores.prefer_paths:
            return True
        size, exposure = innovation.size, innovation.exposure
        # Five deviations of the noise's energy, which is itself known to 5%; three times the
        # error, and the heavy tail of one in few dimensions; and more than was missed of late.
        allowed = self.noise * (5 * np.sqrt(size) + 8 + 0.05 * size)
        allowed += exposure * (3 * forecast.error + 10 * forecast.error_along)
        allowed += 4 * self.scores.missed * max(signal, exposure * forecast.power)
        variance = self.noise + 2 * exposure * forecast.error_along
        return bool(excess > allowed) or self._paths.is_surprised(innovation, variance)
