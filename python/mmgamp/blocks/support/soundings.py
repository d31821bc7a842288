"""All that a framer sends ahead of each payload."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...model.arrays import Array
from ...model.frame import BeamSwitch, Frame
from .frames import FORMAT, FRAME, link_id
from .stream import StreamBlock, Tag
from .wire import to_pmt


class Soundings:
    """The soundings of a link's cycle, ready to send. `described` goes into the format tag."""

    def __init__(self, layout: Frame, domain: str, **described: Any) -> None:
        self._length = layout.length
        self._cycle = [_Sounding(layout.at(n), domain) for n in range(layout.link.cycle)]
        self._format = to_pmt({"link": link_id(layout), "domain": domain, "sps": 1, **described})

    def send(self, block: StreamBlock, number: int) -> None:
        """Emit frame `number` up to its payload, and publish its switches on ``beams``."""
        sounding = self._cycle[number % len(self._cycle)]
        tags = [Tag(0, FRAME, to_pmt({"frame": number})), *sounding.beam_tags]
        if number == 0:
            tags.append(Tag(0, FORMAT, self._format))
        if sounding.switches and block.connected("beams"):
            offset = number * self._length
            schedule = {"frame": number, "offset": offset, "switches": sounding.switches}
            block.publish("beams", to_pmt(schedule))
        block.emit(sounding.symbols, tags)


class _Sounding:
    def __init__(self, frame: Frame, domain: str) -> None:
        symbols = frame.chain_symbols() if domain == "chain" else frame.symbols()
        symbols = symbols[:, : frame.payload_slice.start]
        if domain == "beam":
            symbols = Array.parse(frame.link.tx_array, frame.link.tx).basis().conj().T @ symbols
        self.symbols = np.array(symbols, np.complex64, order="F")
        self.switches = tuple(map(_switch_fields, frame.schedule))
        self.beam_tags = [
            Tag(switch["offset"], f"{switch['end']}_beam", to_pmt(switch))
            for switch in self.switches
        ]


def _switch_fields(switch: BeamSwitch) -> dict:
    return {
        "offset": switch.offset,
        "end": switch.end,
        "beams": np.array(switch.beams),
        "weights": switch.weights.astype(np.complex64),
    }
