"""From one aligned frame of symbols to a channel estimate."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..calibration.channel_gains import Calibrations, calibration_of
from ..errors import MmgampError
from ..estimators.estimator import Estimator
from ..estimators.result import Estimate
from ..model.frame import Frame
from ..model.link import Link
from ..sync.detections import AlignedFrame
from ..sync.frame_check import FrameCheck, FrameRejected
from .few_bit import converter_step, silent_noise_var

log = logging.getLogger(__name__)

_HARMLESS_SKEW = 0.05  # symbols
_HARMLESS_TURN = 0.003  # of the carrier across the pilots


class FrameEstimator:
    """Estimates the channel from each frame of `link`. It can be pickled, but not shared.

    `calibration` is one Calibration or one for each end. Its gains and phases are applied here,
    and a receiver's delays by the Synchroniser.
    """

    def __init__(
        self,
        link: Link,
        method: str = "auto",
        track: bool = False,
        calibration: Calibrations = None,
    ) -> None:
        if link.rx is None:
            raise MmgampError("the link does not say how many antennas receive; set rx")
        self.link, self.frame = link, Frame(link)
        self._rx, self._method, self._track = link.rx, method, track
        self._step = link.adc_step or (1.0 if link.adc_bits else None)
        self._check = FrameCheck(self.frame)
        self._pilots, self._combiner = self.frame.pilots, self.frame.combiner
        self._correction: np.ndarray | None = None
        self._calibrate(calibration)
        self._estimator = self._make_estimator(self._pilots, self._combiner, track)

    def warm_up(self) -> None:
        """Compile now, so that the first frame is as quick as the rest."""
        self._estimator.warm_up()

    def reset(self) -> None:
        """Forget the tracked channel."""
        self._estimator.reset()

    def __call__(self, received: np.ndarray, residual_cfo: float = 0.0) -> Estimate:
        """The estimate from one frame, (rx_channels, frame.length). May raise FrameRejected.

        `residual_cfo`, in cycles per symbol, is a carrier offset still in the samples: those of
        few-bit converters cannot be turned without losing their exact likelihood.
        """
        if not np.isfinite(received).all():
            raise FrameRejected("the frame holds NaN or infinite samples; check their source")
        if self._correction is not None:
            received = received * self._correction
        Y, _ = self.frame.measurements(received)
        if not Y.any():
            raise FrameRejected("the pilots are all zero; check that a signal is connected")
        if self.link.adc_bits:
            return self._from_few_bits(received, Y, residual_cfo)
        noise_var = self._check.noise_var(received, Y)
        return self._estimator(Y, noise_var or None)

    def from_frames(self, frames: Sequence[AlignedFrame]) -> list[Estimate | FrameRejected]:
        """The estimate of each frame that a detector aligned, or the reason why it has none."""
        return [_attempt(self, frame) for frame in frames]

    def _calibrate(self, calibrations: Calibrations) -> None:
        self._pilots = _as_sent(self._pilots, calibrations, self.link.sps)
        if receive := calibration_of("rx", calibrations):
            receive.require_size(self._rx)
            if self._combiner is None and not self.link.adc_bits:
                self._correction = (1 / receive.gains[:, None]).astype(np.complex64)
            else:
                beams = np.eye(self._rx) if self._combiner is None else self._combiner
                self._combiner = receive.gains.conj()[:, None] * beams

    def _from_few_bits(self, received: np.ndarray, Y: np.ndarray, cfo: float) -> Estimate:
        step = converter_step(received, self.link.adc_bits or 1, self.link.adc_step)
        if step != self._step:
            self._step = step
            self._estimator = self._make_estimator(self._pilots, self._combiner, self._track)
        return self._estimator_at(cfo)(
            Y, silent_noise_var(received[:, self.frame.quiet_slice], step)
        )

    def _estimator_at(self, cfo: float) -> Estimator:
        """An estimator whose pilots and beams turn with the carrier, about the pilots' middle."""
        span = self.frame.pilot_slice.stop - self.frame.pilot_slice.start
        if abs(cfo) * span < _HARMLESS_TURN:
            return self._estimator
        times = np.arange(self.frame.length) - self.frame.pilot_slice.start - span / 2
        channels = self.link.rx_channels or self._rx
        when, _ = self.frame.measurements(np.tile(times, (channels, 1)))
        pilots = self._pilots * np.exp(2j * np.pi * cfo * when[0])
        if self._combiner is None:
            return self._make_estimator(pilots, None)
        delays = when[:, -1] - when[0, -1]
        return self._make_estimator(pilots, self._combiner * np.exp(-2j * np.pi * cfo * delays))

    def _make_estimator(
        self, pilots: np.ndarray, combiner: np.ndarray | None, track: bool = False
    ) -> Estimator:
        link = self.link
        return Estimator(
            pilots,
            self._rx,
            self._method,
            rx_array=link.rx_array,
            tx_array=link.tx_array,
            combiner=combiner,
            adc_bits=link.adc_bits,
            adc_step=self._step,
            taps=link.taps,
            subcarriers=link.subcarriers,
            pilot_subcarriers=link.pilot_subcarriers,
            track=track,
        )


class WaveformEstimator:
    """As FrameEstimator, for what a WaveformSearch finds. `options` go to the Estimator."""

    def __init__(
        self, waveform: np.ndarray, rx: int, calibration: Calibrations = None, **options: Any
    ) -> None:
        self._gains = np.ones((rx, 1))
        if receive := calibration_of("rx", calibration):
            receive.require_size(rx)
            self._gains = receive.gains[:, None]
        self._estimator = Estimator(_as_sent(waveform, calibration, 1), rx, **options)

    def __call__(self, received: np.ndarray, residual_cfo: float = 0.0) -> Estimate:
        return self._estimator(received / self._gains)

    def from_frames(self, frames: Sequence[AlignedFrame]) -> list[Estimate | FrameRejected]:
        return [_attempt(self, frame) for frame in frames]


def _attempt(
    estimator: FrameEstimator | WaveformEstimator, frame: AlignedFrame
) -> Estimate | FrameRejected:
    try:
        return estimator(frame.symbols, frame.residual_cfo)
    except FrameRejected as rejected:
        return rejected


def _as_sent(pilots: np.ndarray, calibrations: Calibrations, sps: int) -> np.ndarray:
    """The pilots after the transmit channels' gains."""
    if (transmit := calibration_of("tx", calibrations)) is None:
        return pilots
    transmit.require_size(len(pilots))
    if np.ptp(transmit.delays) > _HARMLESS_SKEW * sps:
        log.warning(
            "a receiver cannot undo the transmit channels' delays (%.2f samples apart); give "
            "the tx calibration to the transmitter instead (`waveform --calibration`)",
            np.ptp(transmit.delays),
        )
    return transmit.gains[:, None] * pilots
