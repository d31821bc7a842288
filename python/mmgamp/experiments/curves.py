"""Plots of a study's points, with their confidence intervals as bands."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..files.atomic import atomic_path
from .summary import Point

# Okabe and Ito's colours, with markers so that the curves also differ in grey.
STYLES: dict[str, dict[str, Any]] = {
    "auto": {"color": "#0072B2", "marker": "o"},
    "laplace": {"color": "#D55E00", "marker": "s"},
    "gm": {"color": "#009E73", "marker": "^"},
    "lmmse": {"color": "#CC79A7", "marker": "d"},
    "ls": {"color": "#E69F00", "marker": "v"},
    "tracked": {"color": "#56B4E9", "marker": "x"},
    "predicted": {"color": "#882255", "marker": "*"},
    "perfect knowledge": {"color": "black", "linestyle": "--", "marker": "_"},
}
LABELS = {
    "nmse_db": "NMSE (dB)",
    "iterations": "Iterations",
    "rate": "Rate bound (bit/s/Hz)",
    "plain_rate": "Rate bound (bit/s/Hz)",
}
MAX_PANELS = 36  # six by six is the most that can be read on a screen


class _Axis(NamedTuple):
    """One thing that a study varies: a point's place along it, and its part of a panel's title."""

    label: str
    place: Callable[[Point], Any]
    title: Callable[[Point], str]


_SIZE = _Axis("Antennas (rx×tx)", lambda p: f"{p.rx}×{p.tx}", lambda p: f"{p.rx}×{p.tx}")
_PILOTS = _Axis("Pilots K", lambda p: p.num_pilots, lambda p: f"K = {p.num_pilots}")
_AS_MANY_PILOTS = _Axis("", lambda p: 0, lambda p: "K = tx")
_METHOD = _Axis("", lambda p: p.method, lambda p: p.method)
_SNR = _Axis("SNR (dB)", lambda p: p.snr_db, lambda p: f"SNR {p.snr_db:g} dB")
_DOPPLER = _Axis(
    "Doppler (cycles a frame)", lambda p: p.doppler, lambda p: f"{p.doppler:g} cycles a frame"
)
_HORIZON = _Axis("Horizon (frames)", lambda p: p.horizon, lambda p: f"{p.horizon} ahead")


def curve_figure(points: Sequence[Point], quantity: str) -> Figure:
    """`quantity` against whatever takes most values in the study; panels for the rest."""
    follows_size = len({p.tx for p in points}) > 1 and all(p.num_pilots == p.tx for p in points)
    motion = [] if points[0].horizon is None else [_DOPPLER, _HORIZON]
    varied = [*motion, _SNR, _AS_MANY_PILOTS if follows_size else _PILOTS, _SIZE]
    across = max(varied, key=lambda axis: len({axis.place(p) for p in points}))
    if len({across.place(p) for p in points}) == 1:
        across = _METHOD
    others = [axis for axis in reversed(varied) if axis is not across]
    panels = _grouped(points, lambda p: ", ".join(axis.title(p) for axis in others))
    count = min(len(panels), MAX_PANELS)
    columns = count if count <= 3 else int(np.ceil(np.sqrt(count)))
    rows = -(-count // columns)
    figure = Figure((4.4 * columns + 1.8, 3.6 * rows + 0.3), layout="constrained")
    grid = figure.subplots(rows, columns, sharey=True, squeeze=False)
    for axes, (title, panel) in zip(grid.flat, list(panels.items())[:count], strict=False):
        _draw_panel(axes, panel, across, quantity)
        axes.set_title(title, size="medium" if motion else "large")
    for axes in grid.flat[count:]:
        axes.remove()
    for axes in grid[:, 0]:
        axes.set_ylabel(LABELS[quantity])
    grid[0, columns - 1].legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    shown = f"; the first {count} of {len(panels)} panels" if count < len(panels) else ""
    figure.supxlabel(f"Trials: {points[0].trials}; 95% intervals{shown}", size="small")
    return figure


def save_figure(figure: Figure, path: Path) -> None:
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=100)


def _draw_panel(axes: Axes, points: list[Point], across: _Axis, quantity: str) -> None:
    curves = _grouped(points, lambda p: p.method)
    if quantity.endswith("rate"):
        _draw_curve(axes, curves[points[0].method], across, "perfect_rate", "perfect knowledge")
    for method, curve in curves.items():
        _draw_curve(axes, curve, across, quantity, method)
    axes.set_xlabel(across.label)
    axes.grid(alpha=0.3)
    if across in (_PILOTS, _HORIZON):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _draw_curve(axes: Axes, points: list[Point], across: _Axis, quantity: str, name: str) -> None:
    x = [name] if across is _METHOD else [across.place(point) for point in points]
    value, margin = np.array([getattr(point, quantity) for point in points]).T
    style = STYLES.get(name, {"color": "grey", "marker": "+"})  # for a method that was added
    if len(x) == 1:
        axes.errorbar(x, value, margin, label=name, capsize=4, **style)
        return
    axes.plot(x, value, label=name, markersize=4, **style)
    axes.fill_between(x, value - margin, value + margin, color=style["color"], alpha=0.2, lw=0)


def _grouped(points: Iterable[Point], key: Callable[[Point], Hashable]) -> dict[Any, list[Point]]:
    groups: dict[Any, list[Point]] = {}
    for point in points:
        groups.setdefault(key(point), []).append(point)
    return groups
