"""Calibrating a transmitter, or a phased-array receiver, from a link's frames over one path."""

import numpy as np
from scipy import fft

from ..errors import MmgampError
from ..model.frame import Frame
from ..model.link import Link
from ..model.pulse import delay_response, delay_slope
from .channel_gains import Calibration, calibration_from
from .lags import stray_transmitter
from .steadiness import Block, require_steady, warn_if_noisy

_REACH = 4  # symbols of delay between transmit channels that the search covers
_STEPS = 4  # per symbol, so that the search ends within the fit's linear range
_ROUNDS = 4  # of the search, and of the fit; each settles in two or three
_PILOTS_PER_ANTENNA = 4  # for delays: twice the unknowns, a gain and a slope for each antenna
_WEAKEST_DIRECTION = 1e-3  # of the strongest; a sweep that excites one less does not measure it
_PULSE_TAILS = 64  # symbols of padding, so that a delayed pulse does not wrap round
_FRAMES_SEARCHED = 3  # for a channel that is far out of step; a later slip shows as a jump
_SYMBOLS_SEARCHED = 2**16  # of each, which bounds the time that a long payload takes
_BAND_CENTRES = np.array([[-0.25], [0.25]])  # of the band's halves, cycles per symbol


class FrameCalibrator:
    """`add` aligned frames, then take the `result`.

    Over one path H has rank one, so each of its rows is the transmit array's response times its
    gains, and each column the receive array's. Least squares undoes the pilots or the beams of
    the end to be calibrated, and these responses, (antennas, any), go into one covariance, less
    what the noise adds. A frame's own carrier phase drops out of it.
    """

    def __init__(self, link: Link, end: str) -> None:
        self._link, self._end, self._frame = link, end, Frame(link)
        if link.delay_spread or link.subcarriers or link.adc_bits or link.cycle > 1:
            raise MmgampError(
                "calibration from frames needs a flat link without a cycle or few-bit converters; "
                "record one at the same sample rate, and its calibration serves the other links too"
            )
        combiner = self._frame.combiner
        sweep = self._frame.pilots if end == "tx" or combiner is None else combiner
        if np.linalg.matrix_rank(sweep, _WEAKEST_DIRECTION * np.linalg.norm(sweep, 2)) < len(sweep):
            raise MmgampError(
                f"the sweep cannot tell all {len(sweep)} {end} antennas apart; record a link with "
                "at least as many pilots or beams as antennas"
            )
        self._inverse = np.linalg.pinv(sweep if end == "tx" else sweep.conj().T)
        self._digital = end == "tx" and link.tx_codebook is None and combiner is None
        self._timed = self._digital and link.num_pilots >= _PILOTS_PER_ANTENNA * link.tx
        self._covariance = np.zeros((len(sweep),) * 2, complex)
        self._delays = np.zeros(len(sweep))
        self._symbols = self._frame.symbols()[:, : self._frame.closing_slice.stop]
        self._spectra = fft.fft(
            self._symbols, fft.next_fast_len(self._symbols.shape[1] + _PULSE_TAILS)
        )
        self._variance = 0.0  # of the covariance's entries
        self._blocks: list[Block] = []
        self._reference = 0

    @property
    def frames(self) -> int:
        return len(self._blocks)

    @property
    def measures_delays(self) -> bool:
        return self._timed

    def add(self, received: np.ndarray, start: int = 0) -> None:
        """One frame's symbols (channels, length), which began at sample `start`."""
        Y, noise_var = self._frame.measurements(received)
        delays = np.zeros(len(self._delays))
        if self._timed:
            responses, noise, delays = self._fit_delays(received[:, : self._symbols.shape[1]])
        elif self._end == "tx":
            responses, noise = (Y @ self._inverse).T, self._inverse.T @ self._inverse.conj()
        else:
            responses, noise = self._inverse @ Y, self._inverse @ self._inverse.conj().T
        if self._digital and self.frames < _FRAMES_SEARCHED:
            self._require_in_step(received[:, :_SYMBOLS_SEARCHED], delays)
        noise = (noise_var or 0) * noise  # the covariance of one column's error
        covariance = responses @ responses.conj().T
        self._covariance += covariance - responses.shape[1] * noise
        self._variance += responses.shape[1] * abs(noise).max() ** 2
        self._delays += delays - delays[0]
        self._keep_block(start, covariance, noise.diagonal().real, responses.shape[1], delays)

    def result(self, steering: np.ndarray) -> Calibration:
        """`steering` is the array's response to the path; H = a_rx a_tx^H conjugates the tx's."""
        require_steady(self._blocks, self._reference)
        expected = steering.conj() if self._end == "tx" else steering
        delays = self._link.sps * self._delays / self.frames
        deviation = np.sqrt(self._variance)
        calibration = calibration_from(self._end, self._covariance, deviation, expected, delays)
        warn_if_noisy(self._blocks)
        return calibration

    def _require_in_step(self, received: np.ndarray, delays: np.ndarray) -> None:
        residual, frequencies = _strongest(received), fft.fftfreq(self._spectra.shape[1])
        rows = self._filtered(delay_response(self._link, frequencies, delays))
        gains = np.linalg.lstsq(rows.T, residual[: rows.shape[1]], rcond=None)[0]
        residual[: rows.shape[1]] -= gains @ rows
        channel, lag = stray_transmitter(residual, self._symbols, gains)
        if lag:
            raise MmgampError(
                f"transmit channel {channel}, or an echo of it, is about "
                f"{abs(lag) * self._link.sps} samples {'late' if lag > 0 else 'early'}; start the "
                "transmit channels together (one multi-channel sink), and use one clear path"
            )

    def _keep_block(
        self, start: int, covariance: np.ndarray, noise: np.ndarray, count: int, delays: np.ndarray
    ) -> None:
        powers = covariance.diagonal().real
        if not self._blocks:
            self._reference = int(powers.argmax())
        reference, both = self._reference, np.ones(len(_BAND_CENTRES))
        turns = np.exp(-2j * np.pi * _BAND_CENTRES * (delays - delays[reference]))
        # Doubled: each half of the band holds half of the signal, and also the delay's error.
        variance = 2 * (noise * powers[reference] + noise[reference] * powers)
        self._blocks.append(
            Block(
                start,
                cross=covariance[:, reference] * turns,
                variance=np.outer(both, variance),
                power=both * powers[reference],
                noise=both * count * noise[reference],
            )
        )

    def _fit_delays(self, received: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Gauss-Newton on y = Σ gₙ sₙ(t − τₙ), with y the strongest combination of receivers.

        Returns the gains (tx, rx), their covariance under unit noise, and τ (tx,) in symbols.
        """
        combined = _strongest(received)
        delays = self._rough_delays(combined)
        frequencies = fft.fftfreq(self._spectra.shape[1])
        for _ in range(_ROUNDS):
            rows = self._filtered(delay_response(self._link, frequencies, delays))
            slopes = self._filtered(delay_slope(self._link, frequencies, delays))
            fit = np.linalg.lstsq(np.vstack([rows, slopes]).T, combined, rcond=None)[0]
            gains, gains_times_steps = np.split(fit, 2)
            step = (gains_times_steps * gains.conj()).real / (abs(gains) ** 2 + 1e-30)
            delays += np.clip(step, -1 / _STEPS, 1 / _STEPS)
        inverse = np.linalg.pinv(rows)
        return (received @ inverse).T, inverse.T @ inverse.conj(), delays

    def _rough_delays(self, combined: np.ndarray) -> np.ndarray:
        """Search each antenna's delay in turn, in what the others leave of the pilots."""
        frequencies = fft.fftfreq(self._spectra.shape[1])
        grid = np.arange(-_REACH * _STEPS, _REACH * _STEPS + 1) / _STEPS
        responses, pilots = delay_response(self._link, frequencies, grid), self._frame.pilot_slice
        residual = combined[pilots].astype(complex)
        fitted, delays = np.zeros((self._link.tx, len(residual)), complex), np.zeros(self._link.tx)
        for antenna in _ROUNDS * list(range(self._link.tx)):
            copies = fft.ifft(self._spectra[antenna] * responses)[:, pilots]
            residual += fitted[antenna]
            matches, energies = copies.conj() @ residual, np.sum(abs(copies) ** 2, axis=1)
            best = np.argmax(abs(matches) ** 2 / energies)
            fitted[antenna], delays[antenna] = (
                copies[best] * matches[best] / energies[best],
                grid[best],
            )
            residual -= fitted[antenna]
        return delays

    def _filtered(self, responses: np.ndarray) -> np.ndarray:
        return fft.ifft(self._spectra * responses)[:, : self._symbols.shape[1]]


def _strongest(received: np.ndarray) -> np.ndarray:
    """The combination of the receive channels that holds most power."""
    return np.linalg.eigh(received @ received.conj().T)[1][:, -1].conj() @ received
