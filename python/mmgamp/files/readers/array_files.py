"""Recordings stored as arrays: NumPy, MATLAB, HDF5 and text."""

import logging
import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import MmgampError
from .. import text_table
from ..arrays import ENDINGS, KINDS, array_kind, list_arrays, load_whole, read_npy_header
from ..containers import HEAD_BYTES, identify
from ..stored_array import StoredArray
from ..text import decode_text
from . import renew
from .base import Recording, Request, first_bytes
from .extent import Extent, zip_member
from .packed import SampleType, packed_recording
from .shaped import arrange, sliced_recording
from .stack import stack
from .variables import FREQUENCY_NAMES, RATE_NAMES, choose_variables, scalar_beside

logger = logging.getLogger(__name__)

_LOWEST_CARRIER = 1e5  # Hz; a smaller number is in MHz or GHz, and there is no telling which


def claim(path: Path) -> Path | None:
    kind, ending = identify(path), path.suffix.lower()
    if kind is None and ending in text_table.ENDINGS:  # a File Sink's output is often so named
        words = "".join(decode_text(first_bytes(path, HEAD_BYTES)).split())
        return path if words.isascii() and words.isprintable() and words else None
    return path if kind in KINDS or (kind is None and ending in ENDINGS) else None


def read(path: Path, request: Request) -> Recording:
    kind, arrays = array_kind(path), list_arrays(path)
    if renew.is_trace(arrays):
        return renew.read(path, arrays, request)
    if "rf_data_index" in arrays:
        raise MmgampError(
            f"{path} is one piece of a Digital RF channel; name the channel's folder, which has "
            "drf_properties.h5 and a folder for each hour"
        )
    names = choose_variables(path, arrays, request)
    if len(names) > 1:
        request = replace(request, channels=None)
    recording = stack([_read_array(kind, path, name, arrays[name], request) for name in names])
    frequency = scalar_beside(arrays, names[0], FREQUENCY_NAMES) or 0
    return replace(
        recording,
        files=(path,),
        sample_rate=scalar_beside(arrays, names[0], RATE_NAMES),
        tunings=((0, frequency),) if frequency >= _LOWEST_CARRIER else (),
    )


def _read_array(
    kind: str, path: Path, name: str, array: StoredArray, request: Request
) -> Recording:
    label = f"{path}[{name}]" if name else str(path)
    if kind in ("npy", "npz") and (packed := _read_packed(path, name, label, request)):
        return packed
    if not array.streams:
        array = StoredArray.of(load_whole(path, {name: array})[name])
    return sliced_recording(KINDS[kind], path, label, array, request)


def _read_packed(path: Path, name: str, label: str, request: Request) -> Recording | None:
    """A NumPy array, read in pieces; None if its I and Q are not adjacent."""
    stored = zip_member(path, f"{name}.npy") if name else Extent.whole(path)
    with open(stored.path, "rb") as file:
        file.seek(stored.offset)
        shape, fortran_order, dtype = read_npy_header(file)
        size = math.prod(shape) * dtype.itemsize
        data = stored.part(file.tell() - stored.offset, size)
    if dtype.kind == "b" or (fortran_order and dtype.kind != "c"):
        return None
    channels, _, planar = arrange(label, shape, dtype.kind == "c", request)
    planar = channels > 1 and planar != fortran_order
    if data.size < size:
        cut = f"{label} is cut short: it has {data.size:,} of its {size:,} bytes"
        if planar:
            raise MmgampError(f"{cut}, so whole channels are missing; copy or save it again")
        logger.warning(cut)
    sample_type = SampleType.of(np.empty(0, dtype).real.dtype)
    recording = packed_recording("NumPy", path, [data], sample_type, channels, planar)
    return replace(recording, names=(label,), storage=())  # NumPy's label is never wrong
