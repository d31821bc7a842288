"""Echoes and transmit lags on a link that was declared flat: their delays, and what they add."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from ..model.pulse import delay_response
from ..model.sync_words import BEAMS
from .signal_space import SignalSpace

_REACH = 224  # symbols; a default frame that is later still overlaps with its chirps alone
_STEPS = 8  # per symbol. A second delay nearby takes up what the grid misses.
_TAIL = 16  # symbols of the pulse that are kept on each side
_FAINTEST = 3e-4  # of the energy; the parabola's own error is near it
_ONE_DELAY = 0.9  # of an antenna's response, for its peak to be a lag rather than an echo


class EchoSearch:
    """Finds the delay that best explains a residual, beside those already held.

    directions  the strongest few combinations of the sent rows; the wide beams, in a link's frame
    """

    def __init__(self, space: SignalSpace) -> None:
        assert space.sent is not None
        self._link, self._length = space.link, space.sent.shape[1]
        # Any waveform repeats itself somewhere far off, but a link's words tell a late antenna.
        self.reach = min(_REACH, self._length * (3 if space.opening.size else 1) // 4)
        self._size = fft.next_fast_len(self._length + self.reach + 2 * _TAIL)
        self._frequencies = fft.fftfreq(self._size)
        _, values, basis = np.linalg.svd(space.sent, full_matrices=False)
        self.directions = (values[:, None] * basis)[:BEAMS]
        self._spectra = fft.fft(self.directions, self._size).conj().astype(np.complex64)
        self._lags = np.arange(-self.reach - _TAIL, self.reach + _TAIL + 1)
        frequencies, fractions = fft.fftfreq(4 * len(self._lags)), np.arange(_STEPS) / _STEPS
        self._fractions = fft.ifft(delay_response(self._link, frequencies, fractions)).real

    def delayed(self, rows: np.ndarray, delay: float) -> np.ndarray:
        """`rows` through both halves of the pulse, `delay` symbols late."""
        response = delay_response(self._link, self._frequencies, delay)
        return fft.ifft(fft.fft(rows, self._size) * response)[:, : self._length]

    def best_delay(self, residual: np.ndarray, held: list[float]) -> float:
        """The largest Σ|aᴴr|² / ‖Pa‖², with a the delayed rows and P the projector off those held.

        ‖Pa‖ is worked out for white symbols, from the pulse alone.
        """
        spectra = fft.fft(residual.astype(np.complex64), self._size)[:, None] * self._spectra
        sums = fft.ifft(spectra, overwrite_x=True)[..., self._lags].reshape(-1, len(self._lags))
        parts = np.vstack([sums.real, sums.imag])
        peak = self._lags[np.argmax(np.sum(parts**2, axis=0))]
        near = self._around([np.clip(peak, 2 - self.reach, self.reach - 2)])
        taken, pulses = np.linalg.qr(self._pulses([0.0, *held]).T)[0], self._pulses(near)
        pulses -= pulses @ taken @ taken.T
        gains = np.sum((parts @ pulses.T) ** 2, axis=0) / (np.sum(pulses**2, axis=1) + 1e-5)
        return float(near[np.argmax(gains)])

    def describe(self, carrier: np.ndarray, echoes: dict[float, np.ndarray]) -> dict:
        """The impairments, from H at the carrier and the matrix at each delay, all (rx, tx)."""
        matrices = np.array([carrier - sum(echoes.values()), *echoes.values()])
        grid = self._around([0.0, *echoes])
        pulses, probes = self._pulses([0.0, *echoes]), self._pulses(grid)
        probes /= np.linalg.norm(probes, axis=1, keepdims=True)
        gram = np.einsum("drt,ert->tde", matrices, matrices.conj()).real
        overlaps = probes @ pulses.T
        profiles = np.sum(overlaps @ gram * overlaps, axis=2)
        energies = np.sum(gram * (pulses @ pulses.T), axis=(1, 2))
        sps, live = self._link.sps, energies > 0.01 * energies.max()
        lags, heights = np.array([_peak(grid, profile) for profile in profiles]).T
        if (heights > _ONE_DELAY * energies)[live].all() and np.ptp(lags[live]) > 1 / _STEPS:
            return {"tx_lags": sps * np.where(live, lags - lags[live][0], np.nan)}
        total = profiles.sum(axis=0)
        share = 1 - _peak(grid, total)[1] / energies.sum()
        if share < _FAINTEST:
            return {}
        main = probes[total.argmax()]
        overlaps = probes @ (pulses - np.outer(pulses @ main, main)).T
        others = np.sum(overlaps @ gram.sum(axis=0) * overlaps, axis=1)
        delay = sps * (grid[others.argmax()] - grid[total.argmax()])
        return {"echo_db": float(10 * np.log10(share / (1 - share))), "echo_delay": float(delay)}

    def _around(self, delays: Sequence[float]) -> np.ndarray:
        """The grid within two symbols of any of the delays."""
        return np.unique(np.add.outer(delays, np.arange(-2 * _STEPS, 2 * _STEPS + 1) / _STEPS))

    def _pulses(self, delays: Sequence[float] | np.ndarray) -> np.ndarray:
        """Both halves of the pulse at each delay on the grid, sampled at each lag."""
        whole, fraction = np.divmod(np.rint(np.multiply(delays, _STEPS)).astype(int), _STEPS)
        return self._fractions[fraction[:, None], self._lags - whole[:, None]]


def _peak(grid: np.ndarray, profile: np.ndarray) -> tuple[float, float]:
    """The delay and the height of the parabola through the top of a profile."""
    top = int(np.clip(profile.argmax(), 1, len(profile) - 2))
    before, at, after = profile[top - 1 : top + 2]
    shift = np.clip((before - after) / (2 * (before - 2 * at + after) - 1e-300), -1, 1)
    return grid[top] + shift / _STEPS, at - (before - after) * shift / 4
