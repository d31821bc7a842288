"""The receiver's half of the pulse: symbols at any times, from the samples around them."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..dsp.sample_buffer import SampleBuffer
from ..model.link import Link
from ..model.pulse import pulse_span, pulse_spectrum

_TIMING_ERROR = 0.004  # symbols that the clock may drift within one piece: -50 dB of distortion
_LONGEST_PIECE = 8192


@dataclass(frozen=True, eq=False)
class Timing:
    """Symbol k of channel c lies at sample start + delays[c] + k * sps * (1 + drift).

    The carrier turns by `cfo` cycles a sample and has phase 0 at symbol `pivot`. `dc` is per
    channel.
    """

    start: float
    delays: np.ndarray
    dc: np.ndarray
    cfo: float = 0.0
    drift: float = 0.0
    pivot: float = 0.0


class MatchedFilter:
    def __init__(self, link: Link) -> None:
        self._link = link
        self.margin = pulse_span(link) + 4 if link.sps > 1 else 48  # a sinc rings for long
        self._responses: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def symbols(self, buffer: SampleBuffer, timing: Timing, first: int, stop: int) -> np.ndarray:
        """Symbols `first` to `stop`, (channels, stop - first)."""
        piece = int(min(max(2 * _TIMING_ERROR / (abs(timing.drift) + 1e-12), 64), _LONGEST_PIECE))
        pieces = [
            self._piece(buffer, timing, low, min(piece, stop - low))
            for low in range(first, stop, piece)
        ]
        return pieces[0] if len(pieces) == 1 else np.hstack(pieces)

    def _piece(self, buffer: SampleBuffer, timing: Timing, first: int, count: int) -> np.ndarray:
        sps = self._link.sps
        earliest, latest = timing.delays.min(), timing.delays.max()
        lead = self.margin + int((latest - earliest) / sps)
        size = fft.next_fast_len(count + 2 * lead)
        begins = timing.start + sps * (first - lead + timing.drift * (first + count / 2))
        origin = round(begins + (earliest + latest) / 2)
        pivot = timing.start + sps * timing.pivot * (1 + timing.drift)
        samples = buffer.read(origin, size * sps) - timing.dc[:, None]
        samples *= phasors(-timing.cfo * (origin - pivot + np.arange(size * sps)))
        frequencies, response = self._response(size)
        spectrum = fft.fft(samples, overwrite_x=True)
        spectrum *= response * phasors((begins - origin) * frequencies)
        if earliest or latest:
            # The carrier's phase is late by the same delay.
            spectrum *= phasors(np.outer(timing.delays, frequencies + timing.cfo))
        folded = spectrum.reshape(len(samples), sps, size).sum(axis=1)
        return fft.ifft(folded, overwrite_x=True)[:, lead : lead + count]

    def _response(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        if size not in self._responses:
            sps = self._link.sps
            frequencies = fft.fftfreq(size * sps)
            shape = pulse_spectrum(self._link, frequencies * sps) if sps > 1 else np.ones(size)
            self._responses[size] = frequencies, (shape / np.sqrt(sps)).astype(np.float32)
        return self._responses[size]


def phasors(turns: np.ndarray) -> np.ndarray:
    """exp(j 2 pi turns) as complex64, several times faster than NumPy's complex exponential."""
    angles = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    result = np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


def shaped(link: Link, sequences: np.ndarray, margin: int, delays: np.ndarray) -> np.ndarray:
    """Each sequence as samples, at each delay in symbols: (sequences, delays, samples).

    An undelayed sequence has `margin` symbols of room on each side.
    """
    length = sequences.shape[1] + 2 * margin
    size = fft.next_fast_len(2 * length)
    frequencies = fft.fftfreq(size * link.sps, 1 / link.sps)
    spectra = np.tile(fft.fft(sequences, size), link.sps) * pulse_spectrum(link, frequencies)
    late = phasors(-np.outer(margin + delays, frequencies)) * np.float32(np.sqrt(link.sps))
    return fft.ifft(spectra.astype(np.complex64)[:, None] * late)[..., : length * link.sps]
