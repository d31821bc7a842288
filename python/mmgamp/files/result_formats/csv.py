"""Results as one table: a row per frame, then a row per rejected frame.

The channel is spread over columns such as H_2_0_re, paths over path0_gain_re, and other arrays
over name[2] or name[2].re. Constants that are text stand in the first row only.
"""

import csv
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from .sheet import Sheet
from .table import CHANNEL_COLUMNS, CONSTANTS, STANDARD_COLUMNS, STORED_PATH, Table, rejection_array

_PATH_FIELDS = ["gain_re", "gain_im", *(STORED_PATH.names or ())[2:]]
_TIME_HEADINGS = ["rx_time_seconds", "rx_time_fraction"]
_CHANNEL_HEADING = re.compile(r"(H|taps)((?:_\d+)+)_(re|im)")
_OTHER_HEADING = re.compile(r"(\w+)((?:\[\d+\])*)(?:\.(re|im))?")
_PATH_HEADING = re.compile(r"path(\d+)_(\w+)")
_TEXTS = ("method", "rejected", *(k for k, v in CONSTANTS.items() if isinstance(v, str)))


def write(path: Path, table: Table) -> None:
    order = sorted(table.columns, key=lambda name: (name != "start", name in CHANNEL_COLUMNS))
    most_paths = max((block.max() for block in table.columns["path_count"].blocks()), default=0)
    headings = [*table.constants, "rejected"]
    for name in order:
        headings += _headings(name, table.columns[name].row)
    headings += [f"path{index}_{field}" for index in range(most_paths) for field in _PATH_FIELDS]
    constants = [cell for value in table.constants.values() for cell in _cells(value)]
    with open(path, "w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(headings)
        for cells in _rows(table, order):
            writer.writerow(constants + cells + [""] * (len(headings) - len(constants + cells)))
            constants = ["" if isinstance(cell, str) else cell for cell in constants]


def names(path: Path) -> list[str]:
    return Sheet(path, "format_version").headings


def constant(path: Path, name: str) -> Any:
    sheet = Sheet(path, "format_version")
    for row in sheet.rows():
        value = sheet.number(row, sheet.headings.index(name))
        return int(value) if value.is_integer() else value
    return CONSTANTS[name].item()


def load(path: Path) -> dict[str, Any]:
    sheet = Sheet(path, "format_version")
    place = {heading: index for index, heading in enumerate(sheet.headings) if heading}
    others: dict[str, list[str]] = {heading: [] for heading in place if not _is_ours(heading)}
    numeric = [n for heading, n in place.items() if heading not in _TEXTS and heading not in others]
    # Only the cells of paths that a frame does not have may be empty.
    optional = {index for heading, index in place.items() if _PATH_HEADING.fullmatch(heading)}
    content: dict[str, Any] = {}
    frames, methods, rejected = [], [], []
    for row in sheet.rows():
        for name in CONSTANTS.keys() & place.keys() - content.keys():
            if row[place[name]]:
                content[name] = (
                    row[place[name]] if name in _TEXTS else sheet.number(row, place[name])
                )
        if reason := row[place["rejected"]]:
            rejected.append((int(sheet.number(row, place["start"])), reason))
        else:
            frames.append(sheet.numbers(row, numeric, optional))
            methods.append(row[place["method"]])
            for heading, column in others.items():
                column.append(row[place[heading]])
    values = np.array(frames).reshape(len(frames), len(numeric))
    cells = {sheet.headings[index]: values[:, n] for n, index in enumerate(numeric)}
    for heading, column in others.items():  # a user's remarks stay text
        numbers = [sheet.parsed(cell or "nan") for cell in column]
        if None in numbers or not _OTHER_HEADING.fullmatch(heading):
            content[heading] = np.array(column if None in numbers else numbers)
        else:
            cells[heading] = np.array(numbers, float)
    content["rx_time"] = np.stack([cells.pop(heading) for heading in _TIME_HEADINGS], axis=1)
    content["paths"] = _paths(cells)
    content |= _arrays({k: v for k, v in cells.items() if k not in CONSTANTS}, len(frames))
    return content | {"method": np.array(methods, str), "rejected": rejection_array(rejected)}


def _is_ours(heading: str) -> bool:
    named = heading in (*CONSTANTS, *STANDARD_COLUMNS, *_TIME_HEADINGS, "rejected")
    return named or bool(_CHANNEL_HEADING.fullmatch(heading) or _PATH_HEADING.fullmatch(heading))


def _rows(table: Table, order: list[str]) -> Iterator[list[Any]]:
    paths = table.paths.rows()
    for values in zip(*(table.columns[name].rows() for name in order), strict=True):
        row = ["", *(cell for value in values for cell in _cells(value))]
        for found in islice(paths, values[order.index("path_count")]):
            _, gain, *rest = found.item()
            row += [gain.real, gain.imag, *rest]
        yield row
    for start, reason in table.rejected.tolist():
        yield [reason, start]


def _headings(name: str, row: np.ndarray) -> list[str]:
    if name == "rx_time":
        return _TIME_HEADINGS
    index, part = ("_{}", "_{}") if name in CHANNEL_COLUMNS else ("[{}]", ".{}")
    parts = [part.format("re"), part.format("im")] if row.dtype.kind == "c" else [""]
    places = ("".join(map(index.format, place)) for place in np.ndindex(row.shape))
    return [name + place + each for place in places for each in parts]


def _cells(value: Any) -> list[Any]:
    values = np.ravel(value)
    if values.dtype == np.complex64:  # nine digits give a float32 back exactly
        return [f"{part:.9g}" for part in values.view(np.float32).tolist()]
    if values.dtype.kind == "c":
        return values.view(np.float64).tolist()
    return (values.astype(int) if values.dtype.kind == "b" else values).tolist()


def _arrays(cells: dict[str, np.ndarray], frames: int) -> dict[str, np.ndarray]:
    """Gather the columns of each array, in whatever order they stand."""
    entries: dict[str, dict[tuple[int, ...], np.ndarray]] = defaultdict(dict)
    for heading, values in cells.items():
        found = _CHANNEL_HEADING.fullmatch(heading) or _OTHER_HEADING.fullmatch(heading)
        assert found
        index = tuple(map(int, re.findall(r"\d+", found[2])))
        entries[found[1]][(*index, {None: 0, "re": 0, "im": 1}[found[3]])] = values
    arrays = {} if frames else {"H": np.zeros((0, 0, 0))}
    for name, columns in entries.items():
        shape = tuple(max(axis) + 1 for axis in zip(*columns, strict=True))
        if np.prod(shape, dtype=float) != len(columns) or (
            name in CHANNEL_COLUMNS and shape[-1] != 2
        ):
            raise ValueError(f"some columns of {name} are missing")
        parts = np.stack([columns[index] for index in sorted(columns)], 1).reshape(frames, *shape)
        arrays[name] = (parts.view(complex) if shape[-1] == 2 else parts)[..., 0]
    return arrays


def _paths(cells: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Take the paths' columns out of `cells`."""
    fields: dict[str, dict[int, np.ndarray]] = defaultdict(dict)
    for found in filter(None, map(_PATH_HEADING.fullmatch, list(cells))):
        fields[found[2]][int(found[1])] = cells.pop(found[0])
    most = len(fields["gain_re"])
    held = np.arange(most) < cells["path_count"][:, None]
    paths = {"start": np.broadcast_to(cells["start"][:, None], held.shape)[held]}
    for name, columns in fields.items() if most else ():
        paths[name] = np.stack([columns[index] for index in range(most)], axis=1)[held]
    if most:
        paths["gain"] = paths.pop("gain_re") + 1j * paths.pop("gain_im")
    return paths
