"""Between decoded PDUs and the beamforming functions."""

from __future__ import annotations

import numpy as np

from ...beamforming.beams import Beams
from .pdu import Fields

MIN_TAP_SUBCARRIERS = 16


def response(fields: Fields, prefix: str = "") -> np.ndarray:
    """The estimate (or with ``"true_"`` the truth) that beams are for: taps become subcarriers."""
    taps = fields.get(f"{prefix}taps")
    if taps is None or fields["H"].ndim == 3 or len(taps) == 1:
        return fields[f"{prefix}H"]
    return np.fft.fft(taps, max(MIN_TAP_SUBCARRIERS, 2 * len(taps)), axis=0)


def fields_of_beams(beams: Beams) -> Fields:
    """The keys of a ``weights`` PDU; streams that carry no power anywhere are left out."""
    count = 1 + int(np.max(np.nonzero(beams.powers)[-1], initial=0))
    per_subcarrier = beams.powers.ndim == 2
    fields = {
        "streams": count,
        "weight_subcarriers": len(beams.powers) if per_subcarrier else None,
        "singular_values": beams.singular_values,
        "water_level": beams.water_level if per_subcarrier else float(beams.water_level),
    }
    for name in ("precoder", "combiner", "powers", "tx_digital", "rx_digital"):
        if hasattr(beams, name):
            fields[name] = getattr(beams, name)[..., :count]
    for name in ("tx_analogue", "rx_analogue"):
        fields[name] = getattr(beams, name, None)
    return fields


def beams_of(fields: Fields) -> Beams:
    """The beams of a decoded ``weights`` PDU."""
    names = ("precoder", "combiner", "powers", "singular_values", "water_level")
    return Beams(*(np.asarray(fields[name]) for name in names))
