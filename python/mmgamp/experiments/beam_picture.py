"""Channels side by side in the beam domain, as a Matplotlib figure."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from ..analysis.beam_map import beam_map
from ..analysis.plots import draw_beam_map
from ..model.arrays import Array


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
        image = draw_beam_map(panel, power, peak_db, (paths or {}).get(name))
        panel.set_title(name, fontsize="medium")
    panels[0].set_ylabel(power.up.label)
    figure.colorbar(image, ax=panels, label="Power (dB below the peak)", pad=0.02)
    if title:
        figure.suptitle(title)
    return figure
