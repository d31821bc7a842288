"""The data_combiner block."""

from __future__ import annotations

import logging

import numpy as np

from ..beamforming.data_grid import DataGrid
from ..beamforming.payload import effective_sinr
from ..errors import require_count
from ..model.link import Link
from .support.feedback import MAX_LAG, FeedbackBlock
from .support.frames import FRAME, rx_channels
from .support.stream import Ports, Tag
from .support.weights import beams_of, receive_phases
from .support.wire import to_pmt

log = logging.getLogger(__name__)


class data_combiner(FeedbackBlock):
    """Gives back a data_framer's symbols, in order and at unit gain, with their phase tracked.

    lag: the framer's. It is needed only where the framer's tags do not arrive, as over the air.
    Where they do, zeros stand in for the symbols of a lost frame, and `lost` counts them.
    """

    def __init__(self, link: Link, lag: int = 0) -> None:
        super().__init__("data_combiner", link, Ports(rx_channels(link)), Ports(1), ("measured",))
        self.lag = require_count("lag", lag, 0, MAX_LAG)
        self._grid = DataGrid(link)
        self._symbols_out = self.lost = 0

    def finish(self) -> None:
        if self.lost:
            log.warning("data_combiner: %d of %d symbols were lost", self.lost, self._symbols_out)

    def generate(self) -> None:
        if (ready := self.next_payload(self.lag)) is None:
            return
        frame, sent, weights = ready
        if weights is None:
            return
        message, fields = weights
        beams, hybrid = beams_of(fields), receive_phases(self.link, fields) is not None
        combiner = fields["rx_digital"] if hybrid else beams.combiner
        grid = self._grid.receive(beams, combiner, frame.samples[:, self.layout.payload_slice])
        self._fill_gap(sent.get("first", 0) - self._symbols_out, frame.number)
        data = self._grid.data(beams, grid)[: sent.get("count")].astype(np.complex64)
        self.emit(data[None], [Tag(0, FRAME, to_pmt({"frame": frame.number}))])
        self._symbols_out += len(data)
        if "symbols" in sent and self.connected("measured"):
            sinr = effective_sinr(sent["symbols"].reshape(grid.shape), grid)
            self.report(message, frame, sent, sinr)

    def _fill_gap(self, missing: int, number: int) -> None:
        """Keep the symbols after a lost frame in their places."""
        if missing <= 0:
            return
        if not self.lost:
            log.warning("data_combiner: zeros replace %d symbols before frame %d", missing, number)
        self.emit(np.broadcast_to(np.complex64(0), (1, missing)))
        self.lost += missing
        self._symbols_out += missing
