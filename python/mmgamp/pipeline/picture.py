"""The picture of a run: the last frame's beams and delays, and the quality of every frame."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import MmgampError, option
from ..estimators.result import Estimate
from ..files.atomic import PathLike, atomic_path
from ..files.result_formats.table import Table
from .frames import FrameResult

if TYPE_CHECKING:  # Matplotlib is slow to load, and most runs draw nothing
    from matplotlib.axes import Axes

_ENDINGS = (".png", ".pdf", ".svg", ".jpg")
_MOST_POINTS = 8192  # more than a picture has pixels across
_CURVES = {"snr": "SNR", "nmse": "predicted NMSE", "true_nmse": "true NMSE"}


def check_picture_name(path: PathLike) -> None:
    if Path(path).suffix.lower() not in _ENDINGS:
        raise MmgampError(f"{option('plot', str(path))} must end in one of {', '.join(_ENDINGS)}")


class _Points:
    """Every nth row, with n doubled whenever there are too many."""

    def __init__(self) -> None:
        self.rows: list[tuple[float, ...]] = []
        self._seen, self._step = 0, 1

    def add(self, *row: float) -> None:
        if self._seen % self._step == 0:
            self.rows.append(row)
        self._seen += 1
        if len(self.rows) > _MOST_POINTS:
            self.rows, self._step = self.rows[::2], 2 * self._step


class Picture:
    """`constants` are those of the results."""

    def __init__(self, constants: Mapping[str, Any]) -> None:
        self.last: FrameResult | None = None
        self._constants, self._rate = constants, constants["sample_rate"]
        self._frames, self._rejected = _Points(), _Points()

    def resume(self, earlier: Table) -> None:
        columns, unknown = earlier.columns, [math.nan] * earlier.frames
        curves = (columns[name].rows() if name in columns else unknown for name in _CURVES)
        for row in zip(columns["start"].rows(), *curves, strict=True):
            self._frames.add(*row)
        for start in earlier.rejected["start"]:
            self._rejected.add(start)
        last = {name: column.read(earlier.frames - 1)[0] for name, column in columns.items()}
        paths = earlier.paths.read(earlier.paths.length - last["path_count"])
        names = ("H", "taps", "noise_var", "nmse", "iterations", "converged", "method")
        estimate = Estimate(**{name: last[name] for name in names if name in last}, paths=paths)
        self.last = FrameResult(int(last["start"]), estimate)

    def add(self, frames: list[FrameResult], true_nmse: list[float | None]) -> None:
        for frame, score in zip(frames, true_nmse, strict=True):
            if frame.estimate is None:
                self._rejected.add(frame.start)
            else:
                self._frames.add(frame.start, frame.snr, frame.estimate.nmse, score or math.nan)
                self.last = frame

    def save(self, path: PathLike, truth: np.ndarray | None) -> None:
        """`truth` is the last frame's."""
        from matplotlib.figure import Figure

        assert self.last and self.last.estimate
        last = self.last.estimate
        ours = last.H if last.taps is None else last.taps
        panels = {f"Estimate ({last.method})": ours}
        if truth is not None and truth.shape == ours.shape:
            panels["True channel"] = truth * np.linalg.norm(ours) / (np.linalg.norm(truth) or 1)
        heights = [1.7, *[1] * (ours.ndim - 1)]
        size = max(3.5 * len(panels) + 1.4, 6.4), 2.4 * sum(heights)
        figure = Figure(figsize=size, dpi=110, constrained_layout=True)
        top, *others = figure.subfigures(len(heights), height_ratios=heights)
        top.suptitle(f"The last frame, at sample {self.last.start:,}")
        self._draw_beams(top, panels, last)
        if ours.ndim == 3:
            taps = np.fft.ifft(ours, axis=0) if last.taps is None else ours
            self._draw_delays(others[0].subplots(), taps)
        self._draw_frames(others[-1].subplots())
        with atomic_path(path) as temporary:
            figure.savefig(temporary)

    def _draw_beams(self, figure: Any, channels: dict[str, np.ndarray], last: Estimate) -> None:
        from ..analysis.beam_map import beam_map
        from ..analysis.plots import draw_beam_map

        arrays = self._constants["rx_array"], self._constants["tx_array"]
        symbol_rate = self._rate and self._rate / self._constants["sps"]
        has_taps = last.taps is not None
        maps = [beam_map(H, *arrays, "link", has_taps, symbol_rate) for H in channels.values()]
        panels = figure.subplots(1, len(maps), sharey=True, squeeze=False)[0]
        for panel, name, power, paths in zip(
            panels, channels, maps, (last.paths, None), strict=False
        ):
            image = draw_beam_map(panel, power, maps[0].power_db.max(), paths)
            panel.set_title(name, fontsize="medium")
        panels[0].set_ylabel(maps[0].up.label)
        figure.colorbar(image, ax=panels, label="Power (dB below the peak)", pad=0.02)

    def _draw_delays(self, axes: "Axes", taps: np.ndarray) -> None:
        from ..analysis.plots import RANGE_DB

        power = np.sum(abs(taps) ** 2, axis=(1, 2)) + 1e-300
        levels = np.maximum(10 * np.log10(power / power.max()), -RANGE_DB)
        step = self._constants["sps"] / self._rate if self._rate else 1
        axes.stem(np.arange(len(taps)) * step, levels, bottom=-RANGE_DB, basefmt=" ")
        axes.set(title="The last frame's delay profile", ylabel="dB below the peak")
        self._label(axes, "Delay" if self._rate else "Tap")

    def _draw_frames(self, axes: "Axes") -> None:
        step = 1 / self._rate if self._rate else 1
        starts, *curves = np.array(self._frames.rows).T
        for values, label in zip(curves, _CURVES.values(), strict=True):
            if np.isfinite(values).any():
                axes.plot(starts * step, 10 * np.log10(values + 1e-30), ".", label=label)
        if (lost := np.ravel(self._rejected.rows)).size:
            axes.plot(lost * step, np.zeros(len(lost)), "rx", label="rejected")
        axes.set(title="Every frame", ylabel="dB")
        axes.legend(fontsize="x-small", loc="upper left", bbox_to_anchor=(1, 1))
        self._label(axes, "Time in the recording" if self._rate else "Sample")

    def _label(self, axes: "Axes", name: str) -> None:
        from matplotlib.ticker import EngFormatter

        axes.set_xlabel(name)
        axes.xaxis.set_major_formatter(EngFormatter("s" if self._rate else ""))
        axes.locator_params(axis="x", nbins=6)
        axes.grid(alpha=0.3)
