"""Follows paths through time: their birth, drift, blockage and death."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..measurement.operators import energy
from .acquisition import best_start
from .births import ALL_ROUNDS, MAX_PATHS, grown
from .forecast import Forecast
from .geometry import Clock, Geometry
from .identities import Identities
from .path_filter import PathFilter
from .phases import PhaseTrend
from .scatter import Scatter, is_rich
from .sounding import Conditions, Sounding, Window, power
from .spectrum import cell_count, highest_peak
from .unseen import unseen_error
from .window_fit import Paths, WindowFit, refined
from .window_length import FEWEST_FRAMES, MOST_FRAMES, WindowLength

_FRESH_STARTS = (2, 4, 6, 8, 12, 16, 20, 24, 28, 32, 40, 48)  # frames into a scene
_RETRY_FRAMES = 128  # between later ones, while nothing is predicted
_LONGEST_REST = 32  # frames between fits
_SURPRISE = 14.0  # nats above ln(cells): a false restart in about 100,000 frames
_FREE_PHASE_SAMPLES = 16  # in a frame: with fewer, a phase of its own explains too much
_MISSED_RAYS = 1.4  # the error over the Cramér-Rao bound, on the paper's clustered channel
_ANCHOR_LOSS = 0.25  # of what was known of a path's coordinates survives a change, or a refit
_ANCHORED_FRAMES = 8
_FEW_PATHS = 24
_LOST = 5.0  # innovations over the expected, at which paths that were followed are given up
_RESIDUAL_FLOOR = 1e-9  # of the samples' power: below it paths would only patch one another


class PathTracker:
    """A Kalman filter takes each frame, and every few frames the window is fitted anew.

    That fit undoes the filter's linearisation, finds new paths, drops dead ones and forgets old
    frames. free_phases: the next fit gives each frame a phase. rough_phases: the last one had to.
    unseen: the energy of the error that repeating pilots cannot show.
    """

    def __init__(self, geometry: Geometry) -> None:
        self._geometry, self._identities = geometry, Identities(geometry)
        self._paths = Paths.new(np.zeros((0, geometry.width)), np.zeros(0))
        self._filter: PathFilter | None = None
        self.free_phases = self.rough_phases = self._acquired = self._drifting = self._roomy = False
        self.noise, self.unseen, self._latest, self._step = 1.0, 0.0, 0.0, 1.0
        self.restart()

    @property
    def found(self) -> bool:
        return self._filter is not None

    @property
    def rich(self) -> bool:
        return self._scatter is not None

    @property
    def judges_phases(self) -> bool:
        """Whether its fits tell the radios' phases from the channel's."""
        return self.found and self._roomy

    def refit_next(self) -> None:
        self._due = 0

    def restart(self) -> None:
        """After a sudden change, keep only where the paths were and how they turned."""
        if self._filter is not None:
            paths, precision = self._filter.paths, _ANCHOR_LOSS / self._filter.variances()
            strength = np.maximum(paths.strength, paths.strength.mean())
            self._paths = replace(paths, anchor=paths.theta, precision=precision, strength=strength)
        self._scatter: Scatter | None = None
        self._filter, self._length = None, WindowLength()
        self._age = self._due = self._searched = self._predicted = self._followed = 0
        self._hopeless = False

    def update(
        self, frames: list[Sounding], now: Conditions, locked: bool, optimism: float
    ) -> np.ndarray | None:
        """Take the last of this scene's `frames`. Returns phasors, if they are to turn.

        locked: whether the last frames were predicted. optimism: their errors over the expected.
        """
        if not self._geometry.has_paths:
            return None
        self._age, self._due = self._age + 1, self._due - 1
        self._latest, self._step = frames[-1].time, now.step
        self._predicted = self._predicted + 1 if locked else 0
        self._followed += locked and optimism < 2
        self._length.limit_for(frames[-1])
        self._roomy = frames[-1].size >= _FREE_PHASE_SAMPLES
        # With few pilots, wrong paths also predict worse than they expect to, as drifting ones do.
        self._acquired |= self._age > MOST_FRAMES or (self._predicted > 2 and optimism < 1.3)
        # Scatter wants a long window; a shortened one already allows for some drift.
        self._drifting = self._acquired and optimism > (
            3 if self.rich else 1.2 if self._length.shortened else 1.6
        )
        if self._drifting and self._predicted >= FEWEST_FRAMES and self._filter is not None:
            self._due = min(self._due, max(2, self._length.frames // 8))
            if self._due <= 0:
                self._length.shorten(frames, self._filter.dof)
        held = frames[-self._length.frames :]
        if self._due <= 0 or self._search_is_due:
            turns = self._refit(frames, held, now)
            return turns if self._roomy else None
        if self._filter is not None:
            self._filter.update(frames[-1])
            if self._scatter is not None:
                self._scatter.update(now.window(held), self._filter.paths)
        return None

    @property
    def _search_is_due(self) -> bool:
        if self._predicted and self._acquired:
            return False
        overdue = not self._predicted and self._age >= self._searched + _RETRY_FRAMES
        return overdue or self._age in _FRESH_STARTS[:: 3 if self._hopeless else 1]

    def _refit(self, frames: list[Sounding], held: list[Sounding], now: Conditions) -> np.ndarray:
        window, before = now.window(held), len(self._paths)
        least_noise = max(now.noise * now.noise_known, _RESIDUAL_FLOOR * power(window.Z).mean())
        may_turn = self._roomy and len(held) > 1
        # Frames that each show the whole channel clearly, and yet are not predicted, hold no paths
        # that last. A few are still looked for, now and then.
        clear = held[-1].pilots.complete and held[-1].combiner is None
        clear &= bool(energy(window.Z) > 2 * now.noise * window.size)
        self._hopeless = not self._predicted and self._age > (3 if clear else MOST_FRAMES)
        most = _FEW_PATHS if self._hopeless and clear else MAX_PATHS
        fit = refined(self._first_fit(window, max(now.noise, least_noise), may_turn, most), 3)
        if not self._predicted or (self.rich and not self._drifting):
            self._length.lengthen()
        elif self._acquired and not self.rich and len(fit.paths) and len(held) >= FEWEST_FRAMES:
            self._length.adapt(fit, held)
        fit = grown(fit, least_noise, ALL_ROUNDS if self._age == 1 else 2, most)
        if self._search_is_due:
            fit, held_up = best_start(fit, window, least_noise, may_turn, most)
            self._acquired = held_up and clear
            self._searched = self._age
        fit, turns = refined(fit, 2), np.ones(len(frames), complex)
        if fit.free_phases and len(fit.paths):
            fit, turns = self._with_steady_phase(fit, frames)
        turns[-len(held) :] = np.exp(1j * np.angle(fit.window.gains / window.gains))
        self._adopt(fit, now)
        self._due = max(1, len(held) // (4 if len(frames) > len(held) else 8))
        steady = abs(len(fit.paths) - before) <= before / 10 and self._predicted > len(held)
        if self._hopeless or (steady and not (self._length.shortened or self.rich)):
            self._due = min(len(held), _LONGEST_REST)
        return turns

    def _first_fit(self, window: Window, noise: float, may_turn: bool, most: int) -> WindowFit:
        paths = self._paths if self._filter is None else self._filter.paths
        paths = paths[np.argsort(-paths.strength)[:most]]
        if self._age > 2:  # the window begins to tell more than the memory of the last scene
            kept = _ANCHOR_LOSS * (self._age < _ANCHORED_FRAMES)
            paths = replace(paths, precision=kept * paths.precision)
        clock, free = Clock.of(window.times, window.step), self.free_phases and may_turn
        fit = WindowFit(self._geometry, window, clock, paths, noise, free)
        if self._age == 1 and 2 * fit.rss > energy(window.Z) + noise * window.size:
            self._acquired = False  # the old paths explain under half of the signal
            return fit.of(paths[:0])
        if self._age > 1 and paths.precision[:, -1].any():  # the change may have been one of speed
            angles = np.arange(self._geometry.width) < self._geometry.width - 1
            freed = refined(fit.of(replace(paths, precision=paths.precision * angles)), 4)
            if fit.rss - freed.rss > (4 * len(paths) + 10) * noise:
                return freed
        return fit

    def _with_steady_phase(
        self, fit: WindowFit, frames: list[Sounding]
    ) -> tuple[WindowFit, np.ndarray]:
        """Move a steady turn of the frames' phases into the Dopplers.

        Phases that then change smoothly were the channel's own. Where they have no steady turn,
        Doppler is relative: its mean, weighted by power, is set to zero.
        """
        window, theta = fit.window, fit.paths.theta.copy()
        times = np.array([frame.time for frame in frames]) - fit.clock.origin
        precisions = 2 * power(window.Z - fit.residual).sum(axis=(1, 2, 3)) / fit.noise + 1
        trend = PhaseTrend.of(window.gains, times[-len(window) :], window.step, precisions)
        rate = trend.rate
        if rate is None:
            rate = -np.average(theta[:, -1], weights=power(fit.gains))
        if trend.curved:
            self._length.shorten(frames, fit.dof)
        turns = np.exp(-1j * (2 * np.pi * rate * times + trend.offset))
        change = turns[-len(window) :] if trend.rough else abs(window.gains) / window.gains
        theta[:, -1] += rate
        fit.free_phases = trend.rough
        anchor = fit.paths.anchor + theta - fit.paths.theta
        return fit.turned(change, replace(fit.paths, theta=theta, anchor=anchor)), turns

    def _adopt(self, fit: WindowFit, now: Conditions) -> None:
        fit.paths = self._paths = self._identities.assigned(fit.paths, fit.clock)
        self.free_phases = self.rough_phases = fit.free_phases
        self.noise = now.noise if now.noise_known else fit.noise
        was_rich = self.rich
        self._filter, self._scatter, self.unseen = None, None, 0.0
        if len(fit.paths):
            self._filter, self.unseen = PathFilter(fit), unseen_error(fit)
            if is_rich(fit, was_rich) and not self._hopeless:
                self._scatter = Scatter(fit, self.noise, now.noise_known)
                self.noise = self._scatter.noise

    def has_lost_track(self, optimism: float) -> bool:
        """A change of speed shows in no single frame, but soon spoils the whole window."""
        return self._followed >= FEWEST_FRAMES and optimism > _LOST

    def is_surprised(self, innovation: Sounding, variance: float) -> bool:
        """Whether a frame's innovation holds a path, born or blocked, that is worth a restart.

        A restart costs a noise variance for each path, to find its gain again.
        """
        if self._filter is None or self._predicted < 2:
            return False
        window, none = Window([innovation], np.complex64), self._paths[:0]
        empty = WindowFit(self._geometry, window, Clock(0.0, 1.0), none, variance, False)
        threshold = max(np.log(cell_count(empty)) + _SURPRISE, len(self._paths))
        return bool(highest_peak(empty) > variance * threshold)

    def channel(self, time: float) -> np.ndarray:
        """H on every subcarrier."""
        source = self._scatter or self._filter
        assert source is not None
        return source.channel(time, every=True)

    def _drift_factor(self, time: float) -> float:
        """A shortened window balances the noise against a bias, which grows faster ahead."""
        ahead = abs(time - self._latest) / (self._length.frames * self._step)
        return 1 + self._length.shortened * (1 + 2 * ahead) ** 2

    def forecast(self, time: float) -> Forecast:
        assert self._filter is not None
        forecast = self._filter.forecast(time)
        error = _MISSED_RAYS * self._drift_factor(time) * forecast.error
        # The bound grows without limit, but paths at wrong phases only double the energy.
        error = float(-2 * forecast.power * np.expm1(-error / (2 * forecast.power)))
        if self._scatter is None:
            return forecast.with_error(error)
        forecast = replace(forecast, H=self._scatter.channel(time))
        return forecast.with_error(max(error, self._scatter.error(time)))

    def table(self, time: float, optimism: float) -> np.ndarray:
        assert self._filter is not None
        return self._filter.table(time, optimism * self._drift_factor(time))
