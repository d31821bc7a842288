"""`estimate --plot`: the last frame's beams and delays, and the quality of every frame."""

import numpy as np
from matplotlib.axes import Axes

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
        _draw_delays(figure.add_axes((0.12, -1.12, 0.8, 0.4)), taps)
    with atomic_path(path) as temporary:
        figure.savefig(temporary, bbox_inches="tight")


def _draw_frames(axes: Axes, report: Report) -> None:
    for column, label in (("snr", "SNR"), ("nmse", "predicted NMSE"), ("true_nmse", "true NMSE")):
        if np.isfinite(values := report.column(column)).any():
            axes.plot(report.column("start"), 10 * np.log10(values + 1e-30), ".", label=label)
    if starts := [start for start, _ in report.rejected]:
        axes.plot(starts, np.zeros(len(starts)), "rx", label="rejected")
    axes.set(title="Every frame", xlabel="Sample", ylabel="dB")
    axes.locator_params(axis="x", nbins=5)
    axes.legend(fontsize="x-small", loc="upper left", bbox_to_anchor=(1, 1))
    axes.grid(alpha=0.3)


def _draw_delays(axes: Axes, taps: np.ndarray) -> None:
    power = np.sum(abs(taps) ** 2, axis=(1, 2)) + 1e-300
    axes.stem(
        np.maximum(10 * np.log10(power / power.max()), -RANGE_DB), bottom=-RANGE_DB, basefmt=" "
    )
    axes.set(title="The last frame's delay profile", xlabel="Tap", ylabel="dB below the peak")
    axes.grid(alpha=0.3)
