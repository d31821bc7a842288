"""One pass through the transmitter's pilots, and how it becomes the estimator's Y and S.

A digital receiver needs one sweep per frame, and a hybrid one a sweep per set of beams.
"""

import numpy as np

from .arrays import Array
from .codebooks import make_codebook
from .link import Link
from .pilots import cycle_pilots, make_pilots, uniform
from .sync_words import chirp


class FlatSweep:
    """Each column of S is one symbol. Every transmit beam is led by the guard.

    beams    the transmit codebook (tx, num_pilots), or None for digital pilots
    pilots   S as the estimator takes it, (tx, K)
    symbols  what the antennas send, (tx, length), ending with room for echoes
    step     symbols from one transmit beam to the next
    """

    def __init__(self, link: Link, index: int) -> None:
        self._link = link
        self._steps = 1 if link.tx_codebook is None else link.num_pilots
        self.beams, self.pilots = _columns(link, index)
        held = self._modulate(self.pilots).reshape(link.tx, self._steps, -1)
        self.step = link.guard + held.shape[-1]
        steps = np.pad(held, ((0, 0), (0, 0), (link.guard, 0))).reshape(link.tx, -1)
        self.symbols = np.pad(steps, ((0, 0), (0, link.delay_spread)))

    def _modulate(self, columns: np.ndarray) -> np.ndarray:
        return columns

    def measure(self, received: np.ndarray) -> np.ndarray:
        """Y from the sweep as received, (beams, length)."""
        steps = received[:, : self._steps * self.step].reshape(len(received), self._steps, -1)
        return steps[..., self._link.guard :].reshape(len(received), -1)


class TapSweep(FlatSweep):
    """The flat sweep with its echoes: Y and S hold the full convolution."""

    def __init__(self, link: Link, index: int) -> None:
        super().__init__(link, index)
        self.pilots = self.measure(self.symbols)

    def measure(self, received: np.ndarray) -> np.ndarray:
        # The estimator ignores the first taps - 1 columns.
        return np.pad(received[:, self._link.guard :], ((0, 0), (self._link.delay_spread, 0)))


class OfdmSweep(FlatSweep):
    """Each column of S is one OFDM symbol: that beam on every pilot subcarrier.

    A chirp across the subcarriers keeps the peaks low, and is taken off Y again.
    """

    def __init__(self, link: Link, index: int) -> None:
        self._size = link.subcarriers or 1
        self._used = np.array(link.pilot_subcarriers or range(self._size))
        by_frequency = np.argsort(np.fft.fftfreq(self._size, 1.0)[self._used])
        self._phases = chirp(len(self._used))[np.argsort(by_frequency)].astype(np.complex64)
        self._boost = np.sqrt(self._size / len(self._used))
        super().__init__(link, index)
        self.pilots = self.pilots * self._boost

    def _modulate(self, columns: np.ndarray) -> np.ndarray:
        spectrum = np.zeros(self._size, complex)
        spectrum[self._used] = self._boost * self._phases
        time = np.arange(-self._link.delay_spread, self._size)
        return columns[..., None] * np.fft.ifft(spectrum, norm="ortho")[time]

    def measure(self, received: np.ndarray) -> np.ndarray:
        """Y (pilot subcarriers, beams, K)."""
        prefix = self._link.delay_spread
        symbols = super().measure(received).reshape(len(received), -1, prefix + self._size)
        spectra = np.fft.fft(symbols[..., prefix:], norm="ortho")[..., self._used]
        return np.moveaxis(spectra * self._phases.conj(), -1, 0).astype(received.dtype)


def make_sweep(link: Link, index: int) -> FlatSweep:
    """The sweep of frame `index` of the link's cycle."""
    kind = OfdmSweep if link.subcarriers else TapSweep if link.taps else FlatSweep
    return kind(link, index)


def sweep_length(link: Link) -> int:
    """Symbols in one sweep, known before anything is allocated."""
    per_column = link.subcarriers + link.delay_spread if link.subcarriers else 1
    guards = link.guard * (1 if link.tx_codebook is None else link.num_pilots)
    return link.num_pilots * link.dwell * per_column + guards + link.delay_spread


def _columns(link: Link, index: int) -> tuple[np.ndarray | None, np.ndarray]:
    """The codebook, and S. One RF chain sends a QPSK sequence through each beam in turn."""
    if link.tx_codebook is None:
        if link.cycle > 1:
            return None, cycle_pilots(link.pilots, link.tx, link.num_pilots, link.seed, index)
        return None, make_pilots(link.pilots, link.tx, link.num_pilots, link.seed)
    array = Array.parse(link.tx_array, link.tx)
    beams = make_codebook(
        link.tx_codebook, array, link.num_pilots, link.phase_bits, link.seed, "tx codebook", index
    )
    quadrants = np.floor(4 * uniform(link.seed, "dwell", link.num_pilots * link.dwell))
    return beams, np.repeat(beams, link.dwell, axis=1) * np.exp(0.5j * np.pi * quadrants)
