"""The history_sink block."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np
import pmt

from ..blocks.support.pdu import Fields
from ..blocks.support.wire import Pmt
from ..errors import require_count
from .display import BLUE, DASHED, GREEN, INK, ORANGE, SOLID, Display, pen, power_db

_TRUE, _PREDICTED = (SOLID, BLUE, "true"), (DASHED, ORANGE, "predicted")
_RATES = {  # key: (sign, colour, meaning)
    "perfect_rate": (SOLID, INK, "perfect knowledge"),
    "rate": _TRUE,
    "predicted_rate": _PREDICTED,
    "measured_rate": (SOLID, GREEN, "measured"),
}
_ERRORS = {"true_nmse": _TRUE, "nmse": _PREDICTED}
_MOST_FRAMES = 100_000  # all are copied at each drawing, and a screen shows far fewer
_KEYS = ("frame", *_RATES, *_ERRORS, "nmse_predicted")
_SYMBOLS = [pmt.intern(key) for key in _KEYS]


class history_sink(Display):
    """Shows the rate and the NMSE of the latest ``frames`` frames.

    It plots what the messages carry: every estimate has a predicted NMSE, and a rate_meter adds
    the rest.
    """

    needs = ("nmse",)

    def __init__(self, frames: int = 200, title: str = "", update_time: float = 0.1) -> None:
        frames = require_count("frames", frames, 2, _MOST_FRAMES)
        super().__init__("history_sink", title, update_time)
        self._rows: deque[list[float]] = deque(maxlen=frames)
        self.rate_plot = self.add_plot(0, 0, "bit/s/Hz")
        self.error_plot = self.add_plot(1, 0, "NMSE (dB)", "Frame")
        self.error_plot.setXLink(self.rate_plot)
        self.canvas.setMinimumSize(460, 260)
        self.curves: dict[str, Any] = {}
        font = self.canvas.fontMetrics()
        axis_width = font.horizontalAdvance("-00.00") + font.height()
        for plot, series in ((self.rate_plot, _RATES), (self.error_plot, _ERRORS)):
            plot.getAxis("left").setWidth(axis_width)  # the same for both, so that frames align
            for key, (sign, colour, _) in series.items():
                self.curves[key] = plot.plot(
                    pen=pen(colour, sign), symbolBrush=colour, symbolPen=None
                )

    def begin(self) -> None:
        self._rows.clear()

    def receive(self, message: Pmt) -> None:
        if pmt.is_pair(message) and pmt.is_dict(meta := pmt.car(message)):
            values = (pmt.dict_ref(meta, symbol, pmt.PMT_NIL) for symbol in _SYMBOLS)
            self._rows.append([pmt.to_double(v) if pmt.is_number(v) else np.nan for v in values])
        super().receive(message)

    def draw(self, csi: Fields) -> None:
        rows = np.array(self._rows.copy()).reshape(-1, len(_KEYS))
        columns = dict(zip(_KEYS, rows.T, strict=True))
        columns["rate"][np.isnan(columns["true_nmse"])] = np.nan  # not a bound without the truth
        ahead = columns.pop("nmse_predicted")  # what a payload's true_nmse is to be compared with
        columns["nmse"] = np.where(
            np.isnan(ahead + columns["measured_rate"]), columns["nmse"], ahead
        )
        for key in _ERRORS:
            columns[key] = power_db(columns[key])
        known = {key: values for key, values in columns.items() if np.isfinite(values).any()}
        frames = known.pop("frame", np.arange(len(rows)))
        for key, curve in self.curves.items():
            data = (frames, known[key]) if key in known else ([], [])
            # A line through one point is invisible.
            curve.setData(*data, connect="finite", symbol="o" if len(rows) == 1 else None)
        self.set_legend(dict.fromkeys((_RATES | _ERRORS)[key] for key in known))
        self.say(_summary({key: values[-1] for key, values in known.items()}))


def _summary(newest: dict[str, float]) -> str:
    error = "NMSE {true_nmse:.1f} dB" if "true_nmse" in newest else "predicted NMSE {nmse:.1f} dB"
    if "rate" in newest:
        rate = "rate bound {rate:.1f} bit/s/Hz"
    elif "predicted_rate" in newest:
        rate = "predicted rate {predicted_rate:.1f} bit/s/Hz"
    else:
        rate = "no rate (put a rate_meter before this block)"
    return f"{error}, {rate}".format_map({"nmse": np.nan, **newest})
