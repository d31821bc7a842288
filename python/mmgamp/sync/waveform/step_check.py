"""Channels at either end that hold a waveform at another time than the rest."""

import numpy as np
from scipy.special import gammainccinv

from ...dsp.correlator import Correlator
from ...dsp.oscillator import phasors
from ...dsp.sample_buffer import SampleBuffer
from ..lags import frames_in_step, lag_reach, occurrences, possible_lags
from ..matched_filter import Timing
from .fit import WaveformModel, templates_of

_FALSE_ALARM_RATE = 1e-12  # per sample, for a signal that fills half the band
_MISSING = 0.25  # of the best channel's share of its own power that the waveform explains
_ABSENT = 5.0  # times what the residual alone puts in a transmit channel's gains
_PRESENT = 100.0
_SIDELOBE = 0.2  # of a row's energy, where another row looks like it


class StepCheck:
    """Each missing channel is looked for once, and again only after it has been back."""

    def __init__(
        self, waveform: np.ndarray, model: WaveformModel, taps: int, channels: int
    ) -> None:
        self._waveform, self._model, self._taps = waveform, model, taps
        self._length, self.reach = waveform.shape[1], lag_reach(channels)
        self._sought = np.zeros(channels, bool), np.zeros(len(waveform), bool)
        # On a flat channel, the estimator follows a transmit channel by itself so far.
        self._followed = min(60, self._length // 4 - 2) if taps == 1 else taps
        self._fault = ""

    def missing(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Masks of the receive and the transmit channels that lack the waveform."""
        fitted, residual = (np.sum(abs(part) ** 2, axis=1) for part in self._model.split(samples))
        shares = fitted / (fitted + residual + 1e-30)
        chance = self._model.basis.shape[0] / self._model.basis.shape[1]
        receivers = shares - chance < _MISSING * (shares.max() - chance)
        contrasts = self._model.transmitter_energies(samples) / (
            residual.sum() / self._model.basis.shape[1] + 1e-9 * fitted.sum() / self._length + 1e-30
        )
        return receivers, (contrasts < _ABSENT) & (contrasts.max() > _PRESENT)

    def is_due(self, missing: tuple[np.ndarray, np.ndarray]) -> bool:
        new = any((now & ~sought).any() for now, sought in zip(missing, self._sought, strict=True))
        return new or bool(self._fault)

    def note(self, missing: tuple[np.ndarray, np.ndarray]) -> None:
        self._sought = missing

    def receive_lags(self, buffer: SampleBuffer, timing: Timing, missing: np.ndarray) -> np.ndarray:
        """The samples by which each channel is late; 0 where it is not found elsewhere."""
        lags, samples = np.zeros(len(missing), int), self._around(buffer, timing)
        templates = templates_of(self._waveform)
        if missing.any():
            in_step = self._in_step(templates, samples[~missing])
            for channel in np.flatnonzero(missing):
                lags[channel] = self._lag(self._occurrences(templates, samples[channel]), in_step)
        return lags

    def transmit_fault(self, buffer: SampleBuffer, timing: Timing, missing: np.ndarray) -> str:
        fault = ""
        if missing.any():
            samples = self._around(buffer, timing)
            here = samples[:, self.reach :][:, : self._length]
            loudest = samples[np.argmax(np.sum(abs(here) ** 2, axis=1))]
            in_step = self._in_step(templates_of(self._waveform[~missing]), loudest[None])
            for channel in np.flatnonzero(missing & self._waveform.any(axis=1))[:8]:
                row = templates_of(self._waveform[channel : channel + 1])
                lag = self._lag(self._occurrences(row, loudest), in_step)
                if abs(lag) > self._followed and not self._is_sidelobe(row[0], lag):
                    fault = (
                        f"transmit channel {channel} is {abs(lag)} samples "
                        f"{'late' if lag > 0 else 'early'}: start the transmit channels together"
                    )
                    break
        self._fault = fault and (self._fault or fault)  # later findings may be off by periods
        return self._fault

    def _around(self, buffer: SampleBuffer, timing: Timing) -> np.ndarray:
        samples = buffer.read(round(timing.start) - self.reach, 2 * self.reach + self._length)
        return samples * phasors(-timing.cfo * np.arange(samples.shape[1]))

    def _threshold(self, templates: np.ndarray) -> float:
        return min(2 * gammainccinv(len(templates), _FALSE_ALARM_RATE) / self._length, 0.5)

    def _occurrences(self, templates: np.ndarray, row: np.ndarray) -> np.ndarray:
        return occurrences(Correlator(templates), row, self._threshold(templates)) - self.reach

    def _in_step(self, templates: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return frames_in_step(Correlator(templates), rows, self._threshold(templates)) - self.reach

    def _lag(self, own: np.ndarray, in_step: np.ndarray) -> int:
        """Against the strongest tap of the channels in step, which follows the window's start."""
        inside = in_step[(in_step >= -1) & (in_step <= self._taps)]
        origin = int(inside[0]) if inside.size else 0
        return next(iter(possible_lags(own - origin, in_step - origin, self._taps // 2)), 0)

    def _is_sidelobe(self, row: np.ndarray, lag: int) -> bool:
        overlaps = []
        for shift in range(lag - self._taps, lag + self._taps + 1):
            if abs(shift) < self._length:
                moved = np.pad(row, self._length)[self._length - shift :][: self._length]
                overlaps.append(np.sum(abs(templates_of(self._waveform) @ moved.conj()) ** 2))
        return bool(max(overlaps, default=0) > _SIDELOBE)
