"""Joins recordings of one or a few channels each into one."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import MmgampError
from .base import Recording, counted

logger = logging.getLogger(__name__)

_PIPE_STEP = 2**16  # samples read from each pipe in turn, as one writer may feed them all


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
    tuned = [part for part in parts if part.tunings]
    for part in tuned:
        if part.carrier_frequency != tuned[0].carrier_frequency:
            logger.warning(
                "%s was recorded at %.10g Hz and %s at %.10g Hz; are they of one recording?",
                tuned[0].names[0], tuned[0].tunings[0][1], part.names[0], part.tunings[0][1],
            )  # fmt: skip
            break
    return replace(
        side_by_side(parts),
        gaps=tuple(sorted({gap for part in parts for gap in part.gaps})),
        tunings=tuned[0].tunings if tuned else (),
        doubts=(*first.doubts, *_check_aligned(parts)),
    )


def side_by_side(parts: Sequence[Recording]) -> Recording:
    """The parts' samples joined, without any check."""
    channels = sum(part.channels for part in parts)

    def fetch(start: int, count: int) -> np.ndarray:
        rows = [part.fetch(start, count) for part in parts]
        shortest = min(row.shape[1] for row in rows)
        return np.concatenate([row[:, :shortest] for row in rows])

    def fetch_in_step(start: int, count: int) -> np.ndarray:
        pieces = []
        for first in range(start, start + count, _PIPE_STEP):
            pieces.append(fetch(first, min(_PIPE_STEP, start + count - first)))
            if pieces[-1].shape[1] < _PIPE_STEP:
                break
        return np.concatenate(pieces, axis=1)

    return replace(
        parts[0],
        names=tuple(name for part in parts for name in part.names),
        files=tuple(file for part in parts for file in part.files),
        channels=channels,
        length=min(part.length for part in parts),
        fetch=fetch if parts[0].seekable else fetch_in_step,
        wait=lambda end, seconds: all(part.wait(end, seconds) for part in parts),
        storage=tuple(each for part in parts for each in part.storage),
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
            if abs(offset) > (first.time_error + part.time_error) * first.sample_rate:
                doubt = (
                    f"from sample {sample:,}, the time stamps put {part.names[0]} "
                    f"{counted(abs(offset), 'sample')} apart from {first.names[0]}; record all "
                    "channels from one source with a timed start"
                )
                logger.warning(doubt)
                return [doubt]
    return []
