""".npy and .npz files."""

import logging
import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import MmgampError
from ..arrays import read_npy_header
from .base import Recording, Request, first_bytes
from .extent import Extent, zip_member
from .packed import SampleType, packed_recording
from .shaped import arrange, choose_variable, label, loaded_recording

logger = logging.getLogger(__name__)


def claim(path: Path) -> Path | None:
    named = path.suffix.lower() in (".npy", ".npz")
    return path if named or first_bytes(path, 6) == b"\x93NUMPY" else None


def read(path: Path, request: Request) -> Recording:
    variable, sample_rate = choose_variable(path, request)
    name = label(path, variable)
    stored = zip_member(path, f"{variable}.npy") if variable else Extent.whole(path)
    with open(stored.path, "rb") as file:
        file.seek(stored.offset)
        shape, fortran_order, dtype = read_npy_header(file)
        size = math.prod(shape) * dtype.itemsize
        data = stored.part(file.tell() - stored.offset, size)
    if dtype.kind == "b" or (fortran_order and dtype.kind != "c"):  # I and Q are not adjacent
        return replace(loaded_recording("NumPy", path, variable, request), sample_rate=sample_rate)
    channels, _, planar = arrange(name, shape, dtype.kind == "c", request)
    planar = channels > 1 and planar != fortran_order
    if data.size < size:
        cut = f"{name} is cut short: it has {data.size:,} of its {size:,} bytes"
        if planar:
            raise MmgampError(f"{cut}, so whole channels are missing; copy or save it again")
        logger.warning(cut)
    sample_type = SampleType.of(np.empty(0, dtype).real.dtype)
    recording = packed_recording("NumPy", path, [data], sample_type, channels, planar)
    return replace(recording, names=(name,), sample_rate=sample_rate)
