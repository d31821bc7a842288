"""A user's pilot waveform, from an array, a table or sample files."""

import os
from pathlib import Path

import numpy as np

from ..errors import MmgampError
from .arrays import load_array
from .atomic import PathLike
from .readers import array_files
from .recording import open_recording
from .text_table import read_table


def load_waveform(path: PathLike, limit: int) -> np.ndarray:
    """(tx, samples), time being the longer axis. Sample files are read to `limit` + 1 samples."""
    file = Path(os.path.expanduser(path))
    if not (file.is_file() and array_files.claim(file)):
        return open_recording(path).read(0, limit + 1)
    waveform = np.atleast_2d(load_array(file, ("S", "pilots")))
    if waveform.ndim == 2 and len(waveform) > waveform.shape[1]:
        waveform = waveform.T
    two_real = len(waveform) == 2 and np.isrealobj(waveform)
    if two_real and array_files.array_kind(file) == "text" and not read_table(file).headed:
        raise MmgampError(
            f"{path} has two real numbers a sample, which may be one transmitter or two; put them "
            "in columns under a first line that says I,Q or tx0,tx1"
        )
    return waveform.astype(complex)
