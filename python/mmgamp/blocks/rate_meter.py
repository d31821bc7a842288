"""The rate_meter block."""

from __future__ import annotations

from collections import Counter

import numpy as np

from ..beamforming import rate
from ..beamforming.beams import Beams, svd_beams
from ..model.link import Link
from ..reception.scoring import synchronised_nmse
from .support import pdu
from .support.base import MessageBlock
from .support.pdu import Fields
from .support.weights import beams_of, response, target
from .support.wire import Pmt

_RATES = {
    "measured_rate": "measured",
    "unconstrained_rate": "with digital beams",
    "perfect_rate": "with perfect knowledge",
}
_AVERAGED = ("rate", "predicted_rate", "nmse", "true_nmse", "iterations", *_RATES)


class rate_meter(MessageBlock):
    """Adds rates in bit/s/Hz to each ``csi``, ``weights`` or ``measured`` PDU.

    Where the PDU carries the true channel, ``rate`` is the paper's bound; elsewhere it is
    predicted from the estimate and its error. ``rate_kind`` says which.
    """

    def __init__(self, print_frames: bool = True) -> None:
        super().__init__("rate_meter", {"csi": "_on_csi"}, ["rate"])
        self.print_frames = bool(print_frames)
        self.frames = 0
        self._sums = dict.fromkeys(_AVERAGED, 0.0)
        self._counts: Counter[str] = Counter()

    def summary(self) -> dict[str, float]:
        """The number of frames, and the mean so far of each rate, NMSE and the iterations."""
        means = {key: self._sums[key] / count for key, count in list(self._counts.items())}
        return {"frames": self.frames, **means}

    def _on_csi(self, message: Pmt) -> None:
        csi = pdu.decode(message, "noise_var", "nmse", "method")
        added = _score(csi)
        csi.update(added)
        for key in csi.keys() & self._sums.keys():
            self._sums[key] += csi[key]
            self._counts[key] += 1
        self.frames += 1
        if self.print_frames:
            print(_line(target(csi) if "measured_rate" in csi else csi), flush=True)
        if self.connected("rate"):
            self.publish("rate", pdu.extend(message, added))


def _score(csi: Fields) -> Fields:
    # Beams for a later channel cannot be judged on this frame's truth, only on their payload's.
    premature = "H_predicted" in csi and "precoder" in csi and "measured_rate" not in csi
    own_error = {"true_nmse": _true_nmse(csi)} if premature and "true_H" in csi else {}
    csi = target(csi) if "precoder" in csi else csi
    known = response(csi), csi["noise_var"], csi["nmse"]

    def digital_beams() -> Beams:
        return svd_beams(*known, allocation=csi.get("water_filling", "error_aware"), method=method)

    def predicted(beams: Beams) -> float:
        return rate.predicted_rate(known[0], beams, *known[1:], method)

    method, constrained = csi["method"], "tx_analogue" in csi
    beams = beams_of(csi) if "precoder" in csi else digital_beams()
    scores = {"predicted_rate": predicted(beams), "streams": csi.get("streams", beams.streams)}
    if "true_H" not in csi or premature:
        scores.update(own_error, rate=scores["predicted_rate"], rate_kind="predicted")
        if constrained:
            scores["unconstrained_rate"] = predicted(digital_beams())
        return scores
    truth, noise_var = response(csi, "true_"), csi["true_noise_var"]
    sinr = rate.stream_sinr(truth, beams, noise_var)
    scores.update(
        rate=rate.rate_of(sinr),
        rate_kind="bound",
        sinr=sinr if "precoder" in csi else None,
        perfect_rate=rate.perfect_rate(truth, noise_var),
        true_nmse=_true_nmse(csi),
    )
    if constrained:
        scores["unconstrained_rate"] = rate.rate_bound(truth, digital_beams(), noise_var)
    return scores


def _true_nmse(csi: Fields) -> float:
    key = "taps" if csi.get("taps") is not None and "true_taps" in csi else "H"
    estimate, truth = csi[key], csi[f"true_{key}"]
    if "true_pulse" not in csi:
        return rate.true_nmse(estimate, truth, not csi.get("scale_known", True))
    sps, rolloff = csi["true_pulse"]
    link = Link(sps=sps, rolloff=rolloff, subcarriers=csi.get("subcarriers"))
    return synchronised_nmse(link, estimate, truth)


def _line(csi: Fields) -> str:
    error = f"predicted NMSE {_decibels(csi['nmse'])}"
    if "true_nmse" in csi:
        error = f"NMSE {_decibels(csi['true_nmse'])} (predicted {_decibels(csi['nmse'])})"
    label = "rate bound" if csi["rate_kind"] == "bound" else "predicted rate"
    streams = "1 stream" if csi["streams"] == 1 else f"{csi['streams']} streams"
    others = "".join(f", {csi[key]:.1f} {text}" for key, text in _RATES.items() if key in csi)
    return (
        f"frame {csi.get('frame', '?')}: {csi['method']}, {error}; "
        f"{label} {csi['rate']:.1f} bit/s/Hz on {streams}{others}"
    )


def _decibels(ratio: float) -> str:
    return f"{10 * np.log10(np.maximum(ratio, np.finfo(float).eps ** 2)):.1f} dB"
