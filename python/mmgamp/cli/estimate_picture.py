"""`estimate --plot`: the last frame's beams and delays, and the quality of every frame."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from ..experiments.beam_picture import RANGE_DB, beam_figure
from ..files.atomic import atomic_path
from ..pipeline.frames import FrameResult
from .estimate_report import Report


def save_picture(
    path: str, report: Report, frame: FrameResult, scored: tuple[np.ndarray, np.ndarray] | None
) -> None:
    """`frame` is the last that has an estimate, and `scored` its `Run.true_channel`."""
    last, truth = frame.estimate, scored and scored[1]
    assert last is not None
    arrays = report.constants["rx_array"], report.constants["tx_array"]
    has_taps = last.taps is not None
    ours = last.H if last.taps is None else last.taps
    name = f"Estimate ({last.method})"
    panels = {name: ours}
    if truth is not None and truth.shape == ours.shape:
        panels["True channel"] = truth * np.linalg.norm(ours) / (np.linalg.norm(truth) or 1)
    title = f"The last frame, at sample {frame.start:,}"
    figure = beam_figure(panels, *arrays, {name: last.paths}, title, has_taps)
    # These lie below the figure, and the tight bounding box takes them in.
    _draw_frames(figure.add_axes((0.12, -0.5, 0.8, 0.4)), report)
    if ours.ndim == 3:
        taps = ours if has_taps else np.fft.ifft(ours, axis=0)
        _draw_delays(figure.add_axes((0.12, -1.12, 0.8, 0.4)), taps, report)
    with atomic_path(path) as temporary:
        figure.savefig(temporary, bbox_inches="tight")


def _draw_frames(axes: Axes, report: Report) -> None:
    rate = report.constants["sample_rate"]
    step = 1 / rate if rate else 1
    for column, label in (("snr", "SNR"), ("nmse", "predicted NMSE"), ("true_nmse", "true NMSE")):
        if np.isfinite(values := report.column(column)).any():
            axes.plot(
                report.column("start") * step, 10 * np.log10(values + 1e-30), ".", label=label
            )
    if starts := [start * step for start, _ in report.rejected]:
        axes.plot(starts, np.zeros(len(starts)), "rx", label="rejected")
    axes.set(title="Every frame", xlabel="Time" if rate else "Sample", ylabel="dB")
    axes.xaxis.set_major_formatter(EngFormatter("s" if rate else ""))
    axes.locator_params(axis="x", nbins=5)
    axes.legend(fontsize="x-small", loc="upper left", bbox_to_anchor=(1, 1))
    axes.grid(alpha=0.3)


def _draw_delays(axes: Axes, taps: np.ndarray, report: Report) -> None:
    rate = report.constants["sample_rate"]
    delays = np.arange(len(taps)) * (report.constants["sps"] / rate if rate else 1)
    power = np.sum(abs(taps) ** 2, axis=(1, 2)) + 1e-300
    levels = np.maximum(10 * np.log10(power / power.max()), -RANGE_DB)
    axes.stem(delays, levels, bottom=-RANGE_DB, basefmt=" ")
    axes.set_title("The last frame's delay profile")
    axes.set(xlabel="Delay" if rate else "Tap", ylabel="dB below the peak")
    axes.xaxis.set_major_formatter(EngFormatter("s" if rate else ""))
    axes.locator_params(axis="x", nbins=6)
    axes.grid(alpha=0.3)
