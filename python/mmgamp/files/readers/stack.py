"""Joins recordings of one or a few channels each into one."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import MmgampError
from .base import Recording, counted

logger = logging.getLogger(__name__)


def numeric_order(paths: Sequence[Path]) -> list[Path]:
    """Names that differ only in their numbers are sorted by them; others keep their order."""
    parts = {path: re.split(r"(\d+)", str(path.absolute())) for path in paths}
    if len({tuple(words[0::2]) for words in parts.values()}) > 1:
        return list(paths)
    return sorted(paths, key=lambda path: [int(number) for number in parts[path][1::2]])


def stack(parts: Sequence[Recording]) -> Recording:
    """The parts' channels in turn, as long as the shortest, with every part's gaps."""
    first = parts[0]
    if len(parts) == 1:
        return first
    for part in parts[1:]:
        _check_alike(first, part)
    shortest = min(parts, key=lambda part: part.length)
    if extra := max(part.length for part in parts) - shortest.length:
        logger.warning(
            "the files differ in length by %s; using the %s of the shortest, %s",
            counted(extra, "sample"), f"{shortest.length:,}", shortest.names[0],
        )  # fmt: skip
    return replace(
        first,
        names=tuple(name for part in parts for name in part.names),
        files=tuple(file for part in parts for file in part.files),
        channels=sum(part.channels for part in parts),
        length=shortest.length,
        fetch=lambda start, count: np.concatenate([part.fetch(start, count) for part in parts]),
        gaps=tuple(sorted({gap for part in parts for gap in part.gaps})),
        doubts=(*first.doubts, *_check_aligned(parts)),
    )


def _check_alike(first: Recording, other: Recording) -> None:
    for what, one, two in (
        ("formats", first.kind, other.kind),
        ("sample types", first.sample_type, other.sample_type),
        (
            "sample rates",
            first.sample_rate or other.sample_rate,
            other.sample_rate or first.sample_rate,
        ),
    ):
        if one != two:
            raise MmgampError(
                f"{first.names[0]} and {other.names[0]} have different {what} ({one} and {two}); "
                "the files given together must be the channels of one recording"
            )


def _check_aligned(parts: Sequence[Recording]) -> list[str]:
    """Warn if time stamps show that equal sample numbers are not equal times."""
    first = parts[0]
    for sample in sorted({0, *(gap for part in parts for gap in part.gaps)}):
        for part in parts[1:]:
            one, two = first.time_at(sample), part.time_at(sample)
            if not (one and two and first.sample_rate):
                continue
            offset = round(((two[0] - one[0]) + (two[1] - one[1])) * first.sample_rate)
            if offset:
                doubt = (
                    f"from sample {sample:,}, the time stamps put {part.names[0]} "
                    f"{counted(abs(offset), 'sample')} apart from {first.names[0]}; record all "
                    "channels from one source with a timed start"
                )
                logger.warning(doubt)
                return [doubt]
    return []
