"""Calibrating a transmitter, or a phased-array receiver, from a link's frames over one path."""

import numpy as np
from scipy import fft

from ..errors import MmgampError
from ..model.frame import Frame
from ..model.link import Link
from ..model.pulse import delay_response, delay_slope
from .channel_gains import Calibration, calibration_from

_REACH = 4  # symbols of delay between transmit channels
_STEPS = 4  # per symbol
_PILOTS_PER_ANTENNA = 4


class FrameCalibrator:
    """`add` aligned frames, then take the `result`."""

    def __init__(self, link: Link, end: str) -> None:
        self._link, self._end, self._frame = link, end, Frame(link)
        if link.delay_spread or link.subcarriers or link.adc_bits:
            raise MmgampError(
                "calibration from frames needs a flat link without few-bit converters; record "
                "one at the same sample rate, and its calibration serves the other links too"
            )
        combiner = self._frame.combiner
        lit = self._frame.pilots if end == "tx" or combiner is None else combiner
        if np.linalg.matrix_rank(lit, 1e-3 * np.linalg.norm(lit, 2)) < len(lit):
            raise MmgampError(
                f"the sweep cannot tell all {len(lit)} {end} antennas apart; record a link with "
                "at least as many pilots or beams as antennas"
            )
        self._inverse = np.linalg.pinv(lit if end == "tx" else lit.conj().T)
        self._timed = end == "tx" and link.tx_codebook is None and combiner is None
        self._timed &= link.num_pilots >= _PILOTS_PER_ANTENNA * link.tx
        self._covariance = np.zeros((len(lit),) * 2, complex)
        self._delays = np.zeros(len(lit))
        self._symbols = self._frame.symbols()[:, : self._frame.closing_slice.stop]
        self._spectra = fft.fft(self._symbols, fft.next_fast_len(self._symbols.shape[1] + 64))
        self._doubt = 0.0  # the variance of the covariance's entries
        self.frames = 0

    @property
    def measures_delays(self) -> bool:
        return self._timed

    def add(self, received: np.ndarray) -> None:
        Y, noise_var = self._frame.measurements(received)
        if self._timed:
            responses, spread = self._fit_delays(received[:, : self._symbols.shape[1]])
        elif self._end == "tx":
            responses, spread = (Y @ self._inverse).T, self._inverse.T @ self._inverse.conj()
        else:
            responses, spread = self._inverse @ Y, self._inverse @ self._inverse.conj().T
        self._covariance += responses @ responses.conj().T
        self._covariance -= (noise_var or 0) * responses.shape[1] * spread
        self._doubt += responses.shape[1] * ((noise_var or 0) * abs(spread).max()) ** 2
        self.frames += 1

    def result(self, steering: np.ndarray) -> Calibration:
        """`steering` is the array's response to the path; H = a_rx a_tx^H conjugates the tx's."""
        expected = steering.conj() if self._end == "tx" else steering
        delays = self._link.sps * self._delays / self.frames
        return calibration_from(self._end, self._covariance, np.sqrt(self._doubt), expected, delays)

    def _fit_delays(self, received: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each transmit channel's gains (tx, rx) at its own delay, and their noise covariance."""
        combined = np.linalg.eigh(received @ received.conj().T)[1][:, -1].conj() @ received
        delays = self._rough_delays(combined)
        frequencies = fft.fftfreq(self._spectra.shape[1])
        for _ in range(4):
            rows = self._filtered(delay_response(self._link, frequencies, delays))
            slopes = self._filtered(delay_slope(self._link, frequencies, delays))
            fit = np.linalg.lstsq(np.vstack([rows, slopes]).T, combined, rcond=None)[0]
            gains, moved = np.split(fit, 2)
            step = (moved * gains.conj()).real / (abs(gains) ** 2 + 1e-30)
            delays += np.clip(step, -0.25, 0.25)
        self._delays += delays - delays[0]
        inverse = np.linalg.pinv(rows)
        return (received @ inverse).T, inverse.T @ inverse.conj()

    def _rough_delays(self, combined: np.ndarray) -> np.ndarray:
        """Search each antenna's delay in turn, in what the others leave of the pilots."""
        frequencies = fft.fftfreq(self._spectra.shape[1])
        grid = np.arange(-_REACH * _STEPS, _REACH * _STEPS + 1) / _STEPS
        responses, pilots = delay_response(self._link, frequencies, grid), self._frame.pilot_slice
        left = combined[pilots].astype(complex)
        fitted, delays = np.zeros((self._link.tx, len(left)), complex), np.zeros(self._link.tx)
        for antenna in 4 * list(range(self._link.tx)):
            copies = fft.ifft(self._spectra[antenna] * responses)[:, pilots]
            left += fitted[antenna]
            matches, energies = copies.conj() @ left, np.sum(abs(copies) ** 2, axis=1)
            best = np.argmax(abs(matches) ** 2 / energies)
            fitted[antenna], delays[antenna] = (
                copies[best] * matches[best] / energies[best],
                grid[best],
            )
            left -= fitted[antenna]
        return delays

    def _filtered(self, responses: np.ndarray) -> np.ndarray:
        return fft.ifft(self._spectra * responses)[:, : self._symbols.shape[1]]
