"""From a candidate to the exact time, carrier offset and drift of a known waveform."""

import numpy as np

from ...dsp.correlator import Correlator
from ...dsp.sample_buffer import SampleBuffer
from ...model.link import Link
from ..echo_window import EchoWindow
from ..matched_filter import MatchedFilter, Timing
from ..residuals import energy, unexplained
from .fit import WaveformModel, rough_cfos, stands_out, templates_of

_TIE = 5.0  # log odds within which two fits count as equal
_RIVALS = 8  # lags that are refined, of those within 1.5 dB of the best
_MAX_DRIFT = 2e-3


class WaveformAligner:
    """`delays` are the fractions of a sample in the channels' calibrated delays.

    A `view` is the samples as they came, or a copy with interference suppressed.
    """

    def __init__(self, waveform: np.ndarray, taps: int, delays: np.ndarray) -> None:
        self._taps, self._length, self._delays = taps, waveform.shape[1], delays
        self._templates = templates_of(waveform)
        self._single = WaveformModel(waveform, 1)
        self.model = self._single if taps == 1 else WaveformModel(waveform, taps)
        self._window = EchoWindow(taps - 1)
        self._sampler = MatchedFilter(Link(sps=1))
        self.margin = self._sampler.margin + int(_MAX_DRIFT * self._length)

    def correlate(
        self, correlator: Correlator, view: SampleBuffer, start: int, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The correlation's power at `count` starts, and its share of the energy there."""
        samples = view.read(start, count + self._length - 1).copy()
        held = slice(max(view.first - start, 0), max(view.end - start, 0))
        if samples[:, held].size:  # DC would make a step at the stream's edges
            samples[:, held] -= samples[:, held].mean(axis=1, keepdims=True)
        strength, energies = correlator(samples)
        return strength, strength / energies

    def samples(self, view: SampleBuffer, timing: Timing) -> np.ndarray:
        return self._sampler.symbols(view, timing, 0, self._length)

    def is_broken(self, view: SampleBuffer, timing: Timing) -> bool:
        return self.model.is_broken(self.samples(view, timing))

    def stands_out(self, view: SampleBuffer, candidate: int, max_cfo: float, whole: bool) -> bool:
        """Is the waveform there beyond chance? `whole`: no gap or edge cuts it."""
        samples = view.read(candidate, self._length)
        samples = samples - samples.mean(axis=1, keepdims=True)
        cfo = rough_cfos(samples, self._templates, max_cfo)[0]
        if stands_out(self._single.turned(samples, cfo), self._templates):
            return True
        if not whole:
            return False
        if self._is_lone_burst(view, candidate, max_cfo):
            return True
        # No single echo may be clear enough, though together they explain most of the samples.
        for back in np.unique(np.arange(1, 8, 2) * self._taps // 8) if self._taps > 1 else ():
            samples = view.read(candidate - back, self._length)
            turned = self.model.turned(samples - samples.mean(axis=1, keepdims=True), cfo)
            most = unexplained(turned, self.model.basis).energy < 0.3 * energy(turned)
            if most and stands_out(turned, self.model.basis):
                return True
        return False

    def strongest_tap(
        self, view: SampleBuffer, candidate: int, correlators: list[Correlator], max_cfo: float
    ) -> tuple[Timing, bool]:
        """The best time and offset nearby, and whether another offset fits as well.

        Chirps and tones can trade one for the other, so each near-equal peak is refined.
        """
        reach = min(int(max_cfo * self._length) + 1, self._length // 2)
        lags: set[int] = set()
        for correlator in correlators:
            strength = self.correlate(correlator, view, candidate - reach, 2 * reach + 1)[0]
            best = np.argsort(-strength)[:_RIVALS]
            lags.update(best[strength[best] >= 0.7 * strength.max()].tolist())
        dc = np.zeros(len(self._delays), np.complex64)
        still = Timing(0, self._delays, dc, pivot=self._length / 2)
        fits = []
        for start in sorted(candidate - reach + lag for lag in lags):
            samples = self.samples(view, still._replace(start=start))
            centred = samples - samples.mean(axis=1, keepdims=True)
            for cfo in rough_cfos(centred, self._templates, max_cfo).tolist():
                dc = self._single.dc(samples, cfo)
                clean = samples - dc[:, None]
                if max_cfo:
                    cfo = self._single.refine_cfo(clean, cfo, 0.25 / self._length)
                residual = self._single.residual(clean, cfo)
                timing = still._replace(start=start, dc=dc, cfo=cfo)
                fits.append((energy(clean) - residual.energy, residual, timing))
        top, least, found = max(fits, key=lambda fit: fit[0])
        equal = []
        for _, residual, timing in fits:
            other_noise = 4 * np.sqrt(len(self._delays) * abs(timing.start - found.start))
            if residual.energy - least.energy <= (_TIE + other_noise) * least.variance + 1e-5 * top:
                equal.append(timing)
        ambiguous = np.ptp([timing.cfo for timing in equal]) > 0.5 / self._length
        return min(equal, key=lambda timing: abs(timing.cfo)), bool(ambiguous)

    def settle(self, view: SampleBuffer, timing: Timing, offset: bool) -> Timing:
        """Place the taps, or time a flat channel between samples; then refit the rest."""
        timing = self._refit(view, self._place(view, timing), offset)
        for _ in range(4):
            step = self.model.drift(self.samples(view, timing))
            if not step or abs(timing.drift + step) > _MAX_DRIFT:
                break
            start = timing.start - step * timing.pivot
            timing = timing._replace(start=start, drift=timing.drift + step)
            timing = self._place(view, timing) if self._taps == 1 else timing
        return self._refit(view, timing, offset) if timing.drift else timing

    def in_raw_samples(self, buffer: SampleBuffer, timing: Timing) -> Timing:
        """The timing with the DC of other samples than it was measured in."""
        return self._refit(buffer, timing, offset=False)

    def _place(self, view: SampleBuffer, timing: Timing) -> Timing:
        from scipy.optimize import minimize_scalar

        def residual(early: float) -> float:
            moved = timing._replace(start=timing.start - early)
            return self.model.residual(self.samples(view, moved)).energy

        if self._taps == 1:
            options = {"xatol": 2e-4}
            early = minimize_scalar(residual, bounds=(-1, 1), method="bounded", options=options).x
        else:
            around = self._sampler.symbols(view, timing, 1 - self._taps, self._length)
            early = self._window.place(
                lambda back: self.model.residual(
                    around[:, self._taps - 1 - back :][:, : self._length]
                )
            )
        return timing._replace(start=timing.start - float(early))

    def _refit(self, view: SampleBuffer, timing: Timing, offset: bool) -> Timing:
        """DC and the carrier offset in turn, as each spoils the other's fit."""
        raw = self.samples(view, timing._replace(cfo=0.0, dc=0 * timing.dc))
        cfo = timing.cfo * (1 + timing.drift)
        for _ in range(2):
            dc = self.model.dc(raw, cfo)
            if offset:
                cfo = self.model.refine_cfo(raw - dc[:, None], cfo, 0.5 / self._length)
        return timing._replace(cfo=cfo / (1 + timing.drift), dc=dc)

    def _is_lone_burst(self, view: SampleBuffer, candidate: int, max_cfo: float) -> bool:
        """Narrow pilots, such as rows of a DFT, differ from a tone only by starting and ending."""
        side = self._length // 4 + self._taps
        around = view.read(candidate - side, self._length + 2 * side)
        quiet = np.hstack([around[:, : self._length // 8], around[:, -self._length // 8 :]])
        burst = around[:, side:-side] - quiet.mean(axis=1, keepdims=True)
        if 10 * quiet.var(axis=1).sum() * self._length >= energy(burst):
            return False
        cfo = rough_cfos(burst, self._templates, max_cfo)[0]
        return self._single.residual(burst, cfo).energy < 0.15 * energy(burst)
