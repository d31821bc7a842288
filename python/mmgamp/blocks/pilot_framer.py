"""The pilot_framer block."""

from __future__ import annotations

import logging

import numpy as np

from ..beamforming.payload import qpsk_symbols
from ..errors import MmgampError, require_choice, require_count
from ..model.frame import Frame
from ..model.link import Link
from .support.frames import DOMAINS, checked_link
from .support.soundings import Soundings
from .support.stream import NO_PORTS, Ports, StreamBlock, Tag

log = logging.getLogger(__name__)

PAYLOADS = ("silent", "qpsk", "input")


class pilot_framer(StreamBlock):
    """Sends the link's frames, one vector of ``link.tx`` antennas per symbol.

    frames: how many; 0 for no end.
    payload: "silent", seeded "qpsk", or unit-power symbols from the "input" port.
    domain: "beam" gives the paper's B = U_t^H S, for a dft_precoder; "chain" gives the one
        stream that feeds a phased array's shifters.
    """

    def __init__(
        self, link: Link, frames: int = 0, payload: str = "silent", domain: str = "antenna"
    ) -> None:
        self.link, self.layout = link, Frame(checked_link(link))
        self.frames = require_count("frames", frames, 0, 2**53)
        self.payload = require_choice("payload", payload, PAYLOADS)
        if payload != "silent" and not link.payload:
            raise MmgampError("the link has no room for a payload: set its payload to some symbols")
        source = Ports(link.tx) if payload == "input" else NO_PORTS
        require_choice("domain", domain, (*DOMAINS, "chain"))
        if domain == "chain" and (link.tx_codebook is None or payload != "silent"):
            raise MmgampError(
                "a single RF chain needs a link with a tx_codebook, and carries no payload: "
                "set the codebook, and the payload to 'silent'"
            )
        sink = Ports(1 if domain == "chain" else link.tx)
        super().__init__("pilot_framer", source, sink, self.layout.length, outputs=["beams"])
        self._soundings = Soundings(self.layout, domain, payload=payload)
        self._waiting = np.zeros((link.tx, 0), np.complex64)
        self.sent = 0

    def exhausted(self) -> bool:
        return 0 < self.frames <= self.sent

    def finish(self) -> None:
        if self._waiting.size:
            log.warning(
                "pilot_framer: the last %d symbols were not sent, since a payload takes %d",
                self._waiting.shape[1],
                self.link.payload,
            )

    def generate(self) -> None:
        shape = self.out_ports.channels, self.link.payload
        for _ in range(max(self.batch // self.layout.length, 1)):
            if self.payload == "qpsk":
                self._send(qpsk_symbols(self.link.seed, self.sent, shape))
            else:
                self._send(np.zeros(shape, np.complex64))

    def process(self, samples: np.ndarray, tags: list[Tag]) -> int:
        # One frame a call, because a short payload makes a frame many times its input.
        taken = samples[:, : self.link.payload - self._waiting.shape[1]]
        if not np.isfinite(taken).all():
            raise MmgampError("the payload holds NaN or infinite symbols: check its source")
        self._waiting = np.hstack([self._waiting, taken])
        if self._waiting.shape[1] == self.link.payload:
            self._send(self._waiting)
            self._waiting = self._waiting[:, :0]
        return taken.shape[1]

    def _send(self, payload: np.ndarray) -> None:
        if self.exhausted():
            return
        self._soundings.send(self, self.sent)
        if payload.size:
            self.emit(payload * np.float32(self.link.tx**-0.5))
        self.sent += 1
