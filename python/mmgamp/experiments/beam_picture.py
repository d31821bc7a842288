"""Channels side by side in the beam domain, as a Matplotlib figure."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from ..analysis.beam_map import BeamMap, beam_map
from ..model.arrays import Array

RANGE_DB = 40.0  # below the peak: shows a DFT beam's sidelobes, but not a good estimate's error


def beam_figure(
    channels: Mapping[str, np.ndarray],
    rx_array: str | Array = "ula",
    tx_array: str | Array = "ula",
    paths: Mapping[str, np.ndarray] | None = None,
    title: str = "",
    taps: bool = False,
) -> Figure:
    """One panel per named channel, in dB below the first one's peak, with its ``paths`` ringed.

    A channel is (rx, tx), (subcarriers, rx, tx), or with ``taps`` (taps, rx, tx).
    """
    maps = {name: beam_map(H, rx_array, tx_array, taps=taps) for name, H in channels.items()}
    peak_db = next(iter(maps.values())).power_db.max()
    figure = Figure(figsize=(3.5 * len(maps) + 1.4, 4.1), dpi=110, constrained_layout=True)
    panels = figure.subplots(1, len(maps), sharey=True, squeeze=False)[0]
    for panel, (name, power) in zip(panels, maps.items(), strict=True):
        image = _draw(panel, power, peak_db)
        panel.set_title(name, fontsize="medium")
        if paths and name in paths:
            across, up = power.markers(paths[name])
            panel.scatter(across, up, s=36, facecolors="none", edgecolors="red", linewidths=0.8)
    panels[0].set_ylabel(power.up.label)
    figure.colorbar(image, ax=panels, label="Power (dB below the peak)", pad=0.02)
    if title:
        figure.suptitle(title)
    return figure


def _draw(panel: Axes, power: BeamMap, peak_db: float) -> AxesImage:
    up, across = power.up, power.across
    image = panel.imshow(
        power.power_db - peak_db,
        extent=(across.low, across.high, up.low, up.high),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        vmin=-RANGE_DB,
        vmax=0,
    )
    for side, axis in ((panel.xaxis, across), (panel.yaxis, up)):
        side.set_ticks([place for place, _ in axis.ticks], [text for _, text in axis.ticks])
    panel.set_xlabel(across.label)
    panel.autoscale(False)
    return image
