"""Each transmit channel's delay, from one frame of a flat link over one path."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ..model.frame import Frame
from ..model.pulse import delay_response, delay_slope

_REACH = 4  # symbols of delay that the search covers; more is a late start
_STEPS = 4  # per symbol, so that the search ends within the fit's linear range
_ROUNDS = 6  # of the search, and of Gauss-Newton; each settles in three or four
_PULSE_TAILS = 64  # symbols of padding, so that a delayed pulse does not wrap round
_WORSE = 2.0  # times the last frame's share of residual: noise does not add that much


class DelayFit(NamedTuple):
    delays: np.ndarray  # (tx,), symbols
    cfo: float  # cycles per symbol
    rows: np.ndarray  # (tx, n), the sent symbols with that delay and offset
    gains: np.ndarray  # (tx,)
    residual: np.ndarray  # (n,)

    @property
    def cost(self) -> float:
        return float(np.vdot(self.residual, self.residual).real)


class TransmitDelays:
    """Fits y(t) = exp(j2π ν t) Σₙ gₙ sₙ(t − τₙ) by least squares.

    s is `sent`, (tx, n): the sync words and the pilots. The offset ν is what the synchroniser
    left, since it took the channels to be in step.
    """

    def __init__(self, frame: Frame) -> None:
        self.sent = frame.symbols()[:, : frame.closing_slice.stop]
        self._link, self._pilots, self._length = frame.link, frame.pilot_slice, self.sent.shape[1]
        self._spectra = fft.fft(self.sent, fft.next_fast_len(self._length + _PULSE_TAILS))
        self._frequencies = fft.fftfreq(self._spectra.shape[1])
        self._phases = 2j * np.pi * (np.arange(self._length) - self._length / 2)
        self._last, self._last_share = np.zeros(len(self.sent)), 0.0

    def in_step(self, y: np.ndarray) -> DelayFit:
        return self.at(y, np.zeros(len(self.sent)), 0.0)

    def best(self, y: np.ndarray) -> DelayFit:
        """From the last frame's delays, and by a search if those do not fit as they did."""
        fit, energy = self.refined(y, self.at(y, self._last, 0.0)), np.vdot(y, y).real
        if fit.cost > _WORSE * self._last_share * energy:
            # Every fourth channel shares its words, and some pilots look alike at any delay.
            from_pilots = self.in_step(y)
            for _ in range(_ROUNDS):
                from_pilots = self._searched(y, from_pilots, self._pilots)
            ends = [self._settled(y, start) for start in (fit, self.refined(y, from_pilots))]
            fit = min(ends, key=lambda end: end.cost)
        self._last, self._last_share = fit.delays, fit.cost / energy
        return fit

    def without_tones(self, y: np.ndarray, fit: DelayFit, cfo: float) -> np.ndarray:
        """y less the transmitter's carrier leak and the receiver's DC, fitted beside the rows.

        cfo: cycles per symbol that the synchroniser removed, which moved the DC to −cfo.
        """
        tones = np.exp(np.outer([fit.cfo, -cfo], self._phases))
        sizes = np.linalg.lstsq(np.vstack([tones, fit.rows]).T, y, rcond=None)[0]
        return y - sizes[: len(tones)] @ tones

    def variances(self, fit: DelayFit) -> tuple[np.ndarray, np.ndarray]:
        """Of each gain and each delay under unit noise: the inverse of the Fisher information."""
        jacobian = self._jacobian(fit)
        variances = np.sum(np.linalg.pinv(jacobian) ** 2, axis=0) / 2
        real, imaginary, delay = np.split(variances[:-1], 3)
        return real + imaginary, delay

    def at(self, y: np.ndarray, delays: np.ndarray, cfo: float) -> DelayFit:
        rows = self._filtered(self._spectra * delay_response(self._link, self._frequencies, delays))
        rows *= np.exp(cfo * self._phases)
        gains = np.linalg.lstsq(rows.T, y, rcond=None)[0]
        return DelayFit(delays, cfo, rows, gains, y - gains @ rows)

    def _settled(self, y: np.ndarray, fit: DelayFit) -> DelayFit:
        for _ in range(_ROUNDS):
            if (moved := self._searched(y, fit, slice(None))) is fit:
                break
            fit = self.refined(y, moved)
        return fit

    def refined(self, y: np.ndarray, fit: DelayFit) -> DelayFit:
        """Gauss-Newton, with a shorter step where the whole one fits worse."""
        for _ in range(_ROUNDS):
            step = np.linalg.lstsq(self._jacobian(fit).T, fit.residual.view(float), rcond=None)[0]
            delays, before = np.clip(np.split(step[:-1], 3)[2], -1 / _STEPS, 1 / _STEPS), fit.cost
            for share in (1, 1 / _STEPS):
                tried = self.at(y, fit.delays + share * delays, fit.cfo + share * step[-1])
                if tried.cost < before:
                    fit = tried
                    break
            if before - fit.cost < before / self._length:  # less than one symbol's noise
                break
        return fit

    def _searched(self, y: np.ndarray, fit: DelayFit, part: slice) -> DelayFit:
        """Move each channel in turn to the delay that, with all gains free, fits `part` best."""
        grid = np.arange(-_REACH * _STEPS, _REACH * _STEPS + 1) / _STEPS
        responses, inverse = delay_response(self._link, self._frequencies, grid), None
        for channel, spectrum in enumerate(self._spectra):
            rows = fit.rows[:, part]
            inverse = np.linalg.pinv(rows) if inverse is None else inverse
            # The part of this channel's row that no other row has.
            own = inverse[:, channel].conj() / (np.linalg.norm(inverse[:, channel]) or 1)
            copies = (self._filtered(spectrum * responses) * np.exp(fit.cfo * self._phases))[
                :, part
            ]
            copies += np.outer(copies @ own.conj(), own) - copies @ inverse @ rows
            explained = abs(copies.conj() @ y[part]) ** 2 / (np.sum(abs(copies) ** 2, 1) + 1e-9)
            if explained.max() > abs(np.vdot(own, y[part])) ** 2 + fit.cost / self._length:
                delays = fit.delays.copy()
                delays[channel] = grid[explained.argmax()]
                fit, inverse = self.at(y, delays, fit.cfo), None
        return fit

    def _jacobian(self, fit: DelayFit) -> np.ndarray:
        """Real (3 tx + 1, 2 n): against the gains' real and imaginary parts, the delays and ν."""
        slopes = self._filtered(
            self._spectra * delay_slope(self._link, self._frequencies, fit.delays)
        )
        slopes *= fit.gains[:, None] * np.exp(fit.cfo * self._phases)
        turning = self._phases * (fit.gains @ fit.rows)
        return np.vstack([fit.rows, 1j * fit.rows, slopes, turning]).view(float)

    def _filtered(self, spectra: np.ndarray) -> np.ndarray:
        return fft.ifft(spectra)[:, : self._length].astype(complex)
