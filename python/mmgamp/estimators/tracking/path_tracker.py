"""Follows paths through time: their birth, drift, blockage and death."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..measurement.operators import energy
from ..result import no_paths
from .births import description_length, from_strongest_path, grown, highest_peak
from .geometry import Clock, Geometry
from .identities import Identities
from .unseen import unseen_error
from .path_filter import Forecast, PathFilter
from .phases import PhaseTrend
from .scatter import Scatter, is_rich
from .sounding import Sounding, Window, power
from .window_fit import Paths, WindowFit, refined

_MOST_FRAMES, _FEWEST_FRAMES = 48, 6
_MOST_SAMPLES = 1 << 17  # in a window of more than _LEAST_CAP frames
_LEAST_CAP = 16
_FRESH_STARTS = (2, 4, 6, 8, 12, 16, 20, 24, 28, 32, 40, 48)  # frames since the start
_RETRY_FRAMES = 128  # between fresh starts while the paths explain little
_SPARSE = 0.04  # degrees of freedom per measurement, beyond which a window is not shortened
_SURPRISE = 14.0  # nats above ln(cells): a false restart in about 100,000 frames
_ALL_ROUNDS = 20
_FREE_PHASE_SAMPLES = 16  # in a frame: with fewer, a phase of its own explains too much
_MISSED_RAYS = 1.4  # the error over the Cramér-Rao bound, on the paper's clustered channel
_ANCHOR_LOSS = 0.25  # of what was known of a path's coordinates survives a change, or a refit


class PathTracker:
    """A Kalman filter takes each frame, and every few frames the window is fitted anew.

    That fit undoes the filter's linearisation, finds new paths, drops dead ones and forgets old
    frames. The window shortens while paths drift faster than a long one allows.
    """

    def __init__(self, geometry: Geometry) -> None:
        self._geometry, self._identities = geometry, Identities(geometry)
        self._filter: PathFilter | None = None
        self._scatter: Scatter | None = None
        self._paths = Paths.new(np.zeros((0, geometry.width)), np.zeros(0))
        self._length, self._age, self._due, self._confirmed = _MOST_FRAMES, 0, 0, 0
        self._locked = 0  # frames in a row that were predicted
        self.free_phases = self.rough_phases = self._drifts = False
        self.noise = 1.0
        self._latest, self._step, self.unseen = 0.0, 1.0, 0.0

    @property
    def found(self) -> bool:
        return self._filter is not None

    @property
    def rich(self) -> bool:
        return self._scatter is not None

    def restart(self) -> None:
        """After a sudden change, keep only where the paths were and how they turned."""
        if self._filter is not None:
            paths, precision = self._filter.paths, _ANCHOR_LOSS / self._filter.variances()
            strength = np.maximum(paths.strength, paths.strength.mean())
            self._paths = replace(paths, anchor=paths.theta, precision=precision, strength=strength)
        self._filter, self._age, self._due, self._length = None, 0, 0, _MOST_FRAMES

    def update(
        self,
        frames: list[Sounding],
        dtype: type,
        step: float,
        noise: float,
        noise_known: bool,
        locked: bool,
        optimism: float,
    ) -> np.ndarray | None:
        """Take the last of this scene's `frames`. Returns phasors, if they are to turn.

        locked: whether the last frames were predicted. optimism: their errors over the expected.
        """
        self._age, self._due = self._age + 1, self._due - 1
        self._latest, self._step = frames[-1].time, step
        self._locked = self._locked + 1 if locked else 0
        self._length = min(self._length, self._longest(frames[-1]))
        drifting = self._locked >= _FEWEST_FRAMES and optimism > (3 if self.rich else 1.6)
        if drifting and self._filter is not None:
            self._due = min(self._due, 2)
            if self._due <= 0:
                fewest = max(_FEWEST_FRAMES, int(self._filter.dof / (_SPARSE * frames[-1].size)))
                self._shorten(len(frames), fewest)
        recent = frames[-self._length :]
        if self._due > 0 and self._age not in _FRESH_STARTS:
            if self._filter is not None:
                self._filter.update(frames[-1])
                if self._scatter is not None:
                    self._scatter.update(Window(recent, dtype, step), self._filter.paths)
            return None
        window = Window(recent, dtype, step)
        least_noise = noise if noise_known else 1e-9 * energy(window.Z) / window.size
        fit = self._refit(window, recent, noise, least_noise)
        turns = np.ones(len(frames), complex)
        if fit.free_phases and len(fit.paths):
            fit, turns = self._with_steady_phase(fit, frames)
        turns[-len(window) :] = np.exp(1j * np.angle(fit.window.gains / window.gains))
        self._adopt(fit, noise if noise_known else fit.noise, noise_known)
        full = len(recent) == self._length
        self._due = max(1, len(recent) // (4 if full else 8))
        return turns

    def _refit(
        self, window: Window, recent: list[Sounding], noise: float, least_noise: float
    ) -> WindowFit:
        paths = self._paths if self._filter is None else self._filter.paths
        if self._age > 2:  # the window now tells more than the memory of the last scene
            faded = paths.precision * _ANCHOR_LOSS * (self._age < 8)
            paths = replace(paths, precision=faded)
        clock, may_turn = (
            Clock.of(window.times, window.step),
            recent[-1].size >= _FREE_PHASE_SAMPLES,
        )
        free = self.free_phases and may_turn and len(window) > 1
        fit = WindowFit(self._geometry, window, clock, paths, max(noise, least_noise), free)
        if self._age == 1 and fit.rss - noise * window.size > 0.5 * (
            energy(window.Z) - noise * window.size
        ):
            fit, self._confirmed = fit.of(paths[:0]), 0
        fit = refined(fit, 3)
        if not self._locked:
            self._length = min(self._length + 1, _MOST_FRAMES)
        elif len(fit.paths) and min(len(window), self._locked + 2) >= _FEWEST_FRAMES:
            self._adapt_length(fit, recent)
        fit = grown(fit, least_noise, _ALL_ROUNDS if self._age == 1 else 2)
        lost = not self._locked
        starting = self._age in _FRESH_STARTS and (lost or self._confirmed < 1)
        if starting or (lost and self._age % _RETRY_FRAMES < len(window) // 4 < self._age // 8):
            fit = self._best_start(fit, window, least_noise, may_turn)
        return refined(fit, 2)

    def _best_start(
        self, fit: WindowFit, window: Window, least_noise: float, may_turn: bool
    ) -> WindowFit:
        """A few frames of few pilots can lock on wrong paths or phases: search afresh."""
        fits = [fit]
        for free in (False, True)[: 1 + may_turn]:
            empty = WindowFit(self._geometry, window, fit.clock, fit.paths[:0], fit.noise, free)
            if not free:
                empty = empty.turned(abs(window.gains) / window.gains, empty.paths)
            fits.append(
                grown(from_strongest_path(empty) if free else empty, least_noise, _ALL_ROUNDS)
            )
        lengths = [description_length(other, least_noise) for other in fits]
        best = fits[int(np.argmin(lengths))]
        predictable = fit.dof < 0.1 * window.size
        agreed = lengths[0] - min(lengths) < 0.5 * fit.dof and predictable
        self._confirmed = self._confirmed + 1 if agreed else 0
        return best

    def _shorten(self, frames: int, fewest: int) -> None:
        frames = min(frames, self._length)
        if frames > fewest:
            self._length, self._drifts = max(int(0.75 * frames), fewest), True

    def _adapt_length(self, fit: WindowFit, recent: list[Sounding]) -> None:
        """Refitting the newer half gains dof / 2 noise variances on steady paths, more on drifting.

        Beyond twice that, a shorter window would lose less by noise than it wins in bias.
        """
        half = Window(recent[len(recent) // 2 :], fit.window.dtype, fit.window.step)
        half.gains = fit.window.gains[-len(half) :]
        clock = Clock.of(half.times, half.step)
        short = WindowFit(self._geometry, half, clock, fit.paths, fit.noise, False)
        gained = energy(fit.residual[-len(half) :]) - short.rss + short.step(1e-4)[1]
        excess = gained / max(fit.noise, fit.residual_var) - 2 * np.sqrt(fit.dof)
        # Scatter, which a long window resolves better, also shows as drift.
        if excess > (2.5 if self.rich else 1) * fit.dof and fit.dof < _SPARSE * fit.window.size:
            self._shorten(len(recent), _FEWEST_FRAMES)
        elif excess < 0.6 * fit.dof and len(recent) == self._length:
            self._length = min(self._length + max(self._length // 6, 1), _MOST_FRAMES)
            self._drifts &= self._length < self._longest(recent[-1])

    @staticmethod
    def _longest(frame: Sounding) -> int:
        return min(max(_MOST_SAMPLES // frame.size, _LEAST_CAP), _MOST_FRAMES)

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
            self._shorten(len(window), _FEWEST_FRAMES)
        turns = np.exp(-1j * (2 * np.pi * rate * times + trend.offset))
        change = turns[-len(window) :] if trend.rough else abs(window.gains) / window.gains
        theta[:, -1] += rate
        fit.free_phases = trend.rough
        anchor = fit.paths.anchor + theta - fit.paths.theta
        return fit.turned(change, replace(fit.paths, theta=theta, anchor=anchor)), turns

    def _adopt(self, fit: WindowFit, noise: float, noise_known: bool) -> None:
        self.unseen = unseen_error(fit) if len(fit.paths) else 0.0
        fit.paths = self._paths = self._identities.assigned(fit.paths, fit.clock)
        self.free_phases = self.rough_phases = fit.free_phases
        self.noise = noise
        self._filter = PathFilter(fit) if len(fit.paths) else None
        self._scatter = None
        if len(fit.paths) and is_rich(fit):
            self._scatter = Scatter(fit, noise, noise_known)
            self.noise = self._scatter.noise

    def is_surprised(self, missed: Sounding, variance: float) -> bool:
        """Whether a frame's innovation holds a path, born or blocked, that is worth a restart.

        A restart costs a noise variance for each path, to find its gain again.
        """
        if self._filter is None or self._locked < 2:
            return False
        window, none = Window([missed], np.complex64), self._paths[:0]
        empty = WindowFit(self._geometry, window, Clock(0.0, 1.0), none, variance, False)
        peak, cells = highest_peak(empty)
        return bool(peak > variance * max(np.log(cells) + _SURPRISE, len(self._paths)))

    def channel(self, time: float) -> np.ndarray:
        """H on every subcarrier."""
        source = self._scatter or self._filter
        assert source is not None
        return source.channel(time, every=True)

    def forecast(self, time: float) -> Forecast:
        assert self._filter is not None
        forecast = self._filter.forecast(time)
        H, error = forecast.H, _MISSED_RAYS * forecast.error
        if self._drifts:  # the window's length balances a bias, which grows faster, against noise
            error *= 1 + (1 + 2 * abs(time - self._latest) / (self._length * self._step)) ** 2 / 2
        # The bound grows without limit, but paths at wrong phases only double the energy.
        error = float(-2 * forecast.power * np.expm1(-error / (2 * forecast.power)))
        if self._scatter is not None:
            H, error = self._scatter.channel(time), max(error, self._scatter.error(time))
        return Forecast(H, error, forecast.error_along * error / forecast.error, forecast.power)

    def table(self, time: float) -> np.ndarray:
        return no_paths() if self._filter is None else self._filter.table(time)
