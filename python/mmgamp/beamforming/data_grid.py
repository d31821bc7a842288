"""A user's symbols in a frame's payload: spread over times, subcarriers and open streams."""

from __future__ import annotations

import numpy as np

from ..errors import MmgampError
from ..model.link import Link
from ..model.pilots import uniform
from .beams import Beams, hermitian, tap_subcarriers
from .phase_tracking import strongest_tone, tracked_gain

# One symbol in so many is a reference. That costs 6%, and follows a flat link's carrier up to
# 1/32 cycle per symbol.
REFERENCE_SPACING = 16


class DataGrid:
    """The payload as a grid (times, subcarriers in use, streams).

    A flat link has one subcarrier. A wideband link sends OFDM symbols with a cyclic prefix as long
    as its echoes: on its pilot subcarriers, or with `taps` on those of its weights. The payload
    opens with the link's guard, since the beams switch there. Known QPSK references fill the first
    time, and diagonals after it.
    """

    def __init__(self, link: Link) -> None:
        self._link, self._prefix = link, link.delay_spread
        self._size = link.subcarriers or tap_subcarriers(link.taps or 1)
        self._used = np.array(link.pilot_subcarriers or range(self._size))
        self._boost = np.sqrt(self._size / len(self._used))
        period = self._size + self._prefix
        self._times = (link.payload - link.guard) // period
        if self._times < 2:
            raise MmgampError(
                f"a payload of {link.payload} symbols has no room for data: give the link a "
                f"payload of at least {link.guard + 2 * period}"
            )
        self._span = slice(link.guard, link.guard + self._times * period)
        time = np.arange(self._times)[:, None]
        diagonal = (time + np.arange(len(self._used))) % REFERENCE_SPACING == 0
        self._is_reference = diagonal | (time == 0)

    def capacity(self, beams: Beams) -> int:
        """How many of the user's symbols one payload carries on these beams."""
        return int(self._data_cells(beams).sum())

    def fill(self, beams: Beams, data: np.ndarray) -> np.ndarray:
        """The grid of `capacity` symbols and the references. Closed streams stay zero."""
        cells = self._data_cells(beams)
        grid = self._references(cells.shape[-1]) * (self._in_use(beams.powers, 1) > 0)
        grid[cells] = data
        return grid

    def data(self, beams: Beams, grid: np.ndarray) -> np.ndarray:
        """The reverse of `fill`."""
        return grid[self._data_cells(beams)]

    def transmit(self, beams: Beams, grid: np.ndarray) -> np.ndarray:
        """s = V diag(√P) a on each subcarrier, as the payload at the antennas, (tx, payload)."""
        weights = self._in_use(beams.precoder, 2) * np.sqrt(self._in_use(beams.powers, 1))[:, None]
        spectra = np.zeros((self._link.tx, self._times, self._size), complex)
        spectra[..., self._used] = self._boost * (weights @ grid.transpose(1, 2, 0)).transpose(
            1, 2, 0
        )
        symbols = np.fft.ifft(spectra, norm="ortho")[..., np.arange(-self._prefix, self._size)]
        payload = np.zeros((self._link.tx, self._link.payload), np.complex64)
        payload[:, self._span] = symbols.reshape(self._link.tx, -1)
        return payload

    def receive(self, beams: Beams, combiner: np.ndarray, payload: np.ndarray) -> np.ndarray:
        """The grid at unit gain, from the payload as received, (channels, payload).

        combiner: the beams' own, or behind a phased array its digital part.

        Each stream is combined and divided by its designed gain σ √P. The references then give
        what has changed since the sounding: a delay common to all streams, and each stream's level
        and its phase against time.
        """
        symbols = payload[:, self._span].reshape(len(payload), self._times, -1)
        spectra = np.fft.fft(symbols[..., self._prefix :], norm="ortho")[..., self._used]
        by_subcarrier = np.ascontiguousarray(spectra.transpose(2, 0, 1))
        combined = (hermitian(self._in_use(combiner, 2)) @ by_subcarrier).transpose(2, 0, 1)
        powers = self._in_use(beams.powers, 1)
        gains = self._in_use(beams.singular_values, 1)[:, : powers.shape[1]] * np.sqrt(powers)

        matched = combined * gains * self._references(powers.shape[1]).conj()
        bins = np.round(np.fft.fftfreq(self._size, 1 / self._size)).astype(int)[self._used]
        slope = np.exp(2j * np.pi * strongest_tone(matched[0].T, bins) * bins)[:, None]
        sums, weights = (matched / slope).sum(axis=1), self._is_reference @ gains**2
        change = np.array(list(map(tracked_gain, sums.T, weights.T))).T
        total = gains * slope * change[:, None]
        return np.divide(combined, total, out=np.zeros_like(total), where=total != 0)

    def _in_use(self, values: np.ndarray, ndim: int) -> np.ndarray:
        """With a first axis of the subcarriers in use. `ndim` is that of one subcarrier's."""
        values = values.reshape(-1, *values.shape[-ndim:])
        if self._size > 1 and len(values) != self._size:
            raise MmgampError(
                f"the weights are for {len(values)} subcarrier(s), but the link's payload has "
                f"{self._size}: give every block the same link"
            )
        return values[self._used]

    def _data_cells(self, beams: Beams) -> np.ndarray:
        return ~self._is_reference[..., None] & (self._in_use(beams.powers, 1) > 0)

    def _references(self, streams: int) -> np.ndarray:
        """Each stream has its own, so that leakage between streams averages out as noise does."""
        turns = uniform(self._link.seed, "payload references", streams, self._is_reference.sum())
        grid = np.zeros((*self._is_reference.shape, streams), complex)
        grid[self._is_reference] = np.exp(0.5j * np.pi * (np.floor(4 * turns.T) + 0.5))
        return grid
