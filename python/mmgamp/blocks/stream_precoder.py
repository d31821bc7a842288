"""The stream_precoder block."""

from __future__ import annotations

import numpy as np

from ..beamforming.payload import precode
from ..dsp.threads import single_threaded_blas
from ..errors import require_count
from ..model.link import Link
from .support.feedback import MAX_LAG, FeedbackBlock
from .support.frames import PAYLOAD, CutFrame, checked_link
from .support.stream import Ports, Tag
from .support.weights import beams_of
from .support.wire import to_pmt

NEWEST = -1


class stream_precoder(FeedbackBlock):
    """Sends element m of the framer's payload as stream m, along the beamformer's weights.

    lag: frame n uses the weights of frame n - lag, and waits for them. -1 takes the newest and
    never waits, so runs differ. Until there are weights the payload is silent.
    """

    def __init__(self, link: Link, lag: int = 0) -> None:
        antennas = Ports(checked_link(link).tx)
        super().__init__("stream_precoder", link, antennas, antennas)
        self.lag = require_count("lag", lag, NEWEST, MAX_LAG)
        self._pilots_sent = False

    def generate(self) -> None:
        frame, start = self.waiting[0], self.layout.payload_slice.start
        if not self._pilots_sent:
            self.emit(frame.samples[:, :start], [tag for tag in frame.tags if tag.column < start])
            self._pilots_sent = True
        elif self.lag == NEWEST or self.wait_for(frame.number - self.lag):
            self._send_payload(self.waiting.popleft(), start)
            self._pilots_sent = False

    def _send_payload(self, frame: CutFrame, start: int) -> None:
        tags = [
            tag._replace(column=tag.column - start) for tag in frame.tags if tag.column >= start
        ]
        payload = frame.samples[:, start:]
        weights = self.weights_up_to(np.inf if self.lag == NEWEST else frame.number - self.lag)
        if weights is None:
            self.emit(0 * payload, [*tags, Tag(0, PAYLOAD, to_pmt({"weights_frame": -1}))])
            return
        fields = weights[1]
        symbols = payload[: fields["streams"]] * np.float32(self.link.tx**0.5)
        note = to_pmt({"weights_frame": fields["frame"], "symbols": symbols})
        with single_threaded_blas():
            self.emit(precode(beams_of(fields), symbols), [*tags, Tag(0, PAYLOAD, note)])
