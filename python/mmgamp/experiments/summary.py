"""Means over trials with 95% confidence intervals, as numbers, a CSV file and a table."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..files.atomic import PathLike, atomic_write
from .setting import Setting
from .trial import Score


class Mean(NamedTuple):
    """The 95% interval is value ± margin; the margin of a single trial is NaN."""

    value: float
    margin: float

    @classmethod
    def of(cls, values: Sequence[float] | np.ndarray) -> Mean:
        count = len(values)
        if count < 2:
            return cls(float(np.mean(values)), np.nan)
        margin = stdtrit(count - 1, 0.975) * np.std(values, ddof=1) / np.sqrt(count)
        return cls(float(np.mean(values)), float(margin))

    @classmethod
    def in_db(cls, ratios: Sequence[float] | np.ndarray) -> Mean:
        """The mean ratio in dB, so that one bad trial shows; the margin by the delta method."""
        value, margin = cls.of(np.maximum(ratios, np.finfo(float).eps ** 2))
        return cls(float(10 * np.log10(value)), float(10 / np.log(10) * margin / value))

    def __format__(self, spec: str) -> str:
        if np.isnan(self.margin):
            return format(self.value, spec)
        return f"{self.value:{spec}} ± {self.margin:{spec}}"


class Point(NamedTuple):
    """One method at one setting."""

    rx: int
    tx: int
    num_pilots: int
    snr_db: float
    method: str
    trials: int
    nmse_db: Mean
    predicted_nmse_db: Mean
    iterations: Mean
    converged: float
    rate: Mean
    predicted_rate: Mean
    plain_rate: Mean
    perfect_rate: Mean
    streams: Mean
    plain_streams: Mean
    median_seconds: float
    doppler: float | None = None  # these two in a study of motion only
    horizon: int | None = None


def summarise(setting: Setting, method: str, scores: Sequence[Score]) -> Point:
    column = dict(zip(Score._fields, np.array(scores).T, strict=True))
    return Point(
        setting.rx,
        setting.tx,
        setting.num_pilots,
        setting.snr_db,
        method,
        len(scores),
        nmse_db=Mean.in_db(column.pop("nmse")),
        predicted_nmse_db=Mean.in_db(column.pop("predicted_nmse")),
        converged=float(np.mean(column.pop("converged"))),
        median_seconds=float(np.median(column.pop("seconds"))),
        doppler=setting.doppler if setting.frames else None,
        horizon=setting.horizon if setting.frames else None,
        **{name: Mean.of(values) for name, values in column.items()},
    )


def write_summary(path: PathLike, points: Sequence[Point]) -> None:
    """A row per point; each mean has `_low` and `_high` columns for its interval."""
    rows = [dict(_cells(point)) for point in points]
    with atomic_write(path, "w") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def _cells(point: Point) -> Iterable[tuple[str, object]]:
    for name, cell in point._asdict().items():
        if isinstance(cell, Mean):
            for suffix, offset in (("", 0.0), ("_low", -cell.margin), ("_high", cell.margin)):
                yield name + suffix, f"{cell.value + offset:.6g}"
        elif cell is not None:
            yield name, f"{cell:.6g}" if isinstance(cell, float) else cell


def markdown_table(
    header: Sequence[str], rows: Iterable[Sequence[object]], pad: bool = True
) -> str:
    """A Markdown table; with `pad`, its columns also line up on a terminal."""
    cells = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(3, *map(len, column)) if pad else 0 for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * max(width, 3) for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells)
