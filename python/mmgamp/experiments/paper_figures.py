"""The paper's five figures."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..beamforming.beams import Beams, svd_beams
from ..beamforming.rate import rate_bound, true_nmse
from ..estimators.result import Estimate
from .beam_picture import beam_figure
from .curves import STYLES, curve_figure
from .paper_setting import PLOTTED_PILOTS, paper_setting
from .setting import Sounding
from .summary import Point

FIGURES = (
    "1-beam-domain.png",
    "2-nmse.png",
    "3-iterations.png",
    "4-water-filling.png",
    "5-rate.png",
)


def paper_figures(points: Sequence[Point], seed: int) -> dict[str, Figure]:
    """By file name. The two pictures of one channel show the first trial at K = 64 and 10 dB."""
    plotted = [point for point in points if point.num_pilots in PLOTTED_PILOTS]
    iterative = [point for point in plotted if point.method in ("auto", "laplace", "gm")]
    sounding = paper_setting(seed).sound(0)
    found = {method: sounding.estimator(method)(sounding.Y) for method in ("laplace", "auto")}
    figures = (
        _beam_domain(sounding, found),
        curve_figure(plotted, "nmse_db"),
        curve_figure(iterative, "iterations"),
        _water_filling(sounding, found),
        curve_figure(plotted, "plain_rate"),
    )
    return dict(zip(FIGURES, figures, strict=True))


def _beam_domain(sounding: Sounding, found: dict[str, Estimate]) -> Figure:
    channel = sounding.channel
    panels = {"True channel": channel.H} | {
        f"{method}, NMSE {10 * np.log10(true_nmse(each.H, channel.H)):.1f} dB": each.H
        for method, each in found.items()
    }
    return beam_figure(panels, channel.rx_array, channel.tx_array, title="K = 64, SNR 10 dB")


def _water_filling(sounding: Sounding, found: dict[str, Estimate]) -> Figure:
    truth, noise_var = sounding.channel.H, sounding.noise_var
    panels = [("True channel", "black", svd_beams(truth, noise_var))]
    for method, allocation in (("laplace", "plain"), ("laplace", "error_aware"), ("auto", "plain")):
        each = found[method]
        beams = svd_beams(each.H, each.noise_var, each.nmse, allocation=allocation, method=method)
        panels.append((f"{method}, {allocation}", STYLES[method]["color"], beams))
    figure = Figure((12, 3.6), layout="constrained")
    grid = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (name, colour, beams) in zip(grid, panels, strict=True):
        _draw_powers(axes, beams, colour)
        rate = rate_bound(truth, beams, noise_var)
        axes.set_title(f"{name}\n{beams.streams} streams, {rate:.1f} bit/s/Hz")
    grid[0].set_ylabel("Share of the power")
    figure.supxlabel("One channel at K = 64 and SNR 10 dB", size="small")
    return figure


def _draw_powers(axes: Axes, beams: Beams, colour: str) -> None:
    axes.bar(np.arange(1, len(beams.powers) + 1), beams.powers, width=0.8, color=colour)
    axes.set_xlabel("Stream")
    axes.set_xlim(0, len(beams.powers) + 1)
    axes.grid(axis="y", alpha=0.3)
