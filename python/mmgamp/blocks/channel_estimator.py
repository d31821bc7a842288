"""The channel_estimator block."""

from __future__ import annotations

from typing import Any

import numpy as np
import pmt

from ..calibration.channel_gains import calibration_of
from ..errors import require_choice
from ..model.frame import Frame
from ..model.link import Link
from ..sync.detections import AlignedFrame
from .dft_combiner import receive_basis
from .support.calibrations import GivenCalibrations, load_calibrations
from .support.frame_estimation import FrameEstimation
from .support.frame_finder import Found
from .support.frames import (
    DOMAINS,
    FRAME,
    CutFrame,
    FrameCutter,
    check_format,
    link_id,
    rx_channels,
)
from .support.rejections import Rejections
from .support.stream import NO_PORTS, Ports, StreamBlock, Tag
from .support.wire import from_pmt


class channel_estimator(StreamBlock):
    """Publishes a ``csi`` PDU for each tagged frame of symbols, or says why not on ``rejected``.

    track: draw on the frames before each one.
    workers: processes that share the frames; results keep their order.
    live: never hold the stream up; skip whole frames instead, and count them.
    domain: "beam" after a dft_combiner. The estimate is of the antenna-domain H either way.
    calibration: files from ``gr-mmgamp calibrate``, whose gains and phases are undone.
    predict: with `track`, also publish the channel expected so many frames later.
    """

    def __init__(
        self,
        link: Link,
        method: str = "auto",
        track: bool = False,
        workers: int = 1,
        live: bool = False,
        domain: str = "antenna",
        calibration: GivenCalibrations = None,
        predict: int = 0,
    ) -> None:
        source = Ports(rx_channels(link))
        super().__init__("channel_estimator", source, NO_PORTS, outputs=["csi", "rejected"])
        self.link, self.live = link, bool(live)
        layout, calibrations = Frame(link), load_calibrations(calibration)
        self._format = {
            "link": link_id(layout),
            "domain": require_choice("domain", domain, DOMAINS),
            "sps": 1,
        }
        if calibration_of("rx", calibrations):
            self._format["calibrated"] = False
        self._basis = receive_basis(link).astype(np.complex64) if domain == "beam" else None
        # The payload is not waited for: it may be waiting for this estimate.
        self._cutter = FrameCutter(layout.length, layout.payload_slice.start)
        self._rejections = Rejections(self)
        self._estimation = FrameEstimation(
            self, self._rejections, link, method, track, workers, live, calibrations, predict
        )
        self.workers = self._estimation.workers
        self.begin()

    @property
    def method(self) -> str:
        return self._estimation.method

    @property
    def estimated(self) -> int:
        return self._estimation.estimated

    @property
    def skipped(self) -> int:
        return self._estimation.skipped

    @property
    def rejected(self) -> int:
        return self._rejections.count

    def set_method(self, method: str) -> None:
        """Use another method from the next frame on."""
        self._estimation.set_method(method)

    def begin(self) -> None:
        self._estimation.begin()
        self._held, self._cutter.partial = 0, None

    def finish(self) -> None:
        self._estimation.finish()

    def process(self, samples: np.ndarray, tags: list[Tag]) -> int:
        held, count = self._held, samples.shape[1]
        fresh = [tag._replace(column=tag.column - held) for tag in tags if tag.column >= held]
        check_format(fresh, **self._format)
        frames = self._cutter.push(samples[:, held:], fresh)
        self._estimation.take([self._found(frame) for frame in frames], idle=count == held)
        # A sink ends with its input, so one item stays unread while results are due.
        self._held = int(self._estimation.busy)
        return count - self._held

    def _found(self, cut: CutFrame) -> Found:
        note = cut.tagged(FRAME)
        fields: dict[str, Any] = {"frame": cut.number, "offset": cut.offset, "sps": 1}
        fields |= {} if note is None or pmt.is_null(note) else from_pmt(note)
        symbols = cut.samples if self._basis is None else self._basis @ cut.samples
        cfos = fields.get("cfo", 0.0), fields.get("residual_cfo", 0.0) if self.link.adc_bits else 0
        frame = AlignedFrame(symbols, fields["offset"], *cfos, number=cut.number)
        frame.impairments = fields.pop("impairments", None) or {}
        return Found(frame, fields, [tag for tag in cut.tags if pmt.is_dict(tag.value)])
