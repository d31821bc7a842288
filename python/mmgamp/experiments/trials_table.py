"""The text of trials.csv, as a study writes it and as a spreadsheet saves it again."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, get_type_hints

from ..errors import MmgampError
from ..files.text import decode_text
from .trial import Key, Score

_DELIMITERS = ",;\t|"
_KEY_TYPES = get_type_hints(Key)
_LEAST_DIGITS = 3  # of an NMSE: 0.02 dB. With fewer, a spreadsheet has rounded it away.
_START_AGAIN = "rename the file, and its trials are computed again"
_SPELLINGS = str.maketrans({"−": "-", ",": ".", "'": None, " ": None, "\xa0": None})


class Table(NamedTuple):
    """scores: every usable row. doubtful: how many rows were left out, to be computed again.

    cut: the last line is the start of a row, as a kill leaves it.
    """

    scores: dict[Key, Score]
    doubtful: int
    cut: bool


def columns_of(moving: bool) -> list[str]:
    """Only a study of motion has the columns `doppler` and `horizon`."""
    keys = [name for name in Key._fields if moving or name not in Key._field_defaults]
    return [*keys, *Score._fields]


def format_rows(scores: Mapping[Key, Score], columns: Sequence[str]) -> str:
    rows = (key._asdict() | score._asdict() for key, score in scores.items())
    return "".join(",".join(str(row[name]) for name in columns) + "\n" for row in rows)


def parse_table(data: bytes, columns: Sequence[str], where: str) -> Table:
    """Columns are found by name. Titles, notes, totals and a user's own columns are passed over."""
    lines = decode_text(data).split("\n")
    scores: dict[Key, Score] = {}
    doubtful: set[Key] = set()
    cut = False
    for number, cells in _rows(lines, columns, where):
        try:
            key, score = _parse_row(cells)
        except ValueError as error:
            if number == len(lines) and cells["rx"].isdigit():
                cut = True
            elif _is_trial(cells):
                raise MmgampError(
                    f"line {number} of {where} has {error}: delete that line, and it is computed "
                    "again"
                ) from None
            continue
        earlier = scores.setdefault(key, score)
        disagrees = abs(earlier.nmse - score.nmse) > 10 ** (1 - _LEAST_DIGITS) * score.nmse
        # An estimate of zero has an NMSE of exactly 1, which is short without any rounding.
        if disagrees or (_significant_digits(cells["nmse"]) < _LEAST_DIGITS and score.nmse != 1):
            doubtful.add(key)
    return Table({k: score for k, score in scores.items() if k not in doubtful}, len(doubtful), cut)


def _rows(
    lines: list[str], columns: Sequence[str], where: str
) -> Iterator[tuple[int, dict[str, str]]]:
    """Line number and cells of each row below the header."""
    start, delimiter, names = _find_header(lines, columns, where)
    places = {name: names.index(name) for name in columns}
    reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            row += [""] * (len(names) - len(row))
            yield start + reader.line_num, {name: row[at].strip() for name, at in places.items()}
    except csv.Error as error:
        raise MmgampError(f"{where} is not a table ({error}): {_START_AGAIN}") from None


def _find_header(
    lines: list[str], columns: Sequence[str], where: str
) -> tuple[int, str, list[str]]:
    """The header's line number, its delimiter and its names."""
    for (number, line), delimiter in itertools.product(enumerate(lines, 1), _DELIMITERS):
        cells = (cell.strip(' "#\xa0\ufeff').lower() for cell in line.split(delimiter))
        names = [re.sub(r"[\s_-]+", "_", cell) for cell in cells]
        if set(columns) <= set(names):
            return number, delimiter, names
    raise MmgampError(
        f"{where} lacks some of the columns {', '.join(columns)}: restore them, or {_START_AGAIN}"
    )


def _is_trial(cells: Mapping[str, str]) -> bool:
    """Whether a row means to be a trial, not a note, a total or the header again."""
    return sum(
        cells[name][:1].isdigit() for name in ("rx", "tx", "num_pilots", "trial")
    ) > 1 and bool(cells["method"])


def _parse_row(cells: Mapping[str, str]) -> tuple[Key, Score]:
    values = {name: _parse_cell(name, text) for name, text in cells.items()}
    score = Score(*map(values.pop, Score._fields))  # type: ignore[arg-type]
    return Key(**values), score  # type: ignore[arg-type]


def _parse_cell(name: str, text: str) -> float | str:
    kind = _KEY_TYPES.get(name, float)
    if kind is str and text:
        return text.lower()
    try:
        number = float(text.translate(_SPELLINGS))
        if kind is float or number.is_integer():
            return kind(number)
    except ValueError:
        pass
    raise ValueError(f"{text!r} for {name}")


def _significant_digits(text: str) -> int:
    return len(re.sub(r"\D", "", text.lower().partition("e")[0]).lstrip("0"))
