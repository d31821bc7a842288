"""The dft_combiner block."""

from __future__ import annotations

import numpy as np

from ..errors import MmgampError, option
from ..model.arrays import Array
from ..model.link import Link
from .support.dft import BasisChange
from .support.frames import rx_channels


class dft_combiner(BasisChange):
    """From antennas to beams: U_r^H y, with the basis of the link's receive array."""

    def __init__(self, link: Link) -> None:
        super().__init__("dft_combiner", receive_basis(link).conj().T, "antenna", "beam")


def receive_basis(link: Link) -> np.ndarray:
    """U_r, for a link whose receiver can work in the beam domain."""
    antennas = rx_channels(link)
    if link.rx_codebook is not None or link.adc_bits:
        raise MmgampError(
            "the beam domain needs a full-resolution converter at every antenna: with rx_codebook "
            f"or adc_bits, leave out the DFT combiner and set {option('domain', 'antenna')}"
        )
    return Array.parse(link.rx_array, antennas).basis()
