"""The root-raised-cosine pulse between symbols and samples. There is none at `sps` = 1."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .frame import Frame
from .link import Link

# Peak over RMS allowed for a precoded payload: Gaussian samples pass it once in e⁹ = 8000.
_PAYLOAD_CREST = 3.0
_SPAN_ROLLOFFS = 3.0  # the tails fall as 1 / (rolloff · t²), so the span goes with 1 / rolloff
_SLOPE_STEP = 1e-4  # symbols; a central difference is then exact to about 1e-8
_PIECE_SAMPLES = 2**21  # over all channels: 16 MiB


def pulse_span(link: Link) -> int:
    """Symbols that the pulse rings on each side of its peak."""
    return 0 if link.sps == 1 else int(np.ceil(_SPAN_ROLLOFFS / link.rolloff))


def pulse_spectrum(link: Link, frequencies: np.ndarray) -> np.ndarray:
    """The pulse's amplitude at `frequencies` f in cycles per symbol, for the roll-off β.

    P(f) is 1 up to |f| = (1 − β)/2, cos(π/2 · (|f| − (1 − β)/2) / β) up to (1 + β)/2, and 0 beyond.
    The aliases of P² then sum to 1, so a matched filter sees no interference between symbols.
    """
    if link.sps == 1:
        return (1 + np.sign(0.5 - abs(frequencies))) / 2
    into_slope = (abs(frequencies) - (1 - link.rolloff) / 2) / link.rolloff
    return np.cos(np.pi / 2 * np.clip(into_slope, 0, 1))


def delay_response(link: Link, frequencies: np.ndarray, delay: np.ndarray | float) -> np.ndarray:
    """What both halves of the pulse do to symbols that arrive `delay` symbols late.

        R(f) = Σ_k P(f + k)² exp(−j 2π (f + k) delay),  k = −1, 0, 1

    The result is (delays..., frequencies), for frequencies within ±1/2 cycle per symbol.
    """
    aliases = frequencies + np.arange(-1, 2)[:, None]
    power = pulse_spectrum(link, aliases) ** (2 if link.sps > 1 else 1)
    return np.sum(power * np.exp(-2j * np.pi * np.multiply.outer(delay, aliases)), axis=-2)


def delay_slope(link: Link, frequencies: np.ndarray, delay: np.ndarray | float) -> np.ndarray:
    """The derivative of `delay_response` by the delay."""
    late = delay_response(link, frequencies, delay + _SLOPE_STEP)
    early = delay_response(link, frequencies, delay - _SLOPE_STEP)
    return (late - early) / (2 * _SLOPE_STEP)


def pulse_taps(link: Link) -> np.ndarray:
    """The pulse at the sample rate, with unit energy."""
    size, reach = 1024 * link.sps, pulse_span(link) * link.sps
    pulse = np.fft.ifft(pulse_spectrum(link, np.fft.fftfreq(size, 1 / link.sps))).real
    taps = pulse[np.arange(-reach, reach + 1)]
    return taps / np.linalg.norm(taps)


class PulseShaper:
    """Symbols (channels, n) to samples (channels, n * sps), which come `delay` samples late.

    At a gain of 1 the matched filter returns the symbols. `channels` is the link's tx unless given.
    """

    def __init__(self, link: Link, gain: float = 1.0, channels: int | None = None) -> None:
        self._sps = link.sps
        self._taps = (gain * pulse_taps(link)).astype(np.float32)
        self._history = np.zeros((channels or link.tx, 2 * pulse_span(link)), np.complex64)
        self.delay = pulse_span(link) * link.sps

    def __call__(self, symbols: np.ndarray) -> np.ndarray:
        if self._sps == 1:
            return (symbols * self._taps).astype(np.complex64, copy=False)
        from scipy.signal import upfirdn

        held = np.concatenate([self._history, symbols], axis=1, dtype=np.complex64)
        self._history = held[:, symbols.shape[1] :]
        return upfirdn(self._taps, held, self._sps)[:, 2 * self.delay : held.shape[1] * self._sps]

    def flush(self) -> np.ndarray:
        """The last pulses' tails."""
        return self(np.zeros(self._history.shape, np.complex64))


def shaped_pieces(link: Link, symbols: np.ndarray, gain: float = 1.0) -> Iterator[np.ndarray]:
    """The samples of a burst of symbols (channels, n), with both tails, a piece at a time."""
    shaper = PulseShaper(link, gain, len(symbols))
    step = max(_PIECE_SAMPLES // (len(symbols) * link.sps), 1)
    for first in range(0, symbols.shape[1], step):
        yield shaper(symbols[:, first : first + step])
    yield shaper.flush()


def shape(link: Link, symbols: np.ndarray, gain: float = 1.0) -> np.ndarray:
    """`shaped_pieces` as one array."""
    return np.hstack(list(shaped_pieces(link, symbols, gain)))


def shaped_frame(link: Link, gain: float = 1.0, number: int = 0) -> np.ndarray:
    """Frame `number` with a silent payload and both tails, (tx, samples)."""
    return shape(link, Frame(link).at(number).symbols(), gain)


def largest_sample(link: Link, one_chain: bool = False) -> float:
    """The peak magnitude of the link's soundings, at the antennas or ahead of a phased array."""
    first = Frame(replace(link, payload=0))
    frames = map(first.at, range(link.cycle))
    bursts = (frame.chain_symbols() if one_chain else frame.symbols() for frame in frames)
    pieces = (piece for burst in bursts for piece in shaped_pieces(link, burst))
    return max(float(abs(piece).max(initial=0)) for piece in pieces)


def dac_gain(link: Link, peak: float = 0.7) -> float:
    """The gain that brings the frame's largest sample to `peak` of the DAC's full scale.

    It leaves room for a payload of unit power spread over the antennas.
    """
    largest = largest_sample(link)
    if link.payload:
        largest = max(largest, _PAYLOAD_CREST / np.sqrt(link.tx * link.sps))
    return peak / largest
