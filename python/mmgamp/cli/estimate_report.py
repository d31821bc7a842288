"""What `estimate` tells a person or a script about one recording."""

import math
from array import array
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from ..files.readers.base import counted
from ..files.result_formats.table import Table
from ..pipeline.frames import FrameResult
from ..pipeline.job import Job, Observer, Rejections, Run, run_job
from .reception import progress_bar
from .spelling import as_flags

_LISTED_FRAMES = 20
_LISTED_VALUES = 8
_COLUMNS = ("start", "cfo", "snr", "noise_var", "nmse", "true_nmse")
_IMPAIRMENT = "impairment_"


class _Mean:
    """Of the numbers or arrays that are not NaN."""

    def __init__(self) -> None:
        self.frames, self._sum, self._count = 0, np.zeros(()), np.zeros(())

    def add(self, rows: np.ndarray) -> None:
        if self.frames and rows.shape[1:] != self._sum.shape:
            return
        values = abs(rows) if np.iscomplexobj(rows) else rows
        known = np.isfinite(values)
        self._sum = self._sum + np.where(known, values, 0).sum(axis=0)
        self._count = self._count + known.sum(axis=0)
        self.frames += int(known.reshape(len(rows), -1).any(axis=1).sum())

    @property
    def value(self) -> Any:
        return (self._sum / np.where(self._count, self._count, math.nan)).tolist()


