"""Finds each occurrence of any known waveform in a stream of samples."""

from dataclasses import replace

import numpy as np

from ...calibration.channel_gains import Calibrations, receive_delays
from ...dsp.correlator import Correlator, clutter_level, peaks, window_energy
from ...errors import MmgampError, require_count
from ...model.link import MAX_TAPS, Link
from ..detections import AlignedFrame, Rejection, Sighting
from ..detector import SWAPPED, StreamSearch
from ..echo_window import EchoWindow
from ..frame_check import MISFIT, energy, unexplained
from ..matched_filter import MatchedFilter, Timing
from .fit import WaveformModel, rough_cfos, stands_out, templates_of

DEFAULT_MAX_CFO = 0.012  # cycles per sample
MAX_WAVEFORM = 2**16
_MAX_MODEL = 2**24  # taps x tx x samples
_EXTRA_TAPS = 8  # tried on each side, to see whether the window misses echoes
_TIE = 5.0  # log odds within which two fits count as equal


class WaveformSearch(StreamSearch):
    """As Synchroniser, for a `waveform` (tx, n) at the recording's sample rate.

    A frame's `symbols` are the n samples from its `start`, less carrier offset and DC, so that
    symbols[:, k] = sum over l of taps[l] @ waveform[:, k - l]. The search's cost grows with
    `max_cfo` times the waveform's length.
    """

    def __init__(
        self,
        waveform: np.ndarray,
        channels: int,
        taps: int | None = None,
        max_cfo: float = DEFAULT_MAX_CFO,
        calibration: Calibrations = None,
    ) -> None:
        self._taps = require_count("taps", 1 if taps is None else taps, 1, MAX_TAPS)
        _check(waveform, self._taps, max_cfo)
        self._waveform, self._max_cfo = waveform, max_cfo
        self._length = length = waveform.shape[1]
        self._templates = templates_of(waveform)
        self._correlator = Correlator(self._templates)
        self._shifts = _frequency_shifts(self._templates, max_cfo, self._correlator.fft_size)
        self._single, self._model = WaveformModel(waveform, 1), WaveformModel(waveform, self._taps)
        wide = self._taps + 2 * _EXTRA_TAPS
        has_room = wide * (2 * len(waveform) + 1) <= length and wide * waveform.size <= _MAX_MODEL
        self._wide = WaveformModel(waveform, wide) if has_room else None
        self._window = EchoWindow(self._taps - 1)
        delays = receive_delays(calibration, channels)
        self._delays = delays - np.rint(delays)
        self._sampler = MatchedFilter(Link(sps=1))
        slack = length + wide + 2 * self._sampler.margin
        super().__init__(delays, slack, slack + 2 * length, length)

    def _strength(self, start: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        samples = self._buffer.read(start, count + self._length - 1)
        held = slice(max(self._buffer.first - start, 0), self._buffer.end - start)
        centred = np.zeros_like(samples)
        if samples[:, held].size:
            centred[:, held] = samples[:, held] - samples[:, held].mean(axis=1, keepdims=True)
        strength = self._correlator(centred, self._shifts)
        return strength, strength / window_energy(centred, self._length)

    def _propose(self, start: int, count: int) -> list[int]:
        radius = self._length - max(self._length // 16, min(self._taps, self._length // 2))
        strength, match = self._strength(start - radius, count + 2 * radius)
        level = min(clutter_level(match), 0.5, 24 * len(self._templates) / self._length)
        found = peaks(strength, match > level, radius)
        return [start - radius + index for index in found if 0 <= index - radius < count]

    def _examine(self, candidate: int) -> Sighting | None:
        if not self._stands_out(candidate):
            return None
        timing, ambiguous = self._strongest_tap(candidate)
        self._resume = candidate + self._length // 2
        if reason := self._damage(timing.start, timing.start + self._length):
            return Rejection(max(round(timing.start), 0), reason)
        timing = self._settle(timing)
        start, samples = round(timing.start), self._samples(timing)
        if reason := self._misfit(timing, samples):
            return Rejection(start, reason)
        if ambiguous:
            self.health.warn(
                "ambiguous",
                "these pilots fit several carrier offsets equally well, and the smallest is "
                "taken; set --max-cfo just above the true offset, or use random pilots",
            )
        fitted, left = (np.sum(abs(part) ** 2, axis=1) for part in self._model.split(samples))
        rank, length = self._model.basis.shape
        raw = self._buffer.read(start, self._length)
        self.health.note_frame(raw, fitted, left * rank / (length - rank))
        late, power = timing.start - start, energy(self._waveform) / self._length
        return AlignedFrame(samples, start, timing.cfo, 0.0, late, self._delays, power)

    def _stands_out(self, candidate: int) -> bool:
        samples = self._buffer.read(candidate, self._length)
        samples = samples - samples.mean(axis=1, keepdims=True)
        cfo = rough_cfos(samples, self._templates, self._max_cfo)[0]
        if stands_out(self._single.turned(samples, cfo), self._templates):
            return True
        if self._damage(candidate, candidate + self._length):
            return False
        if self._is_lone_burst(candidate):
            return True
        # No single echo may be clear enough, though together they explain most of the samples.
        for back in np.unique(np.arange(1, 8, 2) * self._taps // 8) if self._taps > 1 else ():
            samples = self._buffer.read(candidate - back, self._length)
            turned = self._model.turned(samples - samples.mean(axis=1, keepdims=True), cfo)
            most = unexplained(turned, self._model.basis).energy < 0.3 * energy(turned)
            if most and stands_out(turned, self._model.basis):
                return True
        return False

    def _is_lone_burst(self, candidate: int) -> bool:
        """Narrow pilots, such as rows of a DFT, differ from a tone only by starting and ending."""
        side = self._length // 4 + self._taps
        around = self._buffer.read(candidate - side, self._length + 2 * side)
        quiet = np.hstack([around[:, : self._length // 8], around[:, -self._length // 8 :]])
        burst = around[:, side:-side] - quiet.mean(axis=1, keepdims=True)
        if 10 * quiet.var(axis=1).sum() * self._length >= energy(burst):
            return False
        cfo = rough_cfos(burst, self._templates, self._max_cfo)[0]
        return self._single.residual(burst, cfo).energy < 0.15 * energy(burst)

    def _samples(self, timing: Timing, early: int = 0) -> np.ndarray:
        return self._sampler.symbols(self._buffer, timing, -early, self._length - early)

    def _strongest_tap(self, candidate: int) -> tuple[Timing, bool]:
        """The best time and offset nearby, and whether another offset fits as well.

        Chirps and tones can trade one for the other, so each near-equal peak is refined.
        """
        reach = min(int(self._max_cfo * self._length) + 1, self._length // 2)
        strength = self._strength(candidate - reach, 2 * reach + 1)[0]
        lags = [lag for lag in np.argsort(-strength)[:8] if strength[lag] >= 0.7 * strength.max()]
        still = Timing(
            0, self._delays, np.zeros(self.channels, np.complex64), pivot=self._length / 2
        )
        fits = []
        for start in candidate - reach + np.array(lags):
            samples = self._samples(replace(still, start=start))
            centred = samples - samples.mean(axis=1, keepdims=True)
            for cfo in rough_cfos(centred, self._templates, self._max_cfo):
                dc = self._single.dc(samples, cfo)
                clean = samples - dc[:, None]
                if self._max_cfo:
                    cfo = self._single.refine_cfo(clean, cfo, 0.25 / self._length)
                left = self._single.residual(clean, cfo)
                fit = energy(clean) - left.energy
                fits.append((fit, left.variance, replace(still, start=start, dc=dc, cfo=cfo)))
        best, noise, _ = max(fits, key=lambda fit: fit[0])
        equal = [timing for fit, _, timing in fits if best - fit <= _TIE * noise + 1e-5 * best]
        ambiguous = np.ptp([timing.cfo for timing in equal]) > 0.5 / self._length
        return min(equal, key=lambda timing: abs(timing.cfo)), bool(ambiguous)

    def _settle(self, timing: Timing) -> Timing:
        """Place the taps, or time a flat channel between samples; then refit offset and DC."""
        from scipy.optimize import minimize_scalar

        def left(early: float) -> float:
            moved = replace(timing, start=timing.start - early)
            return self._model.residual(self._samples(moved)).energy

        if self._taps == 1:
            early = minimize_scalar(
                left, bounds=(-1, 1), method="bounded", options={"xatol": 2e-3}
            ).x
        else:
            around = self._sampler.symbols(self._buffer, timing, 1 - self._taps, self._length)
            early = self._window.place(
                lambda back: self._model.residual(
                    around[:, self._taps - 1 - back :][:, : self._length]
                )
            )
        timing = replace(timing, start=timing.start - early)
        raw = self._samples(replace(timing, cfo=0.0, dc=0 * timing.dc))
        for _ in range(2):
            dc = self._model.dc(raw, timing.cfo)
            cfo = timing.cfo
            if self._max_cfo:
                cfo = self._model.refine_cfo(raw - dc[:, None], cfo, 0.5 / self._length)
            timing = replace(timing, cfo=cfo, dc=dc)
        return timing

    def _misfit(self, timing: Timing, samples: np.ndarray) -> str:
        partial = "only part of the waveform fits: an overflow, a similar signal, or too few taps"
        if self._wide is not None:
            earlier = self._samples(timing, _EXTRA_TAPS)
            if self._wide.is_broken(earlier):
                return partial
            excess = self._model.residual(samples).excess(self._wide.residual(earlier))
            if excess > MISFIT * energy(samples) / samples.size:
                return f"the channel has echoes beyond {self._taps} tap(s); raise --taps"
        return partial if self._model.is_broken(samples) else ""

    def _suspect(self, excerpt: np.ndarray) -> str:
        def found(samples: np.ndarray, max_cfo: float) -> bool:
            search = WaveformSearch(self._waveform, self.channels, self._taps, max_cfo)
            return search._finds_any(samples)

        if found(excerpt.conj(), self._max_cfo):
            return SWAPPED
        if self._length <= 2048 and self._max_cfo < 0.1 and found(excerpt, 0.1):
            return f"the carrier is off by over {self._max_cfo:g} cycles a sample; raise --max-cfo"
        return ""


def _frequency_shifts(templates: np.ndarray, max_cfo: float, fft_size: int) -> range:
    """FFT bins close enough that no antenna's part of the waveform loses over 1 dB."""
    active = abs(templates) > 1e-3 * abs(templates).max()
    span = max(int(np.ptp(np.flatnonzero(row))) + 1 for row in active)
    step = max(fft_size // (2 * span), 1)
    reach = step * round(max_cfo * fft_size / step)
    return range(-reach, reach + 1, step)


def _check(waveform: np.ndarray, taps: int, max_cfo: float) -> None:
    if not 0 <= max_cfo <= 0.5:
        raise MmgampError(f"max_cfo is {max_cfo}; give 0 to 0.5 cycles per sample")
    if waveform.ndim != 2 or not np.isfinite(waveform).all() or not waveform.any():
        raise MmgampError(
            f"the pilots (shape {waveform.shape}) must be (tx, samples), finite and not all zero"
        )
    tx, length = waveform.shape
    if length > MAX_WAVEFORM or taps * waveform.size > _MAX_MODEL or taps * tx > 2048:
        raise MmgampError(
            f"{tx} x {length} pilots with {taps} tap(s) pass the limits ({MAX_WAVEFORM} samples, "
            "taps x tx 2048, taps x tx x samples 2^24); give one period, or fewer taps"
        )
    needed = max(taps * tx + taps + 7, 2 * tx, 16)
    if length < needed:
        raise MmgampError(
            f"{length} samples of pilots from {tx} antenna(s) through {taps} tap(s) fit almost "
            f"anything, so they cannot be found; give at least {needed} as (tx, samples), "
            "use fewer taps, or send frames from `gr-mmgamp waveform` and use --link"
        )
