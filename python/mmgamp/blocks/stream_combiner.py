"""The stream_combiner block."""

from __future__ import annotations

import numpy as np

from ..beamforming.payload import combine, measured_sinr
from ..beamforming.rate import rate_of
from ..dsp.threads import single_threaded_blas
from ..errors import require_count
from ..model.link import Link
from .support import pdu
from .support.feedback import FeedbackBlock
from .support.frames import FRAME, PAYLOAD, TRUTH, CutFrame, rx_channels
from .support.pdu import Fields
from .support.stream import Ports, Tag
from .support.weights import beams_of
from .support.wire import Pmt, from_pmt, to_pmt


class stream_combiner(FeedbackBlock):
    """Combines each frame's payload into unit-gain symbols, and measures every stream's SINR.

    streams: how many of the strongest streams leave the block; a closed one is zero.
    ports: one "vector" port, or a "separate" port for each stream.
    """

    def __init__(self, link: Link, streams: int = 1, ports: str = "vector") -> None:
        channels = rx_channels(link)
        self.streams = require_count("streams", streams, 1, min(channels, link.tx))
        sink = Ports.of(self.streams, ports)
        super().__init__("stream_combiner", link, Ports(channels), sink, ("measured",))

    def generate(self) -> None:
        frame = self.waiting[0]
        note = frame.tagged(PAYLOAD)
        sent = {"weights_frame": frame.number} if note is None else from_pmt(note)
        if not self.wait_for(sent["weights_frame"]):
            return
        self.waiting.popleft()
        output = np.zeros((self.streams, self.link.payload), np.complex64)
        weights = self.weights_up_to(sent["weights_frame"])
        if weights is not None:
            message, fields = weights
            with single_threaded_blas():
                received = frame.samples[:, self.layout.payload_slice]
                symbols = combine(beams_of(fields), fields["H"], received)
            output[: len(symbols)] = symbols[: self.streams]
            if "symbols" in sent and self.connected("measured"):
                self._report(message, frame, sent, symbols)
        self.emit(output, [Tag(0, FRAME, to_pmt({"frame": frame.number}))])

    def _report(self, weights: Pmt, frame: CutFrame, sent: Fields, symbols: np.ndarray) -> None:
        sinr = measured_sinr(sent["symbols"].reshape(symbols.shape), symbols)
        added = {
            "frame": frame.number,
            "weights_frame": sent["weights_frame"],
            "measured_sinr": sinr,
            "measured_rate": rate_of(sinr),
        }
        # With a lag the payload met a later channel than the one its weights were made for.
        self.publish("measured", pdu.extend(weights, added, frame.tagged(TRUTH)))
