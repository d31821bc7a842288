"""The beam_map_sink block."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..analysis.beam_map import VIEWS, BeamMap, beam_map
from ..blocks.support.pdu import Fields
from ..errors import require_choice, require_positive
from .display import INK, RED, Display, pg, style_axis

_ALWAYS_LABELLED = 5  # ticks: as many as an angle axis has, which fit the narrowest panel


class beam_map_sink(Display):
    """Shows the estimate's power over angles with its paths ringed, beside the truth if known.

    view: "link" (arrival against departure), "arrival" or "departure" (elevation against
        azimuth), or "delay" (arrival against delay).
    range_db: how far below the peak the colours reach.
    """

    def __init__(
        self, view: str = "link", range_db: float = 40.0, title: str = "", update_time: float = 0.1
    ) -> None:
        self.view = require_choice("view", view, VIEWS)
        self.range_db = require_positive("range_db", range_db)
        super().__init__("beam_map_sink", title, update_time)
        colours = pg.colormap.get("viridis")
        self.truth = _Panel(self.add_plot(0, 0), "True channel", colours)
        self.estimate = _Panel(self.add_plot(0, 1), "Estimate", colours)
        scale = pg.ColorBarItem((-self.range_db, 0), 12, colours, interactive=False)
        style_axis(scale.getAxis("right"), "dB below the peak")
        scale.getAxis("right").setWidth(56)
        scale.getAxis("right").setTickSpacing(10, 5)
        self.canvas.addItem(scale, 0, 2)
        self.canvas.setMinimumSize(560, 300)
        self._truth_shown = True
        self._show_truth(False)

    def draw(self, csi: Fields) -> None:
        estimate = self._map(csi, "")
        truth = self._map(csi, "true_") if "true_H" in csi else None
        self._show_truth(truth is not None)
        peak_db = estimate.power_db.max()
        if truth is not None:
            true_peak_db = truth.power_db.max()
            self.truth.show(truth, true_peak_db, self.range_db, csi.get("true_paths"))
            if csi.get("scale_known", True):
                peak_db = true_peak_db
        self.estimate.show(estimate, peak_db, self.range_db, csi["paths"])
        self.say(_summary(csi, peak_db))

    def _map(self, csi: Fields, prefix: str) -> BeamMap:
        taps = csi["H"].ndim == 2 and f"{prefix}taps" in csi
        channel = csi[f"{prefix}taps" if taps else f"{prefix}H"]
        arrays = csi.get("rx_array", "none"), csi.get("tx_array", "none")
        return beam_map(channel, *arrays, self.view, taps, csi.get("symbol_rate"))

    def _show_truth(self, known: bool) -> None:
        if known and not self._truth_shown:
            self.canvas.addItem(self.truth.plot, 0, 0)
        elif self._truth_shown and not known:
            self.canvas.removeItem(self.truth.plot)
        self._truth_shown = known


class _Panel:
    """One channel's map, with rings on its paths."""

    MOST_RINGS = 64  # a ray tracer's hundreds of paths would hide the map

    def __init__(self, plot: Any, title: str, colours: Any) -> None:
        self.plot = plot
        self.image = pg.ImageItem(axisOrder="row-major")
        self.image.setLookupTable(colours.getLookupTable(nPts=256))
        self.rings = pg.ScatterPlotItem(size=8, pen=pg.mkPen(RED, width=1.2), brush=None)
        plot.setTitle(title, color=INK)
        plot.addItem(self.image)
        plot.addItem(self.rings, ignoreBounds=True)
        plot.setDefaultPadding(0)
        plot.setPreferredWidth(1000)  # the same for both panels, whatever their titles
        self._axes: object = None

    def show(self, power: BeamMap, peak_db: float, range_db: float, paths: Any) -> None:
        self.image.setImage(power.power_db - peak_db, levels=(-range_db, 0))
        none = np.empty(0), np.empty(0)
        self.rings.setData(*(none if paths is None else power.markers(paths[: self.MOST_RINGS])))
        up, across = power.up, power.across
        axes = up.label, across.label, up.ticks, across.ticks, power.power_db.shape
        if axes != self._axes:
            self._axes = axes
            self.image.setRect(across.low, up.low, across.high - across.low, up.high - up.low)
            for side, axis in (("left", up), ("bottom", across)):
                self.plot.getAxis(side).setTicks(_tick_levels(axis.ticks))
                self.plot.setLabel(side, axis.label)


def _tick_levels(ticks: list[tuple[float, str]]) -> list[list[tuple[float, str]]]:
    """Of many ticks every second is a minor one, whose label is left out where space is short."""
    if len(ticks) <= _ALWAYS_LABELLED:
        return [ticks]
    first = sum(place < 0 for place, _ in ticks) % 2  # so that zero is major
    return [ticks[first::2], ticks[1 - first :: 2]]


def _summary(csi: Fields, peak_db: float) -> str:
    parts = [f"frame {csi.get('frame', '?')}", csi.get("method", "estimate")]
    if found := len(csi["paths"]):
        parts.append(f"{found} path{'s' * (found > 1)} found")
    parts.append(f"peak {peak_db:.1f} dB" if csi.get("scale_known", True) else "level unknown")
    return ", ".join(parts)
