"""The dft_precoder block."""

from __future__ import annotations

from ..model.arrays import Array
from ..model.link import Link
from .support.dft import BasisChange
from .support.frames import checked_link


class dft_precoder(BasisChange):
    """From beams to antennas: s = U_t b, with the basis of the link's transmit array."""

    def __init__(self, link: Link) -> None:
        basis = Array.parse(checked_link(link).tx_array, link.tx).basis()
        super().__init__("dft_precoder", basis, "beam", "antenna")
