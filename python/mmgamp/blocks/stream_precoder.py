"""The stream_precoder block."""

from __future__ import annotations

import logging

import numpy as np

from ..beamforming.payload import precode
from ..errors import require_count
from ..model.link import Link
from .support.feedback import MAX_LAG, NEWEST, FeedbackBlock, require_flat_and_digital
from .support.frames import PAYLOAD, CutFrame
from .support.stream import Ports, Tag
from .support.weights import beams_at_carrier
from .support.wire import to_pmt

log = logging.getLogger(__name__)


class stream_precoder(FeedbackBlock):
    """Sends element m of the framer's payload as stream m, along the beamformer's weights.

    lag: frame n uses the weights of frame n - lag, and waits for them. -1 takes the newest and
    never waits, so runs differ. Until there are weights the payload is silent.
    A user's symbols in those payloads, or on closed streams, are counted in `dropped`.
    """

    def __init__(self, link: Link, lag: int = 0) -> None:
        antennas = Ports(require_flat_and_digital("stream_precoder", link).tx)
        super().__init__("stream_precoder", link, antennas, antennas)
        self.lag = require_count("lag", lag, NEWEST, MAX_LAG)
        self._pilots_sent = False
        self.dropped = 0

    def finish(self) -> None:
        if self.dropped:
            log.warning("stream_precoder: %d symbols were dropped in all", self.dropped)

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
        fields = self.weights_for(frame.number, self.lag)
        self._count_dropped(frame.number, payload, fields["streams"] if fields else 0)
        if fields is None:
            self.emit(0 * payload, [*tags, Tag(0, PAYLOAD, to_pmt({"weights_frame": -1}))])
            return
        symbols = payload[: fields["streams"]] * np.float32(self.link.tx**0.5)
        note = to_pmt({"weights_frame": fields["frame"], "symbols": symbols})
        self.emit(precode(beams_at_carrier(fields), symbols), [*tags, Tag(0, PAYLOAD, note)])

    def _count_dropped(self, number: int, payload: np.ndarray, streams: int) -> None:
        if self.input_format.get("payload") == "qpsk":  # the framer's own, not a user's
            return
        dropped = int(np.count_nonzero(payload[streams:]))
        if dropped and not self.dropped:
            log.warning(
                "stream_precoder: frame %d drops %d symbols, since %s; a data_framer would hold "
                "them back instead",
                number,
                dropped,
                f"only {streams} stream(s) are open" if streams else "there are no weights yet",
            )
        self.dropped += dropped
