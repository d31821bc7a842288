"""A Synchroniser behind a block's input: it follows the stream's tags and says how things stand."""

from __future__ import annotations

import logging
import time
from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ...calibration.channel_gains import Calibration
from ...errors import MmgampError
from ...model.link import Link
from ...sync.detections import AlignedFrame, Rejection
from ...sync.preamble.precompile import compile_kernels
from ...sync.preamble.synchroniser import MAX_RATE_ERROR, Synchroniser
from ...sync.preamble.word_timing import MAX_DRIFT
from .base import Block
from .frames import PAYLOAD, TRUTH, check_format, link_id, rx_channels
from .radio_clock import RadioClock
from .rejections import Rejections
from .status import Status
from .stream import Tag
from .wire import Pmt

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.002
_STALL_SECONDS = 0.5  # without samples, after which the sender may be waiting for our estimate
# Locking on takes about 3 µs for each sample of each channel up to the payload. An overflow in that
# time would undo the lock, so the input holds what 8 MS/s deliver meanwhile.
_STALL_PER_SAMPLE = 24


class Found(NamedTuple):
    """A frame, the PDU fields that place it, and a simulation's tags at its symbols."""

    frame: AlignedFrame
    fields: dict[str, Any]
    tags: list[Tag]


class FrameFinder:
    """Rejections and the status go out on the `block`'s ports of those names."""

    def __init__(
        self, block: Block, link: Link, calibrations: list[Calibration], live: bool, payload: bool
    ) -> None:
        self.synchroniser = Synchroniser(link, rx_channels(link), calibrations, live, payload)
        compile_kernels()
        self.rejections, self.clock = Rejections(block), RadioClock(link.sample_rate)
        self.status = Status(block, self.synchroniser, self.rejections)
        self.found = self._position = 0
        self.format: dict[str, Any] = {}
        layout = self.synchroniser.frame
        self._name, self._link, self.link_id = block.name(), link, link_id(layout)
        self.stall = _STALL_PER_SAMPLE * layout.payload_slice.start * link.sps * rx_channels(link)
        self._span = layout.length * link.sps
        # Tags of a simulation: the symbol of the frame that each belongs to, and those seen.
        self._columns = {TRUTH: 0} | ({PAYLOAD: layout.payload_slice.start} if payload else {})
        self._riders: dict[str, deque[tuple[int, Pmt]]] = {key: deque() for key in self._columns}
        self._rate, self._last_samples = link.sample_rate, 0.0

    def process(self, samples: np.ndarray, tags: list[Tag]) -> list[Found]:
        search, found, done = self.synchroniser, [], 0
        if stated := check_format(tags, link=self.link_id, domain="antenna", sps=self._link.sps):
            self.format = stated
            search.health.clip_level = search.health.clip_level or stated.get("clip_level")
        # The rate first, because it is needed to judge a time on the same sample.
        for column, key, value in sorted(tags, key=lambda tag: (tag.column, tag.key != "rx_rate")):
            sample = self._position + column
            if key in self._riders:
                self._ride(key, sample, value)
            elif self.clock.breaks_stream(sample, key, value) and sample:
                found += self._label(search.push(samples[:, done:column]))
                found += self._label(search.mark_gap(self.clock.lost))
                done = column
            if self.clock.sample_rate != self._rate:
                self._compare_rates()
        found += self._label(search.push(samples[:, done:]))
        self._position += samples.shape[1]
        self._last_samples = time.monotonic()
        return found

    def idle(self) -> list[Found]:
        """Call it while the synchroniser `can_hurry` and no samples come."""
        time.sleep(_POLL_SECONDS)
        stalled = time.monotonic() - self._last_samples > _STALL_SECONDS
        return self._label(self.synchroniser.hurry()) if stalled else []

    def flush(self) -> list[Found]:
        return self._label(self.synchroniser.flush())

    def require_frames(self) -> None:
        """At the end of the stream: an error with the likely cause, if it held none."""
        if not self.found:
            reason = self.status.explain(self.rejections.last_reason)
            doubts = "".join(f"\n  {doubt}" for doubt in self.format.get("doubts", ()))
            raise MmgampError(f"no frame was found in {self._position} samples: {reason}{doubts}")

    def warn_of_skips(self) -> None:
        if skipped := self.synchroniser.skipped:
            log.warning(
                "%s: skipped %d of %d frames; space them out with a longer payload",
                *(self._name, skipped, skipped + self.found + self.rejections.count),
            )

    def _compare_rates(self) -> None:
        """A radio rounds the rate that it is asked for, and its `rx_rate` tag says to what."""
        self._rate = radio = self.clock.sample_rate
        if not (radio and (sent := self._link.sample_rate)):
            return
        drift = radio / sent - 1
        self.synchroniser.expect_drift(drift if abs(drift) <= MAX_RATE_ERROR else 0.0)
        rates = f"the radio runs at {radio:.9g} samples a second and the link says {sent:.9g}"
        remedy = f"run both ends at {radio:.9g}, or at another rate that both radios make exactly"
        self.status.suspicion = f"{rates}: {remedy}" if abs(drift) > MAX_RATE_ERROR else ""
        if abs(drift) > MAX_DRIFT:
            followed = "" if self.status.suspicion else "; that is followed, but better"
            log.warning("%s: %s%s: %s", self._name, rates, followed, remedy)

    def _label(self, detections: Iterable[AlignedFrame | Rejection]) -> list[Found]:
        found = []
        for each in detections:
            if isinstance(each, Rejection):
                self.rejections.add(each.start, each.reason, each.number)
                continue
            fields = {
                "frame": each.number,
                "offset": each.start,
                "cfo": float(each.cfo),
                "sps": self._link.sps,
                "rx_time": self.clock.time_at(each.start),
                "skipped": self.synchroniser.skipped or None,
                "residual_cfo": float(each.residual_cfo) or None,
            }
            if self.clock.frequency:
                fields["frequency"] = self.clock.frequency
            found.append(Found(each, fields, self._riders_of(each.start)))
        self.found += len(found)
        return found

    def _riders_of(self, start: int) -> list[Tag]:
        tags = []
        for key, column in self._columns.items():
            due, riders = start + column * self._link.sps, self._riders[key]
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
