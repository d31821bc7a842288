"""Between decoded PDUs and the beamforming functions."""

from __future__ import annotations

import numpy as np

from ...beamforming.beams import Beams, tap_subcarriers
from ...errors import MmgampError
from ...model.link import Link
from .pdu import Fields


def target(fields: Fields) -> Fields:
    """The fields, with the channel that beams are made for: the prediction, if there is one."""
    if "H_predicted" not in fields:
        return fields
    return fields | {name: fields.get(f"{name}_predicted") for name in ("H", "taps", "nmse")}


def response(fields: Fields, prefix: str = "") -> np.ndarray:
    """The estimate (or with ``"true_"`` the truth) that beams are for: taps become subcarriers."""
    taps = fields.get(f"{prefix}taps")
    if taps is None or fields["H"].ndim == 3 or len(taps) == 1:
        return fields[f"{prefix}H"]
    return np.fft.fft(taps, tap_subcarriers(len(taps)), axis=0)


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


def beams_at_carrier(fields: Fields) -> Beams:
    """As `beams_of`, for a flat link, whose receiver may have found echoes all the same."""
    beams = beams_of(fields)
    return beams if beams.powers.ndim == 1 else Beams(*(each[0] for each in vars(beams).values()))


def receive_phases(link: Link, fields: Fields) -> np.ndarray | None:
    """The weights (rx, rx_chains) of a phased-array receiver; None for a digital one."""
    if link.rx_codebook is None:
        return None
    analogue = fields.get("rx_analogue")
    if analogue is None or analogue.shape[1] != link.rx_chains:
        raise MmgampError(
            f"the link receives on {link.rx_chains} RF chain(s), but the weights are for another "
            f"number: set the beamformer's rx_chains to {link.rx_chains}"
        )
    return analogue
