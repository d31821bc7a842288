"""Calibrating a transmitter, or a phased-array receiver, from a link's frames over one path."""

import logging

import numpy as np

from ..errors import MmgampError
from ..model.frame import Frame
from ..model.link import Link
from ..model.sync_words import BEAMS
from .channel_gains import Calibration, calibration_from
from .lags import stray_transmitter
from .steadiness import Block, require_steady, warn_if_noisy
from .transmit_delays import DelayFit, TransmitDelays

log = logging.getLogger(__name__)

_PILOTS_PER_ANTENNA = 4  # for delays: twice the unknowns, a gain and a slope for each antenna
_WEAKEST_DIRECTION = 1e-3  # of the strongest; a sweep that excites one less does not measure it
_FRAMES_SEARCHED = 3  # for a channel that is far out of step; a later slip shows as a jump
_SYMBOLS_SEARCHED = 2**16  # of each, which bounds the time that a long payload takes
_BAND_CENTRES = np.array([[-0.25], [0.25]])  # of the band's halves, cycles per symbol
_NOISE_MARGIN = 1.5  # on a noise variance that comes from one short silent slot
_MISFIT_DB = -27  # of the signal; more can turn a phase by over 2.5°
_GROSS_MISFIT_DB = -15  # worse than any working transmitter's distortion: the fit has failed


