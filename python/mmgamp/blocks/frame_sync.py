"""The frame_sync block."""

from __future__ import annotations

import logging
from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..errors import MmgampError
from ..model.frame import Frame
from ..model.link import Link
from ..sync.detections import AlignedFrame, Rejection
from ..sync.preamble.synchroniser import Synchroniser
from .support.calibrations import GivenCalibrations, load_calibrations
from .support.frames import FORMAT, FRAME, PAYLOAD, TRUTH, check_format, link_id, rx_channels
from .support.pdu import to_dict
from .support.radio_clock import RadioClock
from .support.rejections import Rejections
from .support.stream import FlushedBlock, Ports, StreamBlock, Tag
from .support.wire import Pmt, to_pmt

log = logging.getLogger(__name__)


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
        self._core = _FrameSync(link, ports, calibration, bool(live))
        super().__init__(self._core, ["rejected"])

    @property
    def found(self) -> int:
        return self._core.found

    @property
    def rejected(self) -> int:
        return self._core.rejections.count

    @property
    def skipped(self) -> int:
        return self._core.skipped


class _FrameSync(StreamBlock):
    def __init__(self, link: Link, ports: str, calibration: GivenCalibrations, live: bool) -> None:
        channels, layout = rx_channels(link), Frame(link)
        source = Ports.of(channels, ports)
        super().__init__("frame_sync", source, Ports(channels), layout.length, outputs=["rejected"])
        self.found = 0
        self.rejections = Rejections(self)
        self._synchroniser = Synchroniser(link, channels, load_calibrations(calibration), live)
        self._clock = RadioClock(link.sample_rate)
        self._link, self._link_id = link, link_id(layout)
        self._span = layout.length * link.sps
        # Tags of a simulation: the symbol of the frame that each belongs to, and those seen.
        self._columns = {TRUTH: 0, PAYLOAD: layout.payload_slice.start}
        self._riders: dict[str, deque[tuple[int, Pmt]]] = {TRUTH: deque(), PAYLOAD: deque()}
        self._format: dict[str, Any] = {}
        self._position = 0

    @property
    def skipped(self) -> int:
        return self._synchroniser.skipped

    def finish(self) -> None:
        if self.skipped:
            log.warning(
                "frame_sync: skipped %d of %d frames; space them out with a longer payload",
                self.skipped,
                self.skipped + self.found + self.rejections.count,
            )

    def process(self, samples: np.ndarray, tags: list[Tag]) -> int:
        if found := check_format(tags, link=self._link_id, domain="antenna", sps=self._link.sps):
            health = self._synchroniser.health
            self._format, health.clip_level = found, health.clip_level or found.get("clip_level")
        done = 0
        # The rate first, because it is needed to judge a time on the same sample.
        for column, key, value in sorted(tags, key=lambda tag: (tag.column, tag.key != "rx_rate")):
            sample = self._position + column
            if key in self._riders:
                self._ride(key, sample, value)
            elif self._clock.breaks_stream(sample, key, value) and sample:
                self._send(self._synchroniser.push(samples[:, done:column].copy()))
                self._send(self._synchroniser.mark_gap())
                done = column
        self._send(self._synchroniser.push(samples[:, done:].copy()))
        self._position += samples.shape[1]
        return samples.shape[1]

    def flush(self) -> None:
        self._send(self._synchroniser.flush())
        if not self.found:
            reason = self.rejections.last_reason or self._synchroniser.explain_silence()
            doubts = "".join(f"\n  {doubt}" for doubt in self._format.get("doubts", ()))
            raise MmgampError(f"no frame was found in {self._position} samples: {reason}{doubts}")

    def _send(self, events: Iterable[AlignedFrame | Rejection]) -> None:
        for event in events:
            number = self.found + self.rejections.count + self.skipped
            if isinstance(event, Rejection):
                self.rejections.add(event.start, event.reason, number)
            else:
                self.emit(event.symbols, self._tags_of(event, number))
                self.found += 1

    def _tags_of(self, frame: AlignedFrame, number: int) -> list[Tag]:
        fields = {"frame": number, "offset": frame.start, "cfo": float(frame.cfo)}
        extra = {"rx_time": self._clock.time_at(frame.start), "skipped": self.skipped or None}
        residual = {"residual_cfo": float(frame.residual_cfo) or None}
        tags = [Tag(0, FRAME, to_dict({**fields, **extra, **residual}))]
        if not self.found:
            described = {**self._format, "link": self._link_id, "domain": "antenna", "sps": 1}
            tags.append(Tag(0, FORMAT, to_pmt(described)))
        for key, column in self._columns.items():
            due, riders = frame.start + column * self._link.sps, self._riders[key]
            while riders and riders[0][0] < due + self._span // 2:
                sample, value = riders.popleft()
                if sample > due - self._span // 2:
                    tags.append(Tag(column, key, value))
        return tags

    def _ride(self, key: str, sample: int, value: Pmt) -> None:
        riders = self._riders[key]
        riders.append((sample, value))
        while riders[0][0] < self._position - max(2**20, 16 * self._span):
            riders.popleft()
