"""The base of the payload blocks, which pair frames of a stream with ``weights`` messages."""

from __future__ import annotations

import time
from collections import deque

import numpy as np

from ...errors import MmgampError
from ...model.frame import Frame
from ...model.link import Link
from . import pdu
from .frames import CutFrame, FrameCutter, check_format, link_id, rx_channels
from .pdu import Fields
from .stream import Ports, StreamBlock, Tag
from .wire import Pmt

PATIENCE_SECONDS = 30.0
MAX_LAG = 256


class FeedbackBlock(StreamBlock):
    """Holds each frame until the weights that it needs have come.

    Messages arrive at no fixed time. Matching them by frame number, and waiting, is what makes
    a simulation give the same numbers on every run.
    """

    def __init__(
        self, name: str, link: Link, source: Ports, sink: Ports, outputs: tuple[str, ...] = ()
    ) -> None:
        _check_link(name, link)
        self.link, self.layout = link, Frame(link)
        handlers = {"weights": "_on_weights"}
        super().__init__(name, source, sink, self.layout.length, handlers, outputs)
        self.waiting: deque[CutFrame] = deque()
        self._link_id = link_id(self.layout)
        self._cutter = FrameCutter(self.layout.length, self.layout.length)
        self._weights: deque[tuple[Pmt, Fields]] = deque(maxlen=16 * MAX_LAG)
        self._waiting_since: float | None = None

    def begin(self) -> None:
        self._cutter.partial = self._waiting_since = None

    def process(self, samples: np.ndarray, tags: list[Tag]) -> int:
        check_format(tags, link=self._link_id, domain="antenna", sps=1)
        self.waiting.extend(self._cutter.push(samples, tags))
        return samples.shape[1]

    def has_work(self) -> bool:
        return bool(self.waiting)

    def wait_for(self, number: int) -> bool:
        """Whether the weights of that frame, or a later one, are here; else wait a little."""
        if number < 0 or (self._weights and self._weights[-1][1]["frame"] >= number):
            self._waiting_since = None
            return True
        self._waiting_since = self._waiting_since or time.monotonic()
        if time.monotonic() - self._waiting_since > PATIENCE_SECONDS:
            raise MmgampError(
                f"no weights for frame {number} came in {PATIENCE_SECONDS:g} s: connect its "
                "weights port to the beamformer; if frame_sync or radio impairments are in the "
                "loop, or frames are rejected, raise the stream precoder's lag"
            )
        # Handlers run on this thread, so the scheduler must get its turn before the next look.
        self.message_arrived.wait(0.02)
        self.message_arrived.clear()
        return False

    def weights_up_to(self, number: float) -> tuple[Pmt, Fields] | None:
        """The newest message, and its fields, that is of no later frame; older ones are dropped."""
        while len(self._weights) > 1 and self._weights[1][1]["frame"] <= number:
            self._weights.popleft()
        usable = self._weights and self._weights[0][1]["frame"] <= number
        return self._weights[0] if usable else None

    def _on_weights(self, message: Pmt) -> None:
        fields = pdu.decode(message, "frame")
        if "precoder" not in fields:
            raise MmgampError("a message has no weights: connect this port to an SVD beamformer")
        if fields["H"].shape != (self.link.rx, self.link.tx):
            raise MmgampError(
                f"the weights are for a channel of shape {fields['H'].shape}, but the link is "
                f"{self.link.rx}×{self.link.tx}: give every block the same link"
            )
        self._weights.append((message, fields))


def _check_link(name: str, link: Link) -> None:
    rx_channels(link)
    if not link.payload:
        raise MmgampError("the link has no room for a payload: set its payload to some symbols")
    for field in ("taps", "subcarriers", "tx_codebook", "rx_codebook"):
        if getattr(link, field) is not None:
            raise MmgampError(
                f"{name} needs a flat, fully digital link, but this one has {field}: "
                "the rate meter gives the rate of such links without a payload"
            )
