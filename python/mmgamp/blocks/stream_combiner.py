"""The stream_combiner block."""

from __future__ import annotations

import numpy as np

from ..beamforming.payload import combine, measured_sinr
from ..errors import require_count
from ..model.link import Link
from .support.feedback import FeedbackBlock, require_flat_and_digital
from .support.frames import FRAME, rx_channels
from .support.stream import Ports, Tag
from .support.weights import beams_at_carrier, target
from .support.wire import to_pmt


class stream_combiner(FeedbackBlock):
    """Combines each frame's payload into unit-gain symbols, and measures every stream's SINR.

    streams: how many of the strongest streams leave the block; a closed one is zero.
    ports: one "vector" port, or a "separate" port for each stream.
    """

    def __init__(self, link: Link, streams: int = 1, ports: str = "vector") -> None:
        channels = rx_channels(require_flat_and_digital("stream_combiner", link))
        self.streams = require_count("streams", streams, 1, min(channels, link.tx))
        sink = Ports.of(self.streams, ports)
        super().__init__("stream_combiner", link, Ports(channels), sink, ("measured",))

    def generate(self) -> None:
        if (ready := self.next_payload()) is None:
            return
        frame, sent, weights = ready
        output = np.zeros((self.streams, self.link.payload), np.complex64)
        if weights is not None:
            message, fields = weights
            received = frame.samples[:, self.layout.payload_slice]
            symbols = combine(beams_at_carrier(fields), target(fields)["H"], received)
            output[: len(symbols)] = symbols[: self.streams]
            if "symbols" in sent and self.connected("measured"):
                sinr = measured_sinr(sent["symbols"].reshape(symbols.shape), symbols)
                self.report(message, frame, sent, sinr)
        self.emit(output, [Tag(0, FRAME, to_pmt({"frame": frame.number}))])
