"""The part of a .sigmf-meta file that says where the samples are and when they were taken."""

import difflib
import logging
import math
import re
from datetime import datetime, timezone
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import MmgampError
from .base import MAX_CHANNELS, TimeMark
from .extent import Extent
from .packed import SampleType

logger = logging.getLogger(__name__)

_USED_KEYS = {
    "top": ["global", "captures", "annotations"],
    "global": [
        "core:datatype", "core:num_channels", "core:sample_rate", "core:offset",
        "core:dataset", "core:trailing_bytes",
    ],
    "captures": ["core:sample_start", "core:global_index", "core:datetime", "core:header_bytes"],
}  # fmt: skip
_DATATYPE = re.compile(r"([cr])(f32|f64|[iu](?:8|16|32))(_le|_be)?")
_DATETIME = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(\.\d+)?(Z|[+-]\d\d:\d\d)?")


class _Capture(NamedTuple):
    start: int
    lost: int  # samples of the original stream missing before this one
    header_bytes: int
    time: TimeMark | None
    precision: float  # of the time, in seconds


class Metadata:
    def __init__(self, content: dict[str, Any], path: Path) -> None:
        self._path = path
        self._check_spelling(content, "top")
        fields = content.get("global")
        if not isinstance(fields, dict):
            raise MmgampError(f'{path} has no "global" object, so it is not SigMF metadata')
        self._check_spelling(fields, "global")
        self.sample_type = self._sample_type(fields.get("core:datatype"))
        self.channels = self._number(fields, "core:num_channels", 1, low=1, high=MAX_CHANNELS)
        self.sample_rate = self._number(fields, "core:sample_rate", None, whole=False) or None
        self.dataset = Path(fields.get("core:dataset") or "").name
        self._trailing_bytes = self._number(fields, "core:trailing_bytes", 0)
        self._captures = self._read_captures(
            content.get("captures") or [{}], self._number(fields, "core:offset", 0)
        )

    def pieces(self, data: Extent) -> list[Extent]:
        """The runs of samples between any headers and trailer."""
        data = data.part(0, data.size - self._trailing_bytes)
        stride = self.channels * self.sample_type.size
        pieces, sample = [], 0
        for capture in self._captures:
            if capture.header_bytes:
                pieces.append(data.part(0, (capture.start - sample) * stride))
                data, sample = data.part(pieces[-1].size + capture.header_bytes), capture.start
        return [*pieces, data]

    def timeline(self, sample_rate: float | None) -> tuple[tuple[int, ...], tuple[TimeMark, ...]]:
        """Gaps, where the stream's index or time jumps, and the times that are known."""
        gaps = {now.start for last, now in pairwise(self._captures) if now.lost != last.lost}
        times, anchor = [], None
        for capture in self._captures if sample_rate else ():
            assert sample_rate
            expected = None
            if anchor and anchor.time:
                later = capture.start + capture.lost - anchor.lost
                expected = anchor.time.moved_to(later, sample_rate)._replace(sample=capture.start)
                slack = max(capture.precision, anchor.precision) * sample_rate + 0.5
                if (
                    capture.time
                    and abs(capture.time.samples_lost_since(expected, sample_rate)) > slack
                ):
                    gaps.add(capture.start)
            if known := capture.time or expected:
                times.append(known)
            anchor = capture if capture.time else anchor
        return tuple(sorted(gaps)), tuple(times)

    def _read_captures(self, captures: list[dict[str, Any]], offset: int) -> list[_Capture]:
        for fields in captures:
            self._check_spelling(fields, "captures")
        starts = [self._number(fields, "core:sample_start", 0) for fields in captures]
        # The specification counts from core:offset; many writers count from the file's start.
        origin = offset if min(starts) >= offset else 0
        found: list[_Capture] = []
        for stated, fields in sorted(zip(starts, captures, strict=True), key=lambda pair: pair[0]):
            start, lost = stated - origin, found[-1].lost if found else 0
            lost = self._number(fields, "core:global_index", start + lost) - start
            header_bytes = self._number(fields, "core:header_bytes", 0)
            found.append(_Capture(start, lost, header_bytes, *self._time(fields, start)))
        return found

    def _time(self, fields: dict[str, Any], sample: int) -> tuple[TimeMark | None, float]:
        if (text := fields.get("core:datetime")) is None:
            return None, 0
        try:
            whole, fraction, zone = _DATETIME.findall(str(text).strip().upper())[0]
            moment = datetime.fromisoformat(whole + zone.replace("Z", ""))
        except (IndexError, ValueError):
            logger.warning(
                "%s: ignoring core:datetime %r; write it as 2024-01-31T12:00:00.5Z",
                self._path,
                text,
            )
            return None, 0
        seconds = int(moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp())
        return TimeMark(sample, seconds, float(fraction or 0)), 10.0 ** -len(fraction[1:])

    def _sample_type(self, datatype: Any) -> SampleType:
        match = _DATATYPE.fullmatch(str(datatype).strip().lower())
        if not match:
            raise MmgampError(
                f"{self._path} gives core:datatype as {datatype!r}; SigMF's names are such as "
                '"cf32_le", "ci16_le" and "cu8"'
            )
        if match[1] == "r":
            raise MmgampError(
                f"{self._path} holds real samples ({datatype}); a recording must be complex I/Q"
            )
        bits = int(match[2][1:])
        part = np.dtype(f"{'>' if match[3] == '_be' else '<'}{match[2][0]}{bits // 8}")
        if part.kind == "f":
            return SampleType(part)
        half = 2.0 ** (bits - 1)  # as the sigmf library scales
        return SampleType(part, half, half * (part.kind == "u"))

    def _number(
        self,
        fields: dict[str, Any],
        key: str,
        default: Any,
        low: int = 0,
        high: float = math.inf,
        whole: bool = True,
    ) -> Any:
        if (value := fields.get(key)) is None:
            return default
        kinds = (int,) if whole else (int, float)
        if type(value) not in kinds or not low <= value <= high or value == math.inf:
            limits = f"from {low} to {high}" if high < math.inf else f"of {low} or more"
            raise MmgampError(
                f"{self._path} gives {key} as {value!r}; it must be a "
                f"{'whole ' * whole}number {limits}, without quotes"
            )
        return value

    def _check_spelling(self, fields: dict[str, Any], section: str) -> None:
        """SigMF allows keys of one's own, so only a near miss of one that matters is refused."""
        for key in fields:
            if key in _USED_KEYS[section]:
                continue
            space, _, name = key.strip().lower().rpartition(":")
            if space and not difflib.get_close_matches(space, ["core"], cutoff=0.7):
                continue
            missing = {k.removeprefix("core:"): k for k in _USED_KEYS[section] if k not in fields}
            if close := difflib.get_close_matches(name, missing, n=1, cutoff=0.8):
                raise MmgampError(
                    f'{self._path} has an unknown key "{key}"; did you mean "{missing[close[0]]}"?'
                )
            if space and not _is_specified(key, section):
                logger.warning('%s: ignoring "%s", which SigMF does not define', self._path, key)


def _is_specified(key: str, section: str) -> bool:
    try:
        from sigmf.schema import get_schema
    except ImportError:  # Debian does not package it, so a CMake installation may lack it
        return True
    schema = get_schema()["properties"].get(section, {})
    schema = schema.get("items", schema)
    return key in schema.get("anyOf", [schema])[0].get("properties", ())
