"""Echoes and transmit lags on a link that was declared flat: their delays, and what they add."""

import numpy as np
from scipy import fft

from ..model.pulse import delay_response
from ..model.sync_words import BEAMS
from .signal_space import SignalSpace

REACH = 64  # symbols; the closing word is as long, so a late antenna's pilots are still there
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
        self._reach = min(REACH, self._length // 4)
        self._size = fft.next_fast_len(self._length + 2 * (self._reach + _TAIL))
        self._frequencies = fft.fftfreq(self._size)
        _, values, basis = np.linalg.svd(space.sent, full_matrices=False)
        self.directions = (values[:, None] * basis)[:BEAMS]
        self._spectra = fft.fft(self.directions, self._size).conj().astype(np.complex64)
        self._lags = np.arange(-self._reach - _TAIL, self._reach + _TAIL + 1)
        self._grid = np.arange(-self._reach * _STEPS, self._reach * _STEPS + 1) / _STEPS
        # Both halves of the pulse at each delay of the grid, sampled at each lag.
        size = 4 * len(self._lags)
        fractions = delay_response(self._link, fft.fftfreq(size), np.arange(_STEPS) / _STEPS)
        whole, fraction = np.divmod(np.rint(self._grid * _STEPS).astype(int), _STEPS)
        pulses = fft.ifft(fractions).real[fraction[:, None], self._lags - whole[:, None]]
        self._pulses = pulses.astype(np.float32)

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
        near = np.flatnonzero(abs(self._grid - np.clip(peak, -self._reach, self._reach)) <= 2)
        taken = np.linalg.qr(self._pulses[[self._index(d) for d in (0.0, *held)]].T)[0]
        pulses = self._pulses[near] - self._pulses[near] @ taken @ taken.T
        gains = np.sum((parts @ pulses.T) ** 2, axis=0) / (np.sum(pulses**2, axis=1) + 1e-5)
        return float(self._grid[near[np.argmax(gains)]])

    def describe(self, carrier: np.ndarray, echoes: dict[float, np.ndarray]) -> dict:
        """The impairments, from H at the carrier and the matrix at each delay, all (rx, tx)."""
        matrices = np.array([carrier - sum(echoes.values()), *echoes.values()])
        pulses = self._pulses[[self._index(d) for d in (0.0, *echoes)]].astype(float)
        gram = np.einsum("drt,ert->tde", matrices, matrices.conj()).real
        overlaps = self._pulses @ pulses.T / np.linalg.norm(self._pulses, axis=1, keepdims=True)
        profiles = np.einsum("gd,tde,ge->tg", overlaps, gram, overlaps, optimize=True)
        energies = np.einsum("tde,de->t", gram, pulses @ pulses.T)
        sps, live = self._link.sps, energies > 0.01 * energies.max()
        lags, heights = np.array([self._peak(profile) for profile in profiles]).T
        single = heights > _ONE_DELAY * energies
        if single[live].all() and np.ptp(lags[live]) > 1 / _STEPS:
            return {"tx_lags": sps * np.where(live, lags - lags[live][0], np.nan)}
        total = profiles.sum(axis=0)
        main = self._pulses[total.argmax()].astype(float)
        rest = pulses - np.outer(pulses @ main / (main @ main), main)
        overlaps = self._pulses @ rest.T
        others = np.einsum("gd,de,ge->g", overlaps, gram.sum(axis=0), overlaps)
        share = 1 - self._peak(total)[1] / energies.sum()
        if share < _FAINTEST:
            return {}
        delay = sps * (self._grid[others.argmax()] - self._grid[total.argmax()])
        return {"echo_db": float(10 * np.log10(share / (1 - share))), "echo_delay": float(delay)}

    def _peak(self, profile: np.ndarray) -> tuple[float, float]:
        """The delay and the height of the parabola through the top of a profile on the grid."""
        top = int(np.clip(profile.argmax(), 1, len(profile) - 2))
        before, at, after = profile[top - 1 : top + 2]
        shift = np.clip((before - after) / (2 * (before - 2 * at + after) - 1e-300), -1, 1)
        return self._grid[top] + shift / _STEPS, at - (before - after) * shift / 4

    def _index(self, delay: float) -> int:
        return round((delay + self._reach) * _STEPS)
