"""From aligned frames of a link to channel estimates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..calibration.channel_gains import Calibrations, calibration_of
from ..errors import MmgampError
from ..estimators.result import Estimate
from ..model.frame import Frame
from ..model.link import Link
from ..sync.detections import AlignedFrame, FrameRejected
from .cleaning import Finding
from .estimation import Estimation, Outcome, as_sent
from .few_bit import converter_step, silent_noise_var
from .inspection import Inspection
from .signal_space import frame_space

_HARMLESS_TURN = 0.003  # cycles of the carrier across the pilots: an error of -45 dB


class FrameEstimator:
    """Estimates the channel from each frame of `link`. It can be pickled, but not shared.

    `calibration` is one Calibration or one for each end. Its gains and phases are applied here,
    and a receiver's delays by the Synchroniser. With `track`, each estimate draws on the frames
    before it; otherwise it depends on its own frame alone.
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
        # Without rx, a layout measures the rows of many frames at once.
        self._layout = Frame(replace(link, payload=0, rx=link.rx if link.rx_codebook else None))
        self._tx_gains = as_sent(np.ones((link.tx, 1)), calibration, link.sps)
        self._rx_gains, self._correction = None, None
        if receive := calibration_of("rx", calibration):
            receive.require_size(link.rx)
            if link.rx_codebook is None and not link.adc_bits:
                self._correction = (1 / receive.gains[:, None]).astype(np.complex64)
            else:
                self._rx_gains = receive.gains
        self._inspections: dict[int, Inspection] = {}
        self._number = -1
        self._use_step(link.adc_step or (1.0 if link.adc_bits else None))

    def warm_up(self) -> None:
        """Compile now, so that the first frame is as quick as the rest."""
        self._estimation.warm_up()
        if not self.link.adc_bits:
            self._inspection(0)

    def reset(self) -> None:
        """Forget the tracked channel."""
        self._estimation.reset()

    def predict(self, frames: float) -> Estimate:
        """The channel so many frames after the last one. It needs `track`."""
        return self._estimation.predict(frames)

    def __call__(self, received: np.ndarray, residual_cfo: float = 0.0) -> Estimate:
        """The estimate from one frame, (rx_channels, frame.length). May raise FrameRejected.

        The payload may be left off. `residual_cfo`, in cycles per symbol, is a carrier offset
        still in the samples: those of few-bit converters cannot be turned without losing their
        exact likelihood.
        """
        frame = AlignedFrame(np.asarray(received), 0, 0.0, residual_cfo, number=self._number + 1)
        [outcome] = self.from_frames([frame])
        if isinstance(outcome, FrameRejected):
            raise outcome
        return outcome

    def from_frames(self, frames: Sequence[AlignedFrame]) -> list[Outcome]:
        """The estimate of each frame that a detector aligned, or the reason why it has none."""
        if not frames:
            return []
        self._number = frames[-1].number
        heads = np.array([self._head(frame.symbols) for frame in frames], np.complex64)
        if self._correction is not None:
            heads *= self._correction
        finite = np.isfinite(heads.view(np.float32)).all(axis=(1, 2)).tolist()
        lit = heads[..., self._layout.pilot_slice].any(axis=(1, 2)).tolist()
        places = [self._place(*each) for each in zip(heads, frames, finite, lit, strict=True)]
        outcomes: list[Outcome] = []
        while (first := len(outcomes)) < len(frames):
            place, stop = places[first], first + 1
            if isinstance(place, FrameRejected):
                outcomes.append(place)
            elif self.link.adc_bits:
                outcomes.append(self._from_few_bits(heads[first], frames[first], place))
            else:
                while stop < len(frames) and places[stop] == place:
                    stop += 1
                outcomes += self._from_run(heads[first:stop], frames[first:stop], place)
        return outcomes

    def _head(self, received: np.ndarray) -> np.ndarray:
        channels, length = self.link.rx_channels, self._layout.length
        if received.shape not in ((channels, length), (channels, self.frame.length)):
            raise MmgampError(
                f"a received frame has shape {received.shape}, but the link needs "
                f"({channels}, {self.frame.length}); use the same link at both ends"
            )
        return received[:, :length]

    def _place(
        self, head: np.ndarray, frame: AlignedFrame, finite: bool, lit: bool
    ) -> int | FrameRejected:
        """The frame's place in the link's cycle of pilots."""
        if not finite:
            return FrameRejected("the frame holds NaN or infinite samples; check their source")
        if not lit:
            return FrameRejected("the pilots are all zero; check that a signal is connected")
        if (index := self._layout.read_index(head, frame.residual_cfo)) is None:
            return FrameRejected(
                "the word that tells which pilots were sent is unreadable: interference, or too "
                "little power"
            )
        return index

    def _from_run(
        self, heads: np.ndarray, frames: Sequence[AlignedFrame], index: int
    ) -> list[Outcome]:
        """Successive frames with the same pilots."""
        layout, sounding = self._layout.at(index), heads[..., : self._layout.closing_slice.stop]
        findings = self._inspection(index)(sounding, [self.link.sps * f.cfo for f in frames])
        if layout.combiner is None:
            Y = layout.measurements(heads.reshape(-1, layout.length))[0]
            Ys = np.moveaxis(Y.reshape(*Y.shape[:-2], len(heads), -1, Y.shape[-1]), -3, 0)
        else:
            Ys = np.array([layout.measurements(head)[0] for head in heads])
        return self._estimation(Ys, findings, frames, *self._operators(index), key=index)

    def _inspection(self, index: int) -> Inspection:
        if index not in self._inspections:
            self._inspections[index] = Inspection(frame_space(self._layout.at(index)))
        return self._inspections[index]

    def _operators(self, index: int) -> tuple[np.ndarray, np.ndarray | None]:
        """The pilots and the combiner, with the channels' calibrated gains."""
        layout = self._layout.at(index)
        combiner = layout.combiner
        if self._rx_gains is not None:
            beams = np.eye(self._rx) if combiner is None else combiner
            combiner = self._rx_gains.conj()[:, None] * beams
        return self._tx_gains * layout.pilots, combiner

    def _use_step(self, step: float | None) -> None:
        link, self._step = self.link, step
        names = "rx_array", "tx_array", "adc_bits", "taps", "subcarriers", "pilot_subcarriers"
        options: dict[str, Any] = {name: getattr(link, name) for name in names}
        self._estimation = Estimation(
            *self._operators(0), self._rx, self._method, self._track, adc_step=step, **options
        )

    def _from_few_bits(self, head: np.ndarray, frame: AlignedFrame, index: int) -> Outcome:
        """The pilots and beams turn with the carrier instead, about the pilots' middle."""
        layout, cfo = self._layout.at(index), frame.residual_cfo
        try:
            step = converter_step(head, self.link.adc_bits or 1, self.link.adc_step)
        except FrameRejected as rejected:
            return rejected
        if step != self._step:
            self._use_step(step)
        pilots, combiner = self._operators(index)
        span, key = layout.pilot_slice.stop - layout.pilot_slice.start, index
        if turning := abs(cfo) * span >= _HARMLESS_TURN:
            times = np.arange(layout.length) - layout.pilot_slice.start - span / 2
            when, _ = layout.measurements(np.tile(times, (len(head), 1)))
            pilots = pilots * np.exp(2j * np.pi * cfo * when[0])
            if combiner is not None:
                combiner = combiner * np.exp(-2j * np.pi * cfo * (when[:, -1] - when[0, -1]))
        findings = [Finding(silent_noise_var(head[:, layout.quiet_slice], step))]
        Ys = layout.measurements(head)[0][None]
        return self._estimation(Ys, findings, [frame], pilots, combiner, None if turning else key)[
            0
        ]
