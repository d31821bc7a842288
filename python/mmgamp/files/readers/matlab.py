"""MATLAB files: v7.3 is read in pieces, earlier versions are loaded whole."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..arrays import container_kind, join_complex, open_hdf5
from ..inputs import parsing
from .base import Recording, Request, first_bytes
from .shaped import choose_variable, label, loaded_recording, sliced_recording


def claim(path: Path) -> Path | None:
    return path if path.suffix.lower() == ".mat" or first_bytes(path, 6) == b"MATLAB" else None


def read(path: Path, request: Request) -> Recording:
    variable, sample_rate = choose_variable(path, request)
    if container_kind(path) == "mat73":
        recording = _read_hdf5(path, variable, request)
    else:
        recording = loaded_recording("MATLAB", path, variable, request)
    return replace(recording, sample_rate=sample_rate)


def _read_hdf5(path: Path, variable: str, request: Request) -> Recording:
    absolute = path.absolute()
    with open_hdf5(path) as file:
        shape, stored = file[variable].shape[::-1], file[variable].dtype

    def take(index: tuple) -> np.ndarray:
        with parsing(path, "a .mat file"), open_hdf5(absolute) as file:
            return join_complex(file[variable][index[::-1]]).T

    dtype = join_complex(np.empty(0, stored)).dtype
    return sliced_recording("MATLAB v7.3", path, label(path, variable), shape, dtype, take, request)
