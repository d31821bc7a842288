"""Plots of an analysis. Each draws on the given or the current axes, and returns them."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from ..errors import MmgampError, require_choice, spell_options
from .beam_map import BeamMap, beam_map
from .table import Analysis

RANGE_DB = 40.0  # shown below a peak; the taper's sidelobes and most noise lie lower
_A4_INCHES = (11.69, 8.27)


def plot_delay_profile(analysis: Analysis, ax: Axes | None = None) -> Axes:
    """Power against delay after the first arrival."""
    ax, drawn = _start(analysis, ax, "Power delay profile", "delay_profile", "delay")
    return _spectrum(ax, analysis, "delay_profile", "delays_symbols", "Delay") if drawn else ax


def plot_doppler_spectrum(analysis: Analysis, ax: Axes | None = None) -> Axes:
    """Power against Doppler shift from the mean."""
    name = "doppler_spectrum"
    ax, drawn = _start(analysis, ax, "Doppler spectrum", name, "doppler")
    return _spectrum(ax, analysis, name, "dopplers_per_frame", "Doppler shift") if drawn else ax


def plot_delay_doppler(analysis: Analysis, ax: Axes | None = None) -> Axes:
    """The scattering function."""
    ax, drawn = _start(analysis, ax, "Delay-Doppler map", "delay_doppler_map", "delay", "doppler")
    if drawn:
        delays, delay_unit = analysis.in_units("map_delays_symbols")
        shifts, shift_unit = analysis.in_units("dopplers_per_frame")
        power = analysis["delay_doppler_map"]
        mesh = ax.pcolormesh(delays, shifts, _db(power), vmin=-RANGE_DB, vmax=0, rasterized=True)
        ax.set(xlabel=f"Delay ({delay_unit})", ylabel=f"Doppler shift ({shift_unit})")
        ax.set_ylim(_occupied(shifts, analysis["doppler_spectrum"]))
        ax.figure.colorbar(mesh, ax=ax, label="Power (dB)")
    return ax


def plot_frequency_response(analysis: Analysis, ax: Axes | None = None) -> Axes:
    """|H(f)|²: its mean, and the last frame's between the first antennas."""
    ax, drawn = _start(analysis, ax, "Frequency response", "frequency_response", "delay")
    if drawn:
        frequencies, unit = analysis.in_units("frequencies_per_symbol")
        for name, label in (("frequency_response", "mean"), ("last_response", "last frame")):
            ax.plot(frequencies, _db(analysis[name]), label=label)
        _finish(ax, f"From the carrier ({unit})", "|H|² (dB)")
    return ax


def plot_fading(analysis: Analysis, ax: Axes | None = None) -> Axes:
    """Each frame's mean |H|²."""
    ax, _ = _start(analysis, ax, "Fading", "frame_gains")
    timed = analysis["times_s"] is not None
    times, unit = analysis.in_units("times_s" if timed else "frame_numbers")
    ax.plot(times, _db(analysis["frame_gains"]), ".-", markersize=3, linewidth=0.8)
    low, high = ax.get_ylim()
    ax.set_ylim(low - 0.5, high + 0.5)  # so that a steady level looks steady
    return _finish(ax, f"Time ({unit})" if timed else "Frame", "Mean |H|² (dB)")


def plot_angular_spectrum(analysis: Analysis, ax: Axes | None = None) -> Axes:
    """The power in a scanned beam, by the azimuths of arrival and of departure."""
    ends = [
        end for end in ("arrival", "departure") if _checked(analysis)[f"{end}_spectrum"] is not None
    ]
    ax, _ = _start(analysis, ax, "Angular spectra", f"{[*ends, 'arrival'][0]}_spectrum", "arrival")
    for end in ends:
        power = analysis[f"{end}_spectrum"]
        ax.plot(analysis[f"{end}_azimuths_deg"], _db(power / (power.max() or 1)), label=end)
    return _finish(ax, "Azimuth (°)", "Power (dB)") if ends else ax


def plot_correlation(analysis: Analysis, ax: Axes | None = None, end: str = "rx") -> Axes:
    """The magnitude of the correlation between the antennas of one `end`, "rx" or "tx"."""
    name = f"{require_choice('end', end, ('rx', 'tx'))}_correlation"
    title = f"{'Receive' if end == 'rx' else 'Transmit'} correlation"
    ax, drawn = _start(analysis, ax, title, f"{name}_matrix", name)
    if drawn:
        image = ax.imshow(abs(analysis[f"{name}_matrix"]), vmin=0, vmax=1, aspect="auto")
        ax.set(xlabel="Antenna", ylabel="Antenna")
        ax.locator_params(integer=True)
        ax.figure.colorbar(image, ax=ax)
    return ax


def plot_singular_values(analysis: Analysis, ax: Axes | None = None) -> Axes:
    """The mean gain of each mode that stands above the noise, for a unit mean |H_ij|²."""
    ax, _ = _start(analysis, ax, "Singular values", "mode_gains")
    gains = analysis["mode_gains"][analysis["mode_gains"] > 0]
    ax.plot(1 + np.arange(len(gains)), _db(gains), "o", markersize=4)
    ax.set_xlim(0.5, max(len(gains), 1) + 0.5)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    return _finish(ax, "Mode", "Mean gain (dB)")