class Report(Observer):
    """Sums up a run. Each frame's figures are kept only with `detailed`.

    With `live` a progress bar is shown, and with `listed` the first frames as they come.
    """

    def __init__(self, live: bool, listed: bool, detailed: bool) -> None:
        self._live, self._listed, self._detailed = live, listed, detailed
        self.files: list[str] = []
        self.output: str | None = None
        self.error: str | None = None
        self.warnings: list[str] = []
        self.complete = False
        self.frames = 0
        self.rejections, self.rejected = Rejections(), list[tuple[int, str]]()
        self._bar: Any = None
        self._sent: int | None = None
        self._columns = {name: array("d") for name in _COLUMNS}
        self._means: dict[str, _Mean] = defaultdict(_Mean)
        self._shape: tuple[int, ...] = ()
        self._rows = 0

    def run(self, job: Job) -> None:
        self._output = job.output
        try:
            run_job(job, self)
            self.complete = True
        finally:
            self._bar = None  # a worker sends the rest back

    def begin(self, run: Run) -> None:
        recording = run.recording
        self.files, self._rate = list(recording.names), recording.sample_rate
        if run.truth is not None and run.truth.start is not None:
            self._sent = len(run.truth.start)
        if self._listed:
            print(recording.describe(), flush=True)
        total = recording.length if recording.seekable else None
        self._bar, self._done = progress_bar(total, "samples", self._live), 0

    def resume(self, earlier: Table) -> None:
        if self._listed:
            print(f"going on after {counted(earlier.frames, 'frame')}", flush=True)
        self._shape = earlier.columns["H"].row.shape
        for rejection in earlier.rejected.tolist():
            self._reject(*rejection)
        names = [n for n in earlier.columns if n in _COLUMNS or n.startswith(_IMPAIRMENT)]
        for first in range(0, earlier.frames, step := 2**14):
            wanted = (*names, "converged", "scale_known")
            self._count({name: earlier.columns[name].read(first, step) for name in wanted})

    def add(self, done: int, frames: list[FrameResult], true_nmse: list[float | None]) -> None:
        rows, impairments = [], defaultdict(list)
        for frame, score in zip(frames, true_nmse, strict=True):
            if (found := frame.estimate) is None:
                self._reject(frame.start, frame.reason)
                continue
            scored = math.nan if score is None else score
            figures = frame.start, frame.cfo, frame.snr, found.noise_var, found.nmse, scored
            rows.append((*figures, found.converged, found.scale_known))
            for name, value in found.impairments.items():
                impairments[name, np.shape(value)].append(value)
            self._shape = found.H.shape
        if rows:
            names = (*_COLUMNS, "converged", "scale_known")
            self._count(dict(zip(names, np.array(rows, float).T, strict=True)))
        for (name, _), values in impairments.items():
            self._means[_IMPAIRMENT + name].add(np.array(values))
        if self._listed and self._rows <= _LISTED_FRAMES:
            self._list(frames, true_nmse)
        self._bar.update(done - self._done)
        self._done = done

    def end(self, written: Path | None) -> None:
        self._bar.close()
        if written and self._output:
            self.output = str(Path(self._output).with_name(written.name))

    def headline(self) -> str:
        sent = "" if self._sent is None else f" of {self._sent:,} sent"
        line = (
            f"{counted(self.frames, 'frame')} estimated{sent}, {self.rejections.total:,} rejected"
        )
        if not self.frames:
            return line
        line += f"; NMSE {_db(self._means['nmse'].value):.1f} dB predicted"
        if self._means["true_nmse"].frames:
            line += f", {_db(self._means['true_nmse'].value):.1f} dB against the truth"
        return line

    def summary(self) -> str:
        means, rate = self._means, self._rate
        cfo, hertz = means["cfo"].value, ""
        if rate:
            hertz = f" ({cfo * rate:+,.0f} Hz)"
        lines = [self.headline(), *as_flags(self.rejections).splitlines()]
        lines.append(
            f"H is {' x '.join(map(str, self._shape))}; SNR {_db(means['snr'].value):.1f} dB; "
            f"carrier offset {cfo:+.6f} cycles/sample{hertz}"
        )
        if impairments := self._impairments():
            lines.append("impairments, as means over the frames that show them:")
        for name, mean in impairments.items():
            values = np.ravel(mean.value)
            listing = ", ".join(f"{value:.3g}" for value in values[:_LISTED_VALUES])
            listing += ", ..." * (len(values) > _LISTED_VALUES)
            lines.append(f"  {name}: {listing} ({counted(mean.frames, 'frame')})")
        if unconverged := round(self.frames * (1 - means["converged"].value)):
            lines.append(f"{unconverged} did not converge: see `converged` in the results")
        if means["scale_known"].value < 1:
            lines.append("1-bit converters hide the level: H holds up to a positive factor")
        return "\n".join(lines)

    def as_json(self) -> dict[str, Any]:
        columns = {name: _plain(column.tolist()) for name, column in self._columns.items()}
        return {
            "files": self.files,
            "output": self.output,
            "complete": self.complete,
            "error": self.error and as_flags(self.error),
            "warnings": list(map(as_flags, self.warnings)),
            "frames": self.frames,
            "shape": self._shape,
            **columns,
            "start": [int(start) for start in self._columns["start"]],
            "rejected": [{"start": at, "reason": as_flags(why)} for at, why in self.rejected],
            "impairments": {name: _plain(mean.value) for name, mean in self._impairments().items()},
        }

    def _impairments(self) -> dict[str, _Mean]:
        found = {name: mean for name, mean in self._means.items() if name.startswith(_IMPAIRMENT)}
        return {name.removeprefix(_IMPAIRMENT): mean for name, mean in found.items() if mean.frames}

    def _count(self, columns: dict[str, np.ndarray]) -> None:
        count = len(columns["start"])
        for name, values in columns.items():
            self._means[name].add(values)
        for name in _COLUMNS if self._detailed else ():
            self._columns[name].extend(columns.get(name, np.full(count, math.nan)).tolist())
        self.frames += count

    def _reject(self, start: int, reason: str) -> None:
        self.rejections.add(start, reason)
        if self._detailed:
            self.rejected.append((start, reason))

    def _list(self, frames: list[FrameResult], true_nmse: list[float | None]) -> None:
        lines = []
        for frame, score in zip(frames, true_nmse, strict=True):
            if frame.estimate is None or self._rows > _LISTED_FRAMES:
                continue
            if not self._rows:
                header = "     start  cfo (cycles/sample)  SNR (dB)  paths  predicted NMSE (dB)"
                lines.append(header + ("" if score is None else "  true NMSE (dB)"))
            line = f"{frame.start:10d}  {frame.cfo:+19.6f}  {_db(frame.snr):8.1f}  "
            line += f"{len(frame.estimate.paths):5d}  {_db(frame.estimate.nmse):19.1f}"
            line += "" if score is None else f"  {_db(score):14.1f}"
            lines.append(line if self._rows < _LISTED_FRAMES else "       ...")
            self._rows += 1
        if lines:
            self._bar.clear()
            print("\n".join(lines), flush=True)


def _plain(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, list):
        return [_plain(each) for each in value]
    return value if math.isfinite(value) else None


def _db(ratio: float) -> float:
    return 10 * math.log10(max(ratio, 1e-30))
