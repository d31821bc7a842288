"""The svd_beamformer block."""

from __future__ import annotations

from typing import Any

from ..beamforming.beams import ALLOCATIONS, svd_beams
from ..beamforming.hybrid import hybrid_beams
from ..errors import MmgampError, require_choice, require_count
from ..model.arrays import MAX_ELEMENTS
from ..model.link import MAX_PHASE_BITS
from .support import pdu
from .support.base import MessageBlock
from .support.weights import fields_of_beams, response, target
from .support.wire import Pmt


class svd_beamformer(MessageBlock):
    """Turns each ``csi`` PDU into a ``weights`` PDU: singular vectors and stream powers.

    The beams are for ``H_predicted`` where the PDU has it, and else for the frame's own estimate.
    water_filling: "error_aware", the paper's "plain", or "equal" powers.
    streams: the most streams to open; 0 for any number.
    tx_chains, rx_chains: RF chains behind phase shifters; 0 for a digital end.
    phase_bits: resolution of the phase shifters; 0 for any phase.
    """

    def __init__(
        self,
        water_filling: str = "error_aware",
        streams: int = 0,
        tx_chains: int = 0,
        rx_chains: int = 0,
        phase_bits: int = 0,
    ) -> None:
        super().__init__("svd_beamformer", {"csi": "_on_csi"}, ["weights"])
        self.set_water_filling(water_filling)
        self.set_streams(streams)
        self._hardware = {
            "tx_chains": require_count("tx_chains", tx_chains, 0, MAX_ELEMENTS),
            "rx_chains": require_count("rx_chains", rx_chains, 0, MAX_ELEMENTS),
            "phase_bits": require_count("phase_bits", phase_bits, 0, MAX_PHASE_BITS),
        }
        if phase_bits and not (tx_chains or rx_chains):
            raise MmgampError("phase_bits needs phase shifters: set tx_chains or rx_chains too")

    def set_water_filling(self, water_filling: str) -> None:
        self.water_filling = require_choice("water_filling", water_filling, ALLOCATIONS)

    def set_streams(self, streams: int) -> None:
        self.streams = require_count("streams", streams, 0, MAX_ELEMENTS)

    def _on_csi(self, message: Pmt) -> None:
        csi = target(pdu.decode(message, "noise_var", "nmse", "method"))
        design = hybrid_beams if any(self._hardware.values()) else svd_beams
        options: dict[str, Any] = {
            "allocation": self.water_filling,
            "streams": self.streams,
            "method": csi["method"],
            **(self._hardware if design is hybrid_beams else {}),
        }
        beams = design(response(csi), csi["noise_var"], csi["nmse"], **options)
        added = {**fields_of_beams(beams), "water_filling": options["allocation"]}
        self.publish("weights", pdu.extend(message, added))
