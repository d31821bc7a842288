"""The frame_sync block."""

from __future__ import annotations

import numpy as np

from ..model.frame import Frame
from ..model.link import Link
from .support.calibrations import GivenCalibrations, load_calibrations
from .support.frame_finder import Found, FrameFinder
from .support.frames import FORMAT, FRAME, rx_channels
from .support.pdu import to_dict
from .support.stream import FlushedBlock, Ports, StreamBlock, Tag
from .support.wire import to_pmt

_MESSAGE_PORTS = ("rejected", "status")


class frame_sync(FlushedBlock):
    """Finds frames in received samples, and sends each on as aligned, tagged symbols.

    ports: one "vector" input, or a "separate" port for each channel, as a USRP source has.
    calibration: files from ``gr-mmgamp calibrate``, whose receive delays are undone.
    live: skip whole frames, and count them, when aligning them all would hold the stream up.
    """

    def __init__(
        self,
        link: Link,
        ports: str = "vector",
        calibration: GivenCalibrations = None,
        live: bool = False,
    ) -> None:
        core = _FrameSync(link, ports, calibration, bool(live))
        self._finder = core.finder
        super().__init__(
            core, _MESSAGE_PORTS, from_radio=ports == "separate", stall=core.finder.stall
        )

    @property
    def found(self) -> int:
        return self._finder.found

    @property
    def rejected(self) -> int:
        return self._finder.rejections.count

    @property
    def skipped(self) -> int:
        return self._finder.synchroniser.skipped


class _FrameSync(StreamBlock):
    def __init__(self, link: Link, ports: str, calibration: GivenCalibrations, live: bool) -> None:
        channels = rx_channels(link)
        source, length = Ports.of(channels, ports), Frame(link).length
        super().__init__("frame_sync", source, Ports(channels), length, outputs=_MESSAGE_PORTS)
        self.finder = FrameFinder(self, link, load_calibrations(calibration), live, payload=True)
        self._described = False

    def begin(self) -> None:
        self.finder.status.begin()

    def finish(self) -> None:
        self.finder.warn_of_skips()

    def process(self, samples: np.ndarray, tags: list[Tag]) -> int:
        self._send(self.finder.process(samples, tags))
        return samples.shape[1]

    def is_waiting(self) -> bool:
        return self.finder.synchroniser.can_hurry

    def idle(self) -> None:
        self._send(self.finder.idle())

    def flush(self) -> None:
        self._send(self.finder.flush(), final=True)
        self.finder.require_frames()

    def _send(self, frames: list[Found], final: bool = False) -> None:
        finder = self.finder
        for frame, fields, riders in frames:
            tags = [Tag(0, FRAME, to_dict({**fields, "impairments": frame.impairments})), *riders]
            if not self._described:
                described = {**finder.format, "link": finder.link_id, "domain": "antenna", "sps": 1}
                tags.append(Tag(0, FORMAT, to_pmt(described)))
                self._described = True
            self.emit(frame.symbols, tags)
        finder.status.update(finder.found, finder.synchroniser.skipped, final)
