"""Results as one table: a row per frame, then a row per rejected frame.

Arrays are spread over columns such as H_2_0_re, and paths over path0_gain_re and so on.
"""

import csv
import re
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from .table import COLUMN_TYPES, CONSTANTS, STORED_PATH, Table, rejection_array

_PATH_FIELDS = ["gain_re", "gain_im", *(STORED_PATH.names or ())[2:]]
_TIME_HEADINGS = ["rx_time_seconds", "rx_time_fraction"]
_ARRAYS = ("H", "taps")


def write(path: Path, table: Table) -> None:
    order = sorted(table.columns, key=lambda name: (name != "start", name in _ARRAYS))
    most_paths = max((block.max() for block in table.columns["path_count"].blocks()), default=0)
    headings = [*table.constants, "rejected"]
    for name in order:
        headings += _headings(name, table.columns[name].row.shape)
    headings += [f"path{index}_{field}" for index in range(most_paths) for field in _PATH_FIELDS]
    constants = [cell for value in table.constants.values() for cell in _cells(value)]
    paths = table.paths.rows()
    with open(path, "w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(headings)
        for values in zip(*(table.columns[name].rows() for name in order), strict=True):
            row = [*constants, "", *(cell for value in values for cell in _cells(value))]
            for found in islice(paths, values[order.index("path_count")]):
                _, gain, *rest = found.item()
                row += [gain.real, gain.imag, *rest]
            writer.writerow(row + [""] * (len(headings) - len(row)))
        for start, reason in table.rejected.tolist():
            row = [*constants, reason, start]
            writer.writerow(row + [""] * (len(headings) - len(row)))


def names(path: Path) -> list[str]:
    with open(path, encoding="utf-8-sig", newline="") as file:
        return next(csv.reader([file.readline(2**12)]))


def version(path: Path) -> Any:
    with open(path, encoding="utf-8-sig", newline="") as file:
        return int(next(csv.DictReader(file), {"format_version": 1})["format_version"])


def load(path: Path) -> dict[str, Any]:
    with open(path, encoding="utf-8-sig", newline="") as file:
        reader = csv.DictReader(file)
        headings, rows = reader.fieldnames or [], list(reader)
    frames = [row for row in rows if not row["rejected"]]

    def numbers(columns: list[str]) -> np.ndarray:
        values = [[float(row[heading]) for heading in columns] for row in frames]
        return np.array(values).reshape(len(frames), len(columns))

    first = rows[0] if rows else {"format_version": "1", "complete": "1", "sample_rate": "nan"}
    content: dict[str, Any] = {name: kind(float(first[name])) for name, kind in CONSTANTS.items()}
    content["method"] = np.array([row["method"] for row in frames], COLUMN_TYPES["method"])
    content["rx_time"] = numbers(_TIME_HEADINGS)
    content["H"] = np.zeros((0, 0, 0), np.complex64)
    content["paths"] = _load_paths(frames)
    content["rejected"] = rejection_array(
        [(int(row["start"]), row["rejected"]) for row in rows if row["rejected"]]
    )
    for name in _ARRAYS:
        if columns := [heading for heading in headings if re.match(rf"{name}_\d", heading)]:
            shape = [int(last) + 1 for last in columns[-1].split("_")[1:-1]]
            content[name] = numbers(columns).astype(np.float32).view("c8").reshape(-1, *shape)
    for name in headings:
        if name not in content and not re.match(r"(H_|taps_|path)\d|rx_time_", name):
            content[name] = numbers([name])[:, 0].astype(COLUMN_TYPES.get(name, np.float64))
    return content


def _headings(name: str, shape: tuple[int, ...]) -> list[str]:
    if name not in _ARRAYS:
        return _TIME_HEADINGS if name == "rx_time" else [name]
    indices = ("_".join(map(str, index)) for index in np.ndindex(shape))
    return [f"{name}_{index}_{part}" for index in indices for part in ("re", "im")]


def _cells(value: Any) -> list[Any]:
    values = np.ravel(value)
    if values.dtype.kind == "c":  # nine digits give a float32 back exactly
        return [f"{part:.9g}" for part in values.view(np.float32).tolist()]
    return (values.astype(int) if values.dtype.kind == "b" else values).tolist()


def _load_paths(frames: list[dict[str, str]]) -> np.ndarray:
    paths = []
    for row in frames:
        for index in range(int(row["path_count"])):
            real, imaginary, *rest = (float(row[f"path{index}_{field}"]) for field in _PATH_FIELDS)
            paths.append((int(row["start"]), complex(real, imaginary), *rest))
    return np.array(paths, STORED_PATH)
