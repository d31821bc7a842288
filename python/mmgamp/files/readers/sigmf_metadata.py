"""The part of a .sigmf-meta file that says where the samples are and when they were taken."""

import difflib
import logging
import re
from datetime import datetime, timezone
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import MmgampError
from ..text import parse_frequency
from .base import MAX_CHANNELS, SAMPLE_RATES, TimeMark
from .extent import Extent
from .packed import SampleType
from .timeline import Stamp

logger = logging.getLogger(__name__)

_USED_KEYS = {
    "top": ["global", "captures", "annotations"],
    "global": [
        "core:datatype", "core:num_channels", "core:sample_rate", "core:offset",
        "core:dataset", "core:trailing_bytes", "core:extensions",
    ],
    "captures": [
        "core:sample_start", "core:global_index", "core:datetime", "core:header_bytes",
        "core:frequency",
    ],
}  # fmt: skip
# These only describe a recording, so its samples read the same whether or not they are required.
_KNOWN_EXTENSIONS = ("mmgamp", "antenna", "capture_details", "signal", "traceability")
_DATATYPE = re.compile(r"([cr])(f32|f64|[iu](?:8|16|32))(_le|_be)?")
_DATETIME = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(\.\d+)?(Z|[+-]\d\d:\d\d)?")


class _Capture(NamedTuple):
    stamp: Stamp
    header_bytes: int
    frequency: float | None


def check_extensions(fields: dict[str, Any], path: Path) -> None:
    """The specification asks for an error on a required extension that the reader lacks."""
    listed = fields.get("core:extensions")
    for extension in listed if isinstance(listed, list) else ():  # before 1.0, a dictionary
        required = isinstance(extension, dict) and extension.get("optional") in (False, "false")
        if required and extension.get("name") not in _KNOWN_EXTENSIONS:
            raise MmgampError(
                f'{path} requires the SigMF extension "{extension.get("name")}", which gr-mmgamp '
                'does not know; if the samples read the same without it, set its "optional" to true'
            )


class Metadata:
    def __init__(self, content: dict[str, Any], path: Path) -> None:
        self._path = path
        self._ignored: set[str] = set()
        self._check_spelling(content, "top")
        fields = content.get("global")
        if not isinstance(fields, dict):
            raise MmgampError(f'{path} has no "global" object, so it is not SigMF metadata')
        self._check_spelling(fields, "global")
        check_extensions(fields, path)
        self.sample_type = self._sample_type(fields.get("core:datatype"))
        self.channels = self._number(fields, "core:num_channels", 1, low=1, high=MAX_CHANNELS)
        self.sample_rate = None
        if fields.get("core:sample_rate") != 0:  # as some recorders write an unknown rate
            self.sample_rate = self._number(fields, "core:sample_rate", None, *SAMPLE_RATES, False)
        dataset, captures = fields.get("core:dataset") or "", content.get("captures") or [{}]
        if not isinstance(dataset, str) or (dataset and Path(dataset).name in ("", "..")):
            raise MmgampError(f"{path} gives core:dataset as {dataset!r}; give a file's name")
        if not (isinstance(captures, list) and all(isinstance(each, dict) for each in captures)):
            raise MmgampError(f'{path} must give "captures" as a list of objects, [{{...}}, ...]')
        self.dataset = Path(dataset).name
        self._trailing_bytes = self._number(fields, "core:trailing_bytes", 0)
        self._captures = self._read_captures(captures, self._number(fields, "core:offset", 0))
        self.stamps = [capture.stamp for capture in self._captures]
        self.tunings = tuple(
            (capture.stamp.sample, float(capture.frequency))
            for capture in self._captures
            if capture.frequency
        )

    def pieces(self, data: Extent, stride: int) -> list[Extent]:
        """The runs of samples, of `stride` bytes each, between any headers and trailer."""
        data = data.part(0, data.size - self._trailing_bytes)
        pieces, sample = [], 0
        for stamp, header_bytes, _ in self._captures:
            if header_bytes:
                pieces.append(data.part(0, (stamp.sample - sample) * stride))
                data, sample = data.part(pieces[-1].size + header_bytes), stamp.sample
        return [*pieces, data]

    def _read_captures(self, captures: list[dict[str, Any]], offset: int) -> list[_Capture]:
        for fields in {tuple(fields): fields for fields in captures}.values():
            self._check_spelling(fields, "captures")
        starts = [self._number(fields, "core:sample_start", 0) for fields in captures]
        # The specification counts from core:offset; many writers count from the file's start.
        origin = offset if min(starts) >= offset else 0
        found: list[_Capture] = []
        for stated, fields in sorted(zip(starts, captures, strict=True), key=lambda pair: pair[0]):
            start, lost = stated - origin, found[-1].stamp.lost if found else 0
            lost = self._number(fields, "core:global_index", start + lost) - start
            header_bytes = self._number(fields, "core:header_bytes", 0)
            counted = fields.get("core:global_index") is not None
            stamp = Stamp(start, lost, counted, *self._time(fields, start))
            found.append(_Capture(stamp, header_bytes, self._frequency(fields)))
        return found

    def _frequency(self, fields: dict[str, Any]) -> float | None:
        """The samples can be read without it, so a bad value is only a warning."""
        value = fields.get("core:frequency")
        try:
            return None if value is None else max(parse_frequency(str(value)), 0)
        except MmgampError:
            self._ignore("core:frequency", f"which is {value!r}; write it in Hz")
            return None

    def _time(self, fields: dict[str, Any], sample: int) -> tuple[TimeMark | None, float]:
        if (text := fields.get("core:datetime")) is None:
            return None, 0
        try:
            whole, fraction, zone = _DATETIME.findall(str(text).strip().upper())[0]
            moment = datetime.fromisoformat(whole + zone.replace("Z", ""))
        except (IndexError, ValueError):
            self._ignore("core:datetime", f"which is {text!r}; write it as 2024-01-31T12:00:00.5Z")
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
        low: float = 0,
        high: float = 2**64,
        whole: bool = True,
    ) -> Any:
        if (value := fields.get(key)) is None:
            return default
        kinds = (int,) if whole else (int, float)
        if type(value) not in kinds or not low <= value <= high:
            raise MmgampError(
                f"{self._path} gives {key} as {value!r}; it must be a "
                f"{'whole ' * whole}number from {low:g} to {high:g}, without quotes"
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
                self._ignore(key, "which SigMF does not define")

    def _ignore(self, key: str, reason: str) -> None:
        if key not in self._ignored:  # once, and not for each of a million captures
            self._ignored.add(key)
            logger.warning('%s: ignoring "%s", %s', self._path, key, reason)


def _is_specified(key: str, section: str) -> bool:
    try:
        from sigmf.schema import get_schema
    except ImportError:  # Debian does not package it, so a CMake installation may lack it
        return True
    schema = get_schema()["properties"].get(section, {})
    schema = schema.get("items", schema)
    return key in schema.get("anyOf", [schema])[0].get("properties", ())
