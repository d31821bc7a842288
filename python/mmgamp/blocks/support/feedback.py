"""The base of the payload blocks, which pair frames of a stream with ``weights`` messages."""

from __future__ import annotations

import logging
import time
from collections import deque
from typing import Any

import numpy as np

from ...beamforming.rate import rate_of
from ...errors import MmgampError
from ...model.frame import Frame
from ...model.link import Link
from . import pdu
from .frames import (
    PAYLOAD,
    TRUTH,
    CutFrame,
    FrameCutter,
    check_format,
    checked_link,
    link_id,
    rx_channels,
)
from .pdu import Fields
from .stream import Ports, StreamBlock, Tag
from .wire import Pmt, from_pmt

log = logging.getLogger(__name__)

NEWEST = -1  # as a lag: whatever weights have come
MAX_LAG = 256  # frames
PATIENCE_SECONDS = 90.0  # the receiver's first compilation may take a minute
_WARNING_SECONDS = 10.0  # longer than any estimate takes
_KEPT_WEIGHTS = 16 * MAX_LAG  # messages; a combiner may also be its buffers' length behind
_LOOK_SECONDS = 0.02  # between looks for a message from a block that is not ours
_REMEDY = (
    "connect its weights port to the beamformer; if frame_sync or radio impairments are in the "
    "loop, or frames are rejected, raise the sender's lag"
)

Weights = tuple[Pmt, Fields]


class WeightsBlock(StreamBlock):
    """Keeps the ``weights`` messages, and waits for those of a frame.

    Messages arrive at no fixed time. Matching them by frame number, and waiting, is what makes
    a simulation give the same numbers on every run.
    """

    def __init__(
        self, name: str, link: Link, source: Ports, sink: Ports, outputs: tuple[str, ...] = ()
    ) -> None:
        rx_channels(link)
        if not link.payload:
            raise MmgampError("the link has no room for a payload: set its payload to some symbols")
        self.link, self.layout = link, Frame(link)
        handlers = {"weights": "_on_weights"}
        super().__init__(name, source, sink, self.layout.length, handlers, outputs)
        self._weights: deque[Weights] = deque(maxlen=_KEPT_WEIGHTS)
        self._waiting_since: float | None = None
        self._warned_of_horizon = self._warned_of_waiting = False

    def begin(self) -> None:
        self._waiting_since = None

    def wait_for(self, number: int) -> bool:
        """Whether the weights of that frame, or a later one, are here; else wait a little."""
        if number < 0 or (self._weights and self._weights[-1][1]["frame"] >= number):
            self._waiting_since = None
            return True
        self._waiting_since = self._waiting_since or time.monotonic()
        waited = time.monotonic() - self._waiting_since
        if waited > PATIENCE_SECONDS:
            raise MmgampError(f"no weights for frame {number} came in {waited:.0f} s: {_REMEDY}")
        if waited > _WARNING_SECONDS and not self._warned_of_waiting:
            self._warned_of_waiting = True
            log.warning("%s: no weights yet. Unless code is compiling, %s", self.name(), _REMEDY)
        # Handlers run on this thread, so the scheduler must get its turn before the next look.
        self.message_arrived.wait(_LOOK_SECONDS)
        self.message_arrived.clear()
        return False

    def weights_up_to(self, number: float) -> Weights | None:
        """The newest message, and its fields, that is of no later frame; older ones are dropped."""
        while len(self._weights) > 1 and self._weights[1][1]["frame"] <= number:
            self._weights.popleft()
        usable = self._weights and self._weights[0][1]["frame"] <= number
        return self._weights[0] if usable else None

    def weights_for(self, number: int, lag: int) -> Fields | None:
        """For a sender: the weights of that frame's payload, if there are any yet."""
        weights = self.weights_up_to(np.inf if lag == NEWEST else number - lag)
        if weights is None:
            return None
        horizon = weights[1].get("predict", lag)
        if lag not in (NEWEST, horizon) and not self._warned_of_horizon:
            self._warned_of_horizon = True
            log.warning(
                "%s: the beams are for %g frames ahead, but are used after %d: give the receiver's "
                "predict and this block's lag the same value",
                self.name(),
                horizon,
                lag,
            )
        return weights[1]

    def _on_weights(self, message: Pmt) -> None:
        fields = pdu.decode(message, "frame")
        if "precoder" not in fields:
            raise MmgampError("a message has no weights: connect this port to an SVD beamformer")
        if fields["H"].shape[-2:] != (self.link.rx, self.link.tx):
            raise MmgampError(
                f"the weights are for a channel of shape {fields['H'].shape}, but the link is "
                f"{self.link.rx}×{self.link.tx}: give every block the same link"
            )
        self._weights.append((message, fields))


class FeedbackBlock(WeightsBlock):
    """Cuts its input into frames, and holds each until the weights that it needs have come."""

    def __init__(
        self, name: str, link: Link, source: Ports, sink: Ports, outputs: tuple[str, ...] = ()
    ) -> None:
        super().__init__(name, link, source, sink, outputs)
        self.waiting: deque[CutFrame] = deque()
        self.input_format: dict[str, Any] = {}
        self._link_id = link_id(self.layout)
        self._cutter = FrameCutter(self.layout.length, self.layout.length)

    def begin(self) -> None:
        super().begin()
        self._cutter.partial = None

    def process(self, samples: np.ndarray, tags: list[Tag]) -> int:
        self.input_format |= check_format(tags, link=self._link_id, domain="antenna", sps=1)
        self.waiting.extend(self._cutter.push(samples, tags))
        return samples.shape[1]

    def has_work(self) -> bool:
        return bool(self.waiting)

    def next_payload(self, lag: int = 0) -> tuple[CutFrame, Fields, Weights | None] | None:
        """For a combiner: a frame, its ``payload`` tag and its weights; None while it must wait."""
        frame = self.waiting[0]
        note = frame.tagged(PAYLOAD)
        sent = {"weights_frame": frame.number - lag} if note is None else from_pmt(note)
        if not self.wait_for(sent["weights_frame"]):
            return None
        return self.waiting.popleft(), sent, self.weights_up_to(sent["weights_frame"])

    def report(self, weights: Pmt, frame: CutFrame, sent: Fields, sinr: np.ndarray) -> None:
        """Publish the SINR that a payload's streams had on ``measured``."""
        added = {
            "frame": frame.number,
            "weights_frame": sent["weights_frame"],
            "measured_sinr": sinr,
            "measured_rate": rate_of(sinr),
        }
        # With a lag the payload met a later channel than the one its weights were made from.
        self.publish("measured", pdu.extend(weights, added, frame.tagged(TRUTH)))


def require_flat_and_digital(name: str, link: Link) -> Link:
    for field in ("taps", "subcarriers", "tx_codebook", "rx_codebook"):
        if getattr(checked_link(link), field) is not None:
            raise MmgampError(
                f"{name} needs a flat, fully digital link, but this one has {field}: "
                "use a data_framer and a data_combiner"
            )
    return link