class FrameCalibrator:
    """`add` aligned frames, then take the `result`.

    Over one path H has rank one, so each of its rows is the transmit array's response times its
    gains, and each column the receive array's. Least squares undoes the pilots or the beams of
    the end to be calibrated, and these responses, (antennas, any), go into one covariance, less
    what the noise adds. A frame's own carrier phase drops out of it.
    """

    def __init__(self, link: Link, end: str) -> None:
        if link.delay_spread or link.subcarriers or link.adc_bits or link.cycle > 1:
            raise MmgampError(
                "calibration from frames needs a flat link without a cycle or few-bit converters; "
                "record one at the same sample rate, and its calibration serves the other links too"
            )
        self._link, self._end, self._frame = link, end, Frame(link)
        combiner = self._frame.combiner
        sweep = self._frame.pilots if end == "tx" or combiner is None else combiner
        if np.linalg.matrix_rank(sweep, _WEAKEST_DIRECTION * np.linalg.norm(sweep, 2)) < len(sweep):
            raise MmgampError(
                f"the sweep cannot tell all {len(sweep)} {end} antennas apart; record a link with "
                "at least as many pilots or beams as antennas"
            )
        self._inverse = np.linalg.pinv(sweep if end == "tx" else sweep.conj().T)
        self._digital = end == "tx" and link.tx_codebook is None and combiner is None
        self.measures_delays = self._digital and link.num_pilots >= _PILOTS_PER_ANTENNA * link.tx
        if self._digital and link.tx > BEAMS and link.pilots not in ("tight", "gaussian"):
            log.warning(
                "%s pilots can mistake a delay for a phase or another antenna; tight ones do not",
                link.pilots,
            )
        self._fitter = TransmitDelays(self._frame)
        self._covariance = np.zeros((len(sweep),) * 2, complex)
        self._variance = 0.0  # of the covariance's entries
        self._delays = np.zeros(len(sweep))
        self._misfit = self._signal = 0.0  # powers, summed over the frames
        self._blocks: list[Block] = []
        self._reference = 0

    @property
    def frames(self) -> int:
        return len(self._blocks)

    def add(self, received: np.ndarray, start: int = 0, cfo: float = 0.0) -> None:
        """One frame's symbols (channels, length), with its first sample and cycles per sample."""
        Y, noise_var = self._frame.measurements(received)
        noise_var = noise_var or 0.0
        fit = self._fitted(received, noise_var, cfo) if self._digital else None
        if fit and self.measures_delays:
            self._add_fit(start, fit)
            return
        if self._end == "tx":
            responses, noise = (Y @ self._inverse).T, self._inverse.T @ self._inverse.conj()
        else:
            responses, noise = self._inverse @ Y, self._inverse @ self._inverse.conj().T
        unknown = np.zeros(len(responses))
        self._add_responses(start, responses, noise_var * noise, unknown, unknown)

    def result(self, steering: np.ndarray) -> Calibration:
        """`steering` is the array's response to the path; H = a_rx a_tx^H conjugates the tx's."""
        self._judge_misfit()
        require_steady(self._blocks, self._reference)
        expected = steering.conj() if self._end == "tx" else steering
        delays = self._link.sps * self._delays / self.frames
        deviation = np.sqrt(self._variance)
        calibration = calibration_from(self._end, self._covariance, deviation, expected, delays)
        warn_if_noisy(self._blocks)
        return calibration

    def _judge_misfit(self) -> None:
        if self._misfit <= 10 ** (_MISFIT_DB / 10) * self._signal:
            return
        level = 10 * np.log10(self._misfit / self._signal)
        message = (
            f"echoes, distortion or unmeasured delays, at {level:.0f} dB, turn the phases; use one "
            f"clear path, and a link with {_PILOTS_PER_ANTENNA} or more tight pilots per antenna"
        )
        if level > _GROSS_MISFIT_DB:
            raise MmgampError(message)
        log.warning(message)

    def _fitted(self, received: np.ndarray, noise_var: float, cfo: float) -> DelayFit:
        """The fit to the strongest combination of the receive channels."""
        head = received[:, : self._fitter.sent.shape[1]].astype(complex)
        weights = np.linalg.eigh(head @ head.conj().T)[1][:, -1].conj()
        y = weights @ head
        fit = self._fitter.best(y) if self.measures_delays else self._fitter.in_step(y)
        y = self._fitter.without_tones(y, fit, cfo * self._link.sps)
        fit = self._fitter.at(y, fit.delays, fit.cfo)
        if self.measures_delays:
            fit = self._fitter.refined(y, fit)
        self._misfit += fit.cost / len(y) - _NOISE_MARGIN * noise_var
        self._signal += np.mean(abs(y - fit.residual) ** 2)
        if self.frames < _FRAMES_SEARCHED:
            residual = np.r_[fit.residual, weights @ received[:, len(y) : _SYMBOLS_SEARCHED]]
            channel, lag = stray_transmitter(residual, self._fitter.sent, fit.gains)
            if lag:
                raise MmgampError(
                    f"transmit channel {channel}, or an echo of it, is about "
                    f"{abs(lag) * self._link.sps} samples {'late' if lag > 0 else 'early'}; start "
                    "the transmit channels together (one sink), and use one clear path"
                )
        return fit

    def _add_fit(self, start: int, fit: DelayFit) -> None:
        # Each channel takes three real parameters, or one and a half symbols, from the residual.
        noise_var = fit.cost / (len(fit.residual) - 1.5 * len(fit.gains))
        of_gains, of_delays = noise_var * np.array(self._fitter.variances(fit))
        self._add_responses(start, fit.gains[:, None], np.diag(of_gains), fit.delays, of_delays)

    def _add_responses(
        self,
        start: int,
        responses: np.ndarray,
        noise: np.ndarray,
        delays: np.ndarray,
        delay_variances: np.ndarray,
    ) -> None:
        """`noise` is the covariance of the error in one column of `responses`."""
        covariance, count = responses @ responses.conj().T, responses.shape[1]
        self._covariance += covariance - count * noise
        self._variance += count * abs(noise).max() ** 2
        self._delays += delays - delays[0]
        powers, noises = covariance.diagonal().real, noise.diagonal().real
        if not self._blocks:
            self._reference = int(powers.argmax())
        at, both = self._reference, np.ones(len(_BAND_CENTRES))
        cross = covariance[:, at] * np.exp(-2j * np.pi * _BAND_CENTRES * (delays - delays[at]))
        turning = (2 * np.pi * _BAND_CENTRES) ** 2 * (delay_variances + delay_variances[at])
        # Doubled, as each half of the band holds half of the signal.
        variance = 2 * (noises * powers[at] + noises[at] * powers + 2 * abs(cross) ** 2 * turning)
        self._blocks.append(
            Block(start, cross, variance, both * powers[at], both * count * noises[at])
        )
