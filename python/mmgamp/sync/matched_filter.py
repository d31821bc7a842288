"""The receiver's half of the pulse: symbols at any times, from the samples around them."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..dsp.filter_kernels import polyphase
from ..dsp.jit import numba_module
from ..dsp.oscillator import phasors
from ..dsp.sample_buffer import SampleBuffer
from ..model.link import Link
from ..model.pulse import pulse_span, pulse_spectrum, pulse_taps

_PHASES = 4096  # per symbol: the nearest one leaves -75 dB of distortion
_EXTRA_SPAN = 4  # symbols beyond the transmitter's pulse, in which its truncation is undone
_SINC_SPAN = 96  # symbols; without a pulse, a fractional delay rings for long
_TIMING_ERROR = 0.004  # symbols that the clock may drift within one FFT: -50 dB of distortion
_NO_FILTER = np.ones((2, 1), np.float32)
_SHORTEST_PIECE, _LONGEST_PIECE = 64, 8192  # symbols filtered at once


class Timing(NamedTuple):
    """Symbol k of channel c lies at sample start + delays[c] + k·sps·(1 + drift).

    The carrier turns by `cfo` cycles a sample, and has turned by `phase` cycles at symbol `pivot`.
    A channel's delay follows its mixer, so it delays the carrier too. `dc` is per channel.
    """

    start: float
    delays: np.ndarray
    dc: np.ndarray
    cfo: float = 0.0
    drift: float = 0.0
    pivot: float = 0.0
    phase: float = 0.0


class MatchedFilter:
    """Reads `margin` symbols on each side of those that it gives."""

    def __init__(self, link: Link) -> None:
        self._sps = link.sps
        self._table = _polyphase_table(link.sps, link.rolloff) if link.sps > 1 else _NO_FILTER
        self.margin = pulse_span(link) + _EXTRA_SPAN + 1 if link.sps > 1 else _SINC_SPAN
        self._compiled = numba_module() is not None
        self._responses: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def symbols(self, buffer: SampleBuffer, timing: Timing, first: int, stop: int) -> np.ndarray:
        """Symbols `first` to `stop`, (channels, stop - first)."""
        method, piece = self._by_kernel, _LONGEST_PIECE
        between = self._sps == 1 and (timing.start % 1 or timing.drift or timing.delays.any())
        if between or not self._compiled:
            steady = 2 * _TIMING_ERROR / (abs(timing.drift) + 1e-12)
            method, piece = self._by_fft, int(min(max(steady, _SHORTEST_PIECE), piece))
        if stop - first <= piece:
            return method(buffer, timing, first, stop - first)
        lows = range(first, stop, piece)
        return np.hstack([method(buffer, timing, low, min(piece, stop - low)) for low in lows])

    def _by_kernel(
        self, buffer: SampleBuffer, timing: Timing, first: int, count: int
    ) -> np.ndarray:
        delays, taps = timing.delays.tolist(), self._table.shape[1]
        step = self._sps * (1 + timing.drift)
        begins = timing.start + first * step - (taps - 1) // 2
        origin = math.floor(begins + min(delays))
        length = int(begins + max(delays) + count * step) - origin + taps + 1
        pivot = timing.start + timing.pivot * step
        out = np.empty((len(delays), count), np.complex64)
        polyphase(
            np.ascontiguousarray(buffer.read(origin, length)),
            timing.dc,
            timing.cfo,
            timing.cfo * (origin - pivot) + timing.phase,
            begins - origin,
            timing.delays,
            step,
            self._table,
            out,
        )
        return out

    def _by_fft(self, buffer: SampleBuffer, timing: Timing, first: int, count: int) -> np.ndarray:
        sps = self._sps
        earliest, latest = timing.delays.min(), timing.delays.max()
        begins = timing.start + sps * (first + timing.drift * (first + count / 2))
        on_samples = sps == 1 and not (earliest or latest or begins % 1)
        lead = 0 if on_samples else self.margin + int((latest - earliest) / sps)
        size = count if on_samples else fft.next_fast_len(count + 2 * lead)
        begins -= sps * lead
        origin = round(begins + (earliest + latest) / 2)
        pivot = timing.start + sps * timing.pivot * (1 + timing.drift)
        samples = buffer.read(origin, size * sps) - timing.dc[:, None]
        samples *= phasors(-timing.cfo * (origin - pivot + np.arange(size * sps)) - timing.phase)
        if on_samples:
            return samples
        frequencies, response = self._response(size)
        spectrum = fft.fft(samples, overwrite_x=True)
        spectrum *= response * phasors((begins - origin) * frequencies)
        if earliest or latest:
            spectrum *= phasors(np.outer(timing.delays, frequencies + timing.cfo))
        folded = spectrum.reshape(len(samples), sps, size).sum(axis=1)
        return fft.ifft(folded, overwrite_x=True)[:, lead : lead + count].copy()

    def _response(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        if size not in self._responses:
            frequencies, response = fft.fftfreq(size * self._sps), np.ones(size)
            if self._sps > 1:
                taps = np.pad(self._table[0], (0, size * self._sps - self._table.shape[1]))
                response = fft.fft(np.roll(taps, 1 - self._table.shape[1] // 2)).real / self._sps
            self._responses[size] = frequencies, response.astype(np.float32)
        return self._responses[size]


@lru_cache(8)
def _polyphase_table(sps: int, rolloff: float) -> np.ndarray:
    """The receive filter at each fraction of a sample, (phases + 1, taps).

    With P the spectrum of the pulse as it is sent, truncated, the filter is

        R(f) = P(f) / Σ_k |P(f + k)|²,   f in cycles per symbol,

    so that P·R meets Nyquist's criterion exactly. P·P would leave a floor near -55 dB.
    """
    link = Link(sps=sps, rolloff=rolloff)
    pulse, span = pulse_taps(link), pulse_span(link) + _EXTRA_SPAN
    size, phases = 8 * span * sps, _PHASES // sps
    sent = fft.fft(np.roll(np.pad(pulse, (0, size - len(pulse))), -(len(pulse) // 2))).real
    response = sent / np.tile(np.mean(sent.reshape(sps, -1) ** 2, axis=0), sps)
    fine = fft.irfft(response[: size // 2], size * phases) * phases
    offsets = np.arange(1 - span * sps, span * sps + 1) * phases - np.arange(phases + 1)[:, None]
    return fine[offsets].astype(np.float32)


def shaped(link: Link, sequences: np.ndarray, margin: int) -> np.ndarray:
    """Each row of symbols as samples, with `margin` symbols of room on each side."""
    length = sequences.shape[1] + 2 * margin
    size = fft.next_fast_len(length + 2 * pulse_span(link))
    frequencies = fft.fftfreq(size * link.sps, 1 / link.sps)
    spectra = np.tile(fft.fft(sequences, size), link.sps)
    if link.sps > 1:
        spectra *= pulse_spectrum(link, frequencies) * np.sqrt(link.sps)
    samples = fft.ifft(spectra * phasors(-margin * frequencies))
    return samples[:, : length * link.sps].astype(np.complex64)
