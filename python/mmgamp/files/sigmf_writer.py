"""Writes a SigMF recording piece by piece."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from .. import __version__
from .atomic import PathLike, atomic_write, check_output
from .text import write_json


def sigmf_paths(path: PathLike) -> tuple[Path, Path]:
    """The metadata and data files for a base name, or for the name of either."""
    base = re.sub(r"\.sigmf-(meta|data)$", "", str(path), flags=re.IGNORECASE)
    return Path(f"{base}.sigmf-meta"), Path(f"{base}.sigmf-data")


class SigmfWriter:
    """What `write_sigmf` yields."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._lost = 0
        self.length = 0
        self.captures = {0: {"core:sample_start": 0, "core:global_index": 0}}

    def write(self, samples: np.ndarray) -> None:
        """Append (channels, count) samples."""
        self._file.write(np.ascontiguousarray(samples.T, "<c8").data)
        self.length += samples.shape[1]

    def mark_gap(self, lost: int) -> None:
        """Note that `lost` samples are missing before the next one written."""
        self._lost += int(lost)
        self.captures[self.length] = {
            "core:sample_start": self.length,
            "core:global_index": self.length + self._lost,
        }


@contextlib.contextmanager
def write_sigmf(
    path: PathLike,
    channels: int,
    sample_rate: float | None = None,
    fields: Mapping[str, Any] | None = None,
) -> Iterator[SigmfWriter]:
    """Write interleaved cf32; `fields` join the global object. A failure leaves no file."""
    meta, data = map(check_output, sigmf_paths(path))
    header = {
        "core:datatype": "cf32_le",
        "core:version": "1.0.0",
        "core:num_channels": int(channels),
        "core:recorder": f"gr-mmgamp {__version__}",
        **({"core:sample_rate": float(sample_rate)} if sample_rate else {}),
        **(fields or {}),
    }
    with atomic_write(data) as file:
        writer = SigmfWriter(file)
        yield writer
    captures = list(writer.captures.values())
    write_json(meta, {"global": header, "captures": captures, "annotations": []})
