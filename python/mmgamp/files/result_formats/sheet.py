"""A CSV file of any length, also after a visit to a spreadsheet, read a row at a time."""

import csv
import json
import math
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import IO

from ...errors import MmgampError

_TITLE_LINES = 20  # that may stand above the headings
_LONGEST_CELL = 2**30  # characters: a link holds its codebooks
_WORDS = {"true": 1.0, "false": 0.0, "na": math.nan, "n/a": math.nan, "#n/a": math.nan}


class Sheet:
    """The table under the first line that has the heading `first`; no headings if none has."""

    def __init__(self, path: Path, first: str) -> None:
        self._path, self._line = path, 0
        self.headings: list[str] = []
        self._above, self._separator = 0, ","
        with open(path, "rb") as raw:
            self._encoding = json.detect_encoding(raw.read(4))
        csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
        with self._open() as file:
            for number in range(_TITLE_LINES):
                if first in (line := file.readline(_LONGEST_CELL)).lower():
                    self._above, self._separator = number + 1, max(",;\t|", key=line.count)
                    cells = next(csv.reader([line], delimiter=self._separator))
                    self.headings = [_as_written(cell) for cell in cells]
                    break
        named = [heading for heading in self.headings if heading]
        if len(set(named)) < len(named):
            raise MmgampError(f"{path} has two columns with the same heading; remove one")

    def rows(self) -> Iterator[list[str]]:
        """Each row that holds anything, with a cell for every heading."""
        with self._open() as file:
            lines = islice(file, self._above, None)
            reader = csv.reader(lines, delimiter=self._separator, skipinitialspace=True)
            for row in reader:
                self._line = self._above + reader.line_num
                row = [cell.strip().strip("\x1a") for cell in row]
                if any(row[len(self.headings) :]):
                    raise MmgampError(f"{self._where()} has more cells than there are headings")
                if any(row):
                    yield row + [""] * (len(self.headings) - len(row))

    def numbers(
        self, row: list[str], columns: Sequence[int], optional: Collection[int]
    ) -> list[float]:
        """The latest row's numbers. An empty cell is NaN in the `optional` columns."""
        return [
            math.nan if not row[column] and column in optional else self.number(row, column)
            for column in columns
        ]

    def number(self, row: list[str], column: int) -> float:
        if (value := self.parsed(row[column])) is None:
            raise MmgampError(
                f"{self._where()} has {row[column][:40]!r} under {self.headings[column]}; give a "
                "plain number, or nan"
            )
        return value

    def parsed(self, cell: str) -> float | None:
        with suppress(ValueError):
            return float(cell)
        plain = cell.replace("−", "-").lower()
        with suppress(ValueError):
            return float(plain if self._separator == "," else plain.replace(",", "."))
        return _WORDS.get(plain)

    def _where(self) -> str:
        return f"{self._path}, line {self._line},"

    def _open(self) -> IO[str]:
        return open(self._path, encoding=self._encoding, errors="replace")


def _as_written(heading: str) -> str:
    """A heading without the padding and capitals that it may have gained."""
    heading = heading.strip().strip('"')
    if heading.isupper() or heading.istitle():
        heading = heading.lower()
    return re.sub(r"^h(?=_\d)", "H", heading)
