"""The receiver block."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..errors import require_choice
from ..model.link import Link
from .channel_estimator import channel_estimator
from .support.base import HierBlock
from .support.calibrations import GivenCalibrations, load_calibrations
from .support.frame_estimation import FrameEstimation
from .support.frame_finder import Found, FrameFinder
from .support.frames import check_format, rx_channels
from .support.stream import IDLE_PORT, STREAM_KINDS, FlushedBlock, Ports, StreamBlock, Tag

_MESSAGE_PORTS = ("csi", "rejected", "status")


class receiver(HierBlock):
    """Estimates every frame: a frame_sync and a channel_estimator in one, at less cost.

    input: a vector of aligned, tagged "symbols" from the channel emulator, a vector of
        "samples", or samples on one port for each channel of a "radio".
    The other arguments are those of channel_estimator. Symbols give no ``status``.
    """

    def __init__(
        self,
        link: Link,
        method: str = "auto",
        input: str = "symbols",
        track: bool = False,
        workers: int = 1,
        live: bool = False,
        calibration: GivenCalibrations = None,
        predict: int = 0,
    ) -> None:
        source = Ports(rx_channels(link), require_choice("input", input, STREAM_KINDS) == "radio")
        super().__init__("receiver", source.signature(), Ports(0).signature())
        settings = link, method, track, workers, live
        calibrations = load_calibrations(calibration)
        self.estimator: Any
        if input == "symbols":
            inner = self.estimator = channel_estimator(*settings, "antenna", calibrations, predict)
        else:
            core = _Receiver(source, *settings, calibrations, predict)
            inner = FlushedBlock(core, _MESSAGE_PORTS, from_radio=True, stall=core.finder.stall)
            self.estimator = core.estimation
        for index in range(source.count):
            self.connect((self, index), (inner, index))
        for port in _MESSAGE_PORTS:
            self.forward(port, *([] if (input, port) == ("symbols", "status") else [inner]))

    def set_method(self, method: str) -> None:
        """Use another method from the next frame on."""
        self.estimator.set_method(method)


class _Receiver(StreamBlock):
    """With no stream between its two halves, it needs no tags and filters no payload."""

    def __init__(self, source: Ports, link: Link, *settings: Any) -> None:
        super().__init__("receiver", source, IDLE_PORT, outputs=_MESSAGE_PORTS)
        live, calibrations = settings[3:5]
        self.finder = FrameFinder(self, link, calibrations, bool(live), payload=False)
        self.estimation = FrameEstimation(self, self.finder.rejections, link, *settings)
        self._calibrated = any(each.end == "rx" for each in calibrations)
        self.begin()

    def begin(self) -> None:
        self.estimation.begin()
        self.finder.status.begin()

    def finish(self) -> None:
        self.finder.warn_of_skips()
        self.estimation.finish()

    def is_waiting(self) -> bool:
        return self.estimation.busy or self.finder.synchroniser.can_hurry

    def idle(self) -> None:
        found = self.finder.idle() if self.finder.synchroniser.can_hurry else []
        self.estimation.take(found, idle=True, may_hold=True)

    def process(self, samples: np.ndarray, tags: list[Tag]) -> int:
        if self._calibrated:
            check_format(tags, calibrated=False)
        self._estimate(self.finder.process(samples, tags))
        return samples.shape[1]

    def flush(self) -> None:
        self._estimate(self.finder.flush())
        while self.estimation.busy:
            self.estimation.take([], idle=True)
        self._estimate([], final=True)
        self.finder.require_frames()

    def _estimate(self, found: list[Found], final: bool = False) -> None:
        finder, estimation = self.finder, self.estimation
        estimation.sample_rate = finder.clock.sample_rate
        estimation.take(found, may_hold=True)
        skipped = finder.synchroniser.skipped + estimation.skipped
        finder.status.update(estimation.estimated, skipped, final)
