"""The transmitter block."""

from __future__ import annotations

from ..errors import MmgampError, require_choice
from ..model.link import Link
from .array_calibration import array_calibration
from .pilot_framer import pilot_framer
from .pulse_shaper import pulse_shaper
from .support.base import HierBlock
from .support.calibrations import GivenCalibrations, load_calibrations
from .support.frames import checked_link
from .support.stream import STREAM_KINDS, Ports


class transmitter(HierBlock):
    """A pilot_framer and, for a real radio, a pulse_shaper.

    output: a vector of "symbols" for the channel emulator, a vector of shaped "samples", or
        shaped samples on one port for each antenna of a "radio". The samples of a link with a
        tx_codebook have one channel, its RF chain.
    The other arguments are those of pilot_framer, pulse_shaper and array_calibration.
    """

    def __init__(
        self,
        link: Link,
        frames: int = 0,
        payload: str = "silent",
        output: str = "symbols",
        peak: float = 0.7,
        calibration: GivenCalibrations = None,
    ) -> None:
        shaped = require_choice("output", output, STREAM_KINDS) != "symbols"
        one_chain = shaped and checked_link(link).tx_codebook is not None
        framer = pilot_framer(link, frames, payload, "chain" if one_chain else "antenna")
        sink = Ports(framer.out_ports.channels, output == "radio")
        super().__init__("transmitter", framer.in_ports.signature(), sink.signature())
        self.forward("beams", framer)
        if framer.in_ports.count:
            self.connect(self, framer)
        calibrations = load_calibrations(calibration)
        if calibrations and (one_chain or not shaped):
            raise MmgampError(
                "a transmitter applies a calibration only to the samples of digital channels: "
                "give it to the receiver instead"
            )
        if not shaped:
            self.connect(framer, self)
            return
        layout = "separate" if sink.separate else "vector"
        stages: list[HierBlock] = [pulse_shaper(link, layout, peak)]
        if calibrations:
            stages.append(array_calibration(link, calibrations, "tx", layout))
        self.connect(framer, stages[0])
        for port in range(sink.count):
            self.connect(*[(block, port) for block in (*stages, self)])
