"""A matrix in CSV or text, as MATLAB, NumPy, pandas and spreadsheets write complex numbers.

numpy.loadtxt takes neither 1+2i nor decimal commas, and cannot tell a heading from a mistake.
"""

import cmath
import csv
import re
from typing import NamedTuple

import numpy as np

from ..errors import MmgampError
from .atomic import PathLike
from .text import read_text

ENDINGS = (".csv", ".tsv", ".txt")

_DELIMITERS = ("\t", ";", ",", "|", " ")  # the first of those that fit equally well is taken
_LINES_JUDGED = 64  # at the end of the file, to choose the delimiter
_UNSIGNED = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_NUMBER = re.compile(
    rf"[+-]?{_UNSIGNED}(?:[+-](?:{_UNSIGNED})?[ij])?|[+-]?(?:{_UNSIGNED})?[ij]", re.ASCII
)
_SPACED_SIGN = re.compile(r"(?<=[\d.]) +([+-]) +(?=[\d.ij])")  # 1 + 2i
_PAIR = re.compile(rf"\(([+-]?{_UNSIGNED}), ?([+-]?{_UNSIGNED})\)")  # (1,2) of C++ and Fortran
_NO_NUMBER = r"nan\b|inf\b|#(?:N/A|[A-Z/0]+[!?])"  # where a program failed to compute one
_COMMENT = re.compile(rf"\s*(?!{_NO_NUMBER})[#%]")
_PLAIN_CHARACTERS = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\ufeff": None, "\u200b": None})
_REAL_WORDS, _IMAGINARY_WORDS = {"i", "re", "real"}, {"q", "im", "imag", "imaginary"}
_COUNTER_WORDS = {"", "index", "n", "sample", "t", "time"}
_LEAST_COUNT = 8  # rows that must count 0, 1, 2, ... before a column is taken for their numbers


class Table(NamedTuple):
    values: np.ndarray  # (rows, columns); complex if any number is
    headed: bool  # whether the file names its columns


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_table(path: PathLike) -> Table:
    """Titles, comments and row labels are left out; columns headed I, Q or re, im are joined."""
    lines = _lines(read_text(path))
    delimiter = max(_DELIMITERS, key=lambda each: _lines_explained(lines[-_LINES_JUDGED:], each))
    rows = _without_empty_edges([_Row(number, _cells(line, delimiter)) for number, line in lines])
    first = next((n for n, row in enumerate(rows) if not _is_heading(row.cells)), len(rows))
    if first == len(rows):
        raise MmgampError(f"{path} is text without rows of numbers such as 0.5-1.2i")
    first += _is_numbered_heading(rows[first:])
    headings, rows = [row.cells for row in rows[:first]], rows[first:]
    heading = _heading(path, headings, len(rows[0].cells))
    if len(rows[0].cells) > 1 and all(_is_word(row.cells[0]) for row in rows):  # such as rx0
        rows, heading = [_Row(row.line, row.cells[1:]) for row in rows], heading[1:]
    values = _values(path, rows, decimal_comma=delimiter != ",")
    if delimiter == " " and _has_split_numbers(rows):
        return Table(values[:, 0::2] + values[:, 1::2], False)
    if _counts_rows(values, heading):
        values, heading = values[:, 1:], heading[1:]
    if any(cell.rstrip(") ").endswith(("i", "j")) for row in rows for cell in row.cells):
        return Table(values, bool(heading))
    return Table(_join_parts(path, values.real, heading), bool(heading))


def _lines(text: str) -> list[tuple[int, str]]:
    """Numbered lines. The last comment before the numbers stays: numpy.savetxt's heading."""
    text = _SPACED_SIGN.sub(r"\1", text.translate(_PLAIN_CHARACTERS))
    text = _PAIR.sub(r"\1+\2j", text).replace("+-", "-")
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]
    kept = [(n, line) for n, line in lines if not _COMMENT.match(line)]
    comments = [(n, line.strip("#% ")) for n, line in lines if kept and n < kept[0][0]]
    if comments and comments[-1][1][:1].isalpha() and not re.search(r"\b\d", comments[-1][1]):
        return [comments[-1], *kept]
    return kept


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in line.split()]
    cells = line.split(delimiter)
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _plain(cell: str) -> str:
    """Brackets are Python's around a complex number; around a real one they may mean minus."""
    return cell.strip("()' " if cell.endswith(("i)", "j)")) else "' ").replace(",", ".")


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(_plain(cell)))


def _is_word(cell: str) -> bool:
    return not (_is_number(cell) or re.match(rf"(?i)[(+-]*(\.?\d|{_NO_NUMBER})", cell))


