"""The data_framer block."""

from __future__ import annotations

import numpy as np

from ..beamforming.data_grid import DataGrid
from ..beamforming.payload import qpsk_symbols
from ..errors import MmgampError, require_count
from ..model.link import Link
from .support.feedback import MAX_LAG, NEWEST, WeightsBlock
from .support.frames import PAYLOAD, checked_link
from .support.pdu import Fields
from .support.soundings import Soundings
from .support.stream import FlushedBlock, Ports, Tag
from .support.weights import beams_of, receive_phases
from .support.wire import to_pmt


class data_framer(FlushedBlock):
    """Sends one stream of unit-power symbols in the link's frames, along the beamformer's weights.

    It takes only as many symbols as the open streams carry, so none is dropped: until there are
    weights, payloads are silent and the input waits. A data_combiner gives the symbols back.
    lag: frame n uses the weights of frame n - lag, and waits for them. -1 takes the newest.
    """

    def __init__(self, link: Link, lag: int = 0) -> None:
        core = _DataFramer(link, lag)
        super().__init__(core, ["beams"])
        self.accept("weights", core)


class _DataFramer(WeightsBlock):
    def __init__(self, link: Link, lag: int) -> None:
        super().__init__("data_framer", link, Ports(1), Ports(checked_link(link).tx), ("beams",))
        self.lag = require_count("lag", lag, NEWEST, MAX_LAG)
        self._grid, self._soundings = DataGrid(link), Soundings(self.layout, "antenna")
        self._data = np.zeros(0, np.complex64)
        self._frame = self._symbols_sent = 0
        self._wanted = 1  # symbols to have in hand before the next step
        self._sounded = self._ended = False

    def begin(self) -> None:
        super().begin()
        self._ended = False

    def process(self, samples: np.ndarray, tags: list[Tag]) -> int:
        if not np.isfinite(samples).all():
            raise MmgampError("the data holds NaN or infinite symbols: check its source")
        self._data = np.concatenate([self._data, samples[0]])
        return samples.shape[1]

    def flush(self) -> None:
        self._ended = True

    def has_work(self) -> bool:
        return len(self._data) >= (1 if self._ended else self._wanted)

    def generate(self) -> None:
        if not self._sounded:
            self._soundings.send(self, self._frame)
            self._sounded = True
        elif self.lag == NEWEST or self.wait_for(self._frame - self.lag):
            fields = self.weights_for(self._frame, self.lag)
            self._wanted = 1 if fields is None else self._grid.capacity(beams_of(fields))
            if self.has_work():
                self._send_payload(fields)
                self._frame, self._sounded, self._wanted = self._frame + 1, False, 1

    def _send_payload(self, fields: Fields | None) -> None:
        if fields is None:
            silence = np.zeros((self.link.tx, self.link.payload), np.complex64)
            self.emit(silence, [Tag(0, PAYLOAD, to_pmt({"weights_frame": -1}))])
            return
        beams = beams_of(fields)
        data, self._data = np.split(self._data, [self._wanted])
        padding = qpsk_symbols(self.link.seed, self._frame, (1, self._wanted - len(data)))[0]
        grid = self._grid.fill(beams, np.concatenate([data, padding]))
        note = {"weights_frame": fields["frame"], "first": self._symbols_sent, "count": len(data)}
        tags = [Tag(0, PAYLOAD, to_pmt({**note, "symbols": grid}))]
        self.emit(self._grid.transmit(beams, grid), tags + self._beam_tags(fields))
        self._symbols_sent += len(data)

    def _beam_tags(self, fields: Fields) -> list[Tag]:
        """The phase shifters' settings for the payload, as the sounding's switches are tagged."""
        analogue = {
            "tx": None if self.link.tx_codebook is None else fields.get("tx_analogue"),
            "rx": receive_phases(self.link, fields),
        }
        offset = self.layout.payload_slice.start
        return [
            Tag(0, f"{end}_beam", to_pmt({"offset": offset, "end": end, "weights": weights}))
            for end, weights in analogue.items()
            if weights is not None
        ]
