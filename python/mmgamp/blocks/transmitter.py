"""The transmitter block."""

from __future__ import annotations

from ..errors import MmgampError, require_choice
from ..model.link import Link
from .array_calibration import array_calibration
from .base import HierBlock
from .calibrations import GivenCalibrations, load_calibrations
from .pilot_framer import pilot_framer
from .pulse_shaper import pulse_shaper
from .stream import STREAM_KINDS, Ports


class transmitter(HierBlock):
    """A pilot_framer and, for a real radio, a pulse_shaper.

    output: a vector of "symbols" for the channel emulator, a vector of shaped "samples", or
        shaped samples on one port for each antenna of a "radio".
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
        framer = pilot_framer(link, frames, payload)
        sink = Ports(link.tx, require_choice("output", output, STREAM_KINDS) == "radio")
        super().__init__("transmitter", framer.in_ports.signature(), sink.signature())
        self.message_port_register_hier_out("beams")
        self.msg_connect(framer, "beams", self, "beams")
        if framer.in_ports.count:
            self.connect(self, framer)
        calibrations = load_calibrations(calibration)
        if output == "symbols":
            if calibrations:
                raise MmgampError("a calibration acts on samples: set output to samples or radio")
            self.connect(framer, self)
            return
        layout = "separate" if sink.separate else "vector"
        stages: list[HierBlock] = [pulse_shaper(link, layout, peak)]
        if calibrations:
            stages.append(array_calibration(link, calibrations, "tx", layout))
        self.connect(framer, stages[0])
        for port in range(sink.count):
            self.connect(*[(block, port) for block in (*stages, self)])
