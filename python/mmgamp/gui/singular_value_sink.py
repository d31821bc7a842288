"""The singular_value_sink block."""

from __future__ import annotations

import numpy as np

from ..beamforming.beams import svd_beams
from ..blocks.support.pdu import Fields
from ..blocks.support.weights import response
from ..errors import require_positive
from .display import BLUE, DASHED, GREY, INK, ORANGE, Display, SteadyRange, pen, power_db


class singular_value_sink(Display):
    """Shows the estimate's singular values, the streams that carry power, and the water level.

    The level is drawn as the gain noise_var / water_level, below which a stream gets no power.
    A wideband channel is shown at the carrier.
    range_db: how far below the largest value the plot reaches.
    """

    needs = ("noise_var", "nmse", "method")

    def __init__(self, range_db: float = 60.0, title: str = "", update_time: float = 0.1) -> None:
        self.range_db = require_positive("range_db", range_db)
        super().__init__("singular_value_sink", title, update_time)
        self.plot = self.add_plot(0, 0, "Singular value (dB)", "Stream")
        self.open = self.plot.plot(stepMode="center", fillLevel=0, brush=BLUE, pen=BLUE)
        self.closed = self.plot.plot(stepMode="center", fillLevel=0, brush=GREY, pen=GREY)
        self.truth = self.plot.plot(pen=None, symbol="o", symbolSize=4, symbolBrush=INK)
        self.truth.setSymbolPen(None)
        self.water = self.plot.plot(pen=pen(ORANGE, DASHED, width=2))
        self._range, self._streams = SteadyRange(self.plot, self.range_db), 0

    def draw(self, csi: Fields) -> None:
        values, powers, level = _allocation(csi)
        true_values = _true_values(csi)
        values_db, count = power_db(values**2), int(np.count_nonzero(powers))
        edges = np.arange(len(values) + 1) + 0.5
        floor_db = self._range.follow(values_db[0])
        self._number_streams(len(values))
        heights = np.maximum(values_db, floor_db)
        is_open = np.pad(powers, (0, len(values) - len(powers))) > 0
        for curve, chosen in ((self.open, is_open), (self.closed, ~is_open)):
            curve.setData(edges, np.where(chosen, heights, floor_db), fillLevel=floor_db)
        self.truth.setData(np.arange(len(true_values)) + 1, power_db(true_values**2))
        if level > 0:  # equal powers have no level
            self.water.setData(edges[[0, -1]], power_db([csi["noise_var"] / level] * 2))
        else:
            self.water.clear()
        legend = [("■", BLUE, "open"), ("■", GREY, "closed"), (DASHED, ORANGE, "water level")]
        self.set_legend(legend + [("●", INK, "true")] * bool(len(true_values)))
        self.say(f"frame {csi.get('frame', '?')}, {count} of {len(values)} streams open")

    def _number_streams(self, streams: int) -> None:
        if streams != self._streams:
            self._streams = streams
            self.plot.setXRange(0.5, streams + 0.5, padding=0)
            step = max(1, streams // 8)
            ticks = [(index, str(index)) for index in range(step, streams + 1, step)]
            self.plot.getAxis("bottom").setTicks([ticks])


def _allocation(csi: Fields) -> tuple[np.ndarray, np.ndarray, float]:
    """The beamformer's choice if the message carries it, otherwise its default choice."""
    if "powers" in csi:
        values, powers, level = csi["singular_values"], csi["powers"], csi["water_level"]
    else:
        known = _at_carrier(response(csi)), csi["noise_var"], csi["nmse"]
        beams = svd_beams(*known, method=csi["method"])
        values, powers, level = beams.singular_values, beams.powers, beams.water_level
    return np.atleast_2d(values)[0], np.atleast_2d(powers)[0], float(np.ravel(level)[0])


def _true_values(csi: Fields) -> np.ndarray:
    if "true_H" not in csi or not csi.get("scale_known", True):
        return np.empty(0)
    return np.linalg.svd(_at_carrier(response(csi, "true_")), compute_uv=False)


def _at_carrier(channel: np.ndarray) -> np.ndarray:
    return channel[0] if channel.ndim == 3 else channel