def plot_beam_map(
    results: Mapping[str, Any], ax: Axes | None = None, frame: int = -1, view: str = "link"
) -> Axes:
    """One frame of `load_results`, with its paths ringed. `view` is as for `beam_map_sink`."""
    count = len(results["H"])
    if not -count <= frame < count:
        raise MmgampError(f"there is no frame {frame}: the results hold {count}")
    has_taps = "taps" in results
    rate = results.get("sample_rate", np.nan) / results.get("sps", np.nan)
    power = beam_map(
        results["taps" if has_taps else "H"][frame],
        str(results.get("rx_array") or "ula"),
        str(results.get("tx_array") or "ula"),
        view,
        has_taps,
        rate if rate > 0 else None,
    )
    ax = _current(ax)
    paths = None
    if "paths" in results:
        paths = np.split(results["paths"], np.cumsum(results["path_count"])[:-1])[frame]
    image = draw_beam_map(ax, power, power.power_db.max(), paths)
    ax.set_ylabel(power.up.label)
    ax.figure.colorbar(image, ax=ax, label="Power (dB)")
    return ax


def draw_beam_map(ax: Axes, power: BeamMap, peak_db: float, paths: np.ndarray | None) -> AxesImage:
    up, across = power.up, power.across
    image = ax.imshow(
        power.power_db - peak_db,
        extent=(across.low, across.high, up.low, up.high),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        vmin=-RANGE_DB,
        vmax=0,
    )
    for side, axis in ((ax.xaxis, across), (ax.yaxis, up)):
        side.set_ticks([place for place, _ in axis.ticks], [text for _, text in axis.ticks])
    ax.set_xlabel(across.label)
    ax.autoscale(False)
    if paths is not None:
        ax.scatter(*power.markers(paths), s=36, facecolors="none", edgecolors="red", linewidths=0.8)
    return image


def plot_report(analysis: Analysis, figure: Figure | None = None, title: str = "") -> Figure:
    """One A4 page: the table, and every plot that has something to show."""
    panels = [
        plot
        for plot, *names in (
            (plot_delay_profile, "delay_profile"),
            (plot_frequency_response, "frequency_response"),
            (plot_doppler_spectrum, "doppler_spectrum"),
            (plot_fading, "frame_gains"),
            (plot_delay_doppler, "delay_doppler_map"),
            (plot_angular_spectrum, "arrival_spectrum", "departure_spectrum"),
            (plot_correlation, "rx_correlation_matrix"),
            (plot_singular_values, "mode_gains"),
        )
        if any(_checked(analysis)[name] is not None for name in names)
    ]
    figure = figure or Figure(figsize=_A4_INCHES, dpi=130, constrained_layout=True)
    grid = figure.add_gridspec(-(-len(panels) // 2), 3, width_ratios=[1.15, 1, 1])
    for number, plot in enumerate(panels):
        plot(analysis, figure.add_subplot(grid[number // 2, 1 + number % 2]))
    table = re.sub(r" {2,}- ", ": ", _plain(str(analysis)))
    lines = [textwrap.fill(line, 53, subsequent_indent=" " * 4) for line in table.splitlines()]
    page = figure.add_subplot(grid[:, 0])
    page.text(0, 1, "\n".join(lines), va="top", family="monospace", fontsize=7.5, in_layout=False)
    page.set_title(title, loc="left", fontsize="medium", parse_math=False)
    page.set_axis_off()
    return figure


def _checked(analysis: Analysis) -> Analysis:
    if not isinstance(analysis, Analysis):
        raise MmgampError("this plot draws an analysis: give it mmgamp.analyse(results)")
    return analysis


def _current(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # it picks a window system, which a given Axes does not need

    return pyplot.gca()


def _start(
    analysis: Analysis, ax: Axes | None, title: str, name: str, *notes: str
) -> tuple[Axes, bool]:
    """The titled axes, and whether `name` can be drawn. If not, they show the reason."""
    drawn, ax = _checked(analysis)[name] is not None, _current(ax)
    ax.set_title(title, fontsize="medium")
    if not drawn:
        reason = next((analysis.notes[note] for note in notes if note in analysis.notes), "")
        text = textwrap.fill(_plain(reason), 36)
        ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
    return ax, drawn


def _finish(ax: Axes, across: str, up: str) -> Axes:
    low, high = ax.get_ylim()
    top = ax.dataLim.ymax
    if top - low > RANGE_DB:
        low, high = top - RANGE_DB, top + 2
    ax.set(xlabel=across, ylabel=up, ylim=(low, high))
    ax.grid(alpha=0.3)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="x-small")
    return ax


def _spectrum(ax: Axes, analysis: Analysis, name: str, axis: str, label: str) -> Axes:
    places, unit = analysis.in_units(axis)
    power = analysis[name]
    peak = power.max()
    ax.plot(places, _db(analysis[f"{name}_measured"] / peak), color="0.7", label="measured")
    ax.plot(places, _db(power / peak), label="without noise")
    ax.set_xlim(_occupied(places, power))
    return _finish(ax, f"{label} ({unit})", "Power (dB)")


def _occupied(places: np.ndarray, power: np.ndarray) -> tuple[float, float]:
    """Twice the span that shows above the bottom of the plot, within the axis."""
    shown = np.flatnonzero(_db(power / power.max()) > -RANGE_DB)
    margin = (shown[-1] - shown[0]) // 2 + 2
    return places[max(shown[0] - margin, 0)], places[min(shown[-1] + margin, len(places) - 1)]


def _plain(text: str) -> str:
    return spell_options(text, lambda name, _: name.replace("_", "-"))


def _db(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(power, 1e-30))