def _lines_explained(lines: list[tuple[int, str]], delimiter: str) -> int:
    """How many lines the delimiter makes rows of numbers, which a label may lead."""
    if delimiter != " " and not any(delimiter in line for _, line in lines):
        return -1
    rows = ([cell for cell in _cells(line, delimiter) if cell] for _, line in lines)
    return sum(all(map(_is_number, row[len(row) > 1 and _is_word(row[0]) :])) for row in rows)


def _without_empty_edges(rows: list[_Row]) -> list[_Row]:
    """Spreadsheets pad a table with empty cells on either side."""
    for row in rows:
        while row.cells and not row.cells[-1]:
            row.cells.pop()
    margin = min((next((n for n, c in enumerate(row.cells) if c), 0) for row in rows), default=0)
    return [_Row(row.line, row.cells[margin:]) for row in rows if row.cells]


def _is_heading(cells: list[str]) -> bool:
    """A line of words. One with a mistake in a number is not, and neither is a labelled row."""
    if all(map(_is_number, cells[1:] or cells)) and any(re.search(r"\d", c) for c in cells[1:]):
        return not cells[0] and all(map(str.isdigit, cells[1:]))  # pandas numbers its columns
    return not all(map(_is_number, cells)) and (_is_word(cells[0]) or cells[0] == "i")


def _heading(path: PathLike, lines: list[list[str]], width: int) -> list[str]:
    """The line that names the columns, among titles above it and units below."""
    for names in reversed(lines):
        if all(_part_columns(names)):
            if len(names) == width:
                return names
            if len(names) > width and names is lines[-1]:
                raise MmgampError(
                    f"{path} names {len(names)} columns but fills {width}; give every value"
                )
    return lines[-1] if lines and len(lines[-1]) == width else []


def _is_numbered_heading(rows: list[_Row]) -> bool:
    """pandas without an index: 0, 1, ... above Python's complex numbers."""
    numbered = rows[0].cells == [str(n) for n in range(len(rows[0].cells))]
    below = [cell for row in rows[1:] for cell in row.cells]
    return numbered and bool(below) and all(cell.endswith(("j", "j)")) for cell in below)


def _values(path: PathLike, rows: list[_Row], decimal_comma: bool) -> np.ndarray:
    values = np.empty((len(rows), len(rows[0].cells)), complex)
    has_points = any("." in cell for row in rows for cell in row.cells)
    for into, (line, cells) in zip(values, rows, strict=True):
        if len(cells) != len(into):
            raise MmgampError(
                f"{path}, line {line}, has {len(cells)} values where line {rows[0].line} has "
                f"{len(into)}; give every row the same number, with 0 for nothing"
            )
        for column, cell in enumerate(cells):
            good = _is_number(cell) and not ("," in cell and has_points)
            into[column] = number = complex(_plain(cell).replace("i", "j") if good else "nan")
            if not cmath.isfinite(number):
                raise MmgampError(
                    f"{path}, line {line}: {cell[:40]!r} is not a number; write each like "
                    f"0.5-1.2i{' or each like 0,5-1,2i' * decimal_comma}"
                )
    return values


def _has_split_numbers(rows: list[_Row]) -> bool:
    """Whether every number is written with one space inside, as 0.5 +1.2j."""
    return len(rows[0].cells) % 2 == 0 and all(
        real[-1] not in "ij)" and re.fullmatch(rf"[+-]{_UNSIGNED}[ij]\)?", imaginary)
        for row in rows
        for real, imaginary in zip(row.cells[0::2], row.cells[1::2], strict=True)
    )


def _counts_rows(values: np.ndarray, heading: list[str]) -> bool:
    """Whether the first column is an index or a time."""
    if values.shape[1] < 2 or values[:, 0].imag.any():
        return False
    first = values[:, 0].real
    if heading and (_words(heading[0]) or [""])[0] in _COUNTER_WORDS and (np.diff(first) > 0).all():
        return True
    return len(first) >= _LEAST_COUNT and first[0] in (0, 1) and bool((np.diff(first) == 1).all())


def _words(name: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]


def _part_columns(heading: list[str]) -> list[list[int]]:
    """The columns headed as real parts, and those headed as imaginary parts."""
    return [
        [n for n, name in enumerate(heading) if words.intersection(_words(name))]
        for words in (_REAL_WORDS, _IMAGINARY_WORDS)
    ]


def _join_parts(path: PathLike, values: np.ndarray, heading: list[str]) -> np.ndarray:
    """The nth real part with the nth imaginary part."""
    real, imaginary = _part_columns(heading)
    if not (real and imaginary):
        return values
    if len(real) != len(imaginary) or sorted(real + imaginary) != list(range(len(heading))):
        raise MmgampError(
            f"{path} has the columns {', '.join(heading[:12])}; keep only a real and an imaginary "
            "column for each antenna"
        )
    return values[:, real] + 1j * values[:, imaginary]
