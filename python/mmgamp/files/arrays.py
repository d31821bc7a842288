"""Numeric arrays in .npy, .npz and .mat files. Nothing is ever unpickled."""

import contextlib
import math
import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from ..errors import MmgampError
from .atomic import PathLike
from .inputs import check_input, parsing

MAX_LOADED_BYTES = 2**31
_MATLAB_NUMBERS = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


class NpyHeader(NamedTuple):
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype


def load_array(path: PathLike, names: Sequence[str] = ()) -> np.ndarray:
    """The first of `names` that the file holds, or else its only array of several numbers."""
    name = choose_array(path, array_shapes(path), names)
    return load_arrays(path, [name])[name]


def load_arrays(path: PathLike, names: Iterable[str] | None = None) -> dict[str, np.ndarray]:
    """A file's numeric arrays, or those among `names`. A .npy file's one array is called ""."""
    path = check_input(path)
    shapes = array_shapes(path)
    wanted = list(shapes) if names is None else [name for name in names if name in shapes]
    if sum(8 * math.prod(shapes[name]) for name in wanted) > MAX_LOADED_BYTES:
        raise MmgampError(
            f"{path} holds more than {MAX_LOADED_BYTES // 8:,} numbers, the limit for a file that "
            "is loaded whole; save a part of it, or a recording as .npy, SigMF or MATLAB -v7.3"
        )
    kind = container_kind(path)
    with parsing(path, f"a .{kind[:3]} file"):
        if kind == "npy":
            return {name: np.load(path, allow_pickle=False) for name in wanted}
        if kind == "npz":
            with np.load(path, allow_pickle=False) as archive:
                return {name: archive[name] for name in wanted}
        if kind == "mat73":
            with open_hdf5(path) as file:
                return {name: join_complex(file[name][()]).T for name in wanted}
        from scipy.io import loadmat

        content = loadmat(str(path), variable_names=wanted)
        return {name: content[name] for name in wanted}


def container_kind(path: Path) -> str:
    """One of "npy", "npz", "mat" and "mat73", judged by the first bytes."""
    with open(path, "rb") as file:
        head = file.read(520)
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if head.startswith(b"PK"):
        return "npz"
    if head[512:516] == b"\x89HDF":
        return "mat73"
    if head.startswith((b"# Created by Octave", b"\x89HDF")):
        raise MmgampError(f"{path} is not in MATLAB's format; in Octave, use `save -v7`")
    if head.startswith(b"MATLAB") or path.suffix.lower() == ".mat":
        return "mat"
    raise MmgampError(
        f"{path} is not a .npy, .npz or .mat file; save the array with numpy.save or MATLAB's save"
    )


def array_shapes(path: PathLike) -> dict[str, tuple[int, ...]]:
    """Name and shape of each numeric array, without reading its numbers."""
    path = check_input(path)
    kind = container_kind(path)
    with parsing(path, f"a .{kind[:3]} file"):
        if kind in ("npy", "npz"):
            return _numpy_shapes(path, kind)
        if kind == "mat73":
            with open_hdf5(path) as file:
                return {name: item.shape[::-1] for name, item in file.items() if _is_numeric(item)}
        from scipy.io import whosmat

        return {
            name: shape
            for name, shape, of in whosmat(str(path))
            if of in _MATLAB_NUMBERS and not name.startswith("__")  # MATLAB's own workspace
        }


def choose_array(path: PathLike, shapes: dict[str, tuple[int, ...]], names: Sequence[str]) -> str:
    """The rule of `load_array`."""
    for name in names:
        if name in shapes:
            return name
    candidates = [name for name, shape in shapes.items() if math.prod(shape) > 1] or list(shapes)
    if len(candidates) == 1:
        return candidates[0]
    remedy = f"call the right one {names[0]}, or save it alone" if names else "save one alone"
    raise MmgampError(f"{path} holds {describe_shapes(shapes)}; {remedy}")


def describe_shapes(shapes: dict[str, tuple[int, ...]]) -> str:
    listing = ", ".join(f"{name} {shape}".strip() for name, shape in shapes.items())
    return listing or "no plain numeric array (structs, cells and Python objects are not read)"


def read_npy_header(file: IO[bytes]) -> NpyHeader:
    """Parse a .npy header, leaving `file` at the first number."""
    if np.lib.format.read_magic(file) == (1, 0):
        return NpyHeader(*np.lib.format.read_array_header_1_0(file))
    return NpyHeader(*np.lib.format.read_array_header_2_0(file))


def open_hdf5(path: Path) -> Any:
    """A MATLAB v7.3 file, whose arrays HDF5 sees transposed."""
    import h5py

    return h5py.File(path, "r")


def join_complex(values: np.ndarray) -> np.ndarray:
    """MATLAB v7.3 stores complex numbers as (real, imag) records."""
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _numpy_shapes(path: Path, kind: str) -> dict[str, tuple[int, ...]]:
    headers = {}
    with contextlib.ExitStack() as stack:
        if kind == "npy":
            headers[""] = read_npy_header(stack.enter_context(open(path, "rb")))
        else:
            archive = stack.enter_context(zipfile.ZipFile(path))
            for member in archive.namelist():
                if member.endswith(".npy"):
                    with archive.open(member) as file:
                        headers[member.removesuffix(".npy")] = read_npy_header(file)
    shapes = {name: head.shape for name, head in headers.items() if head.dtype.kind in "biufc"}
    if not shapes and any(head.dtype.hasobject for head in headers.values()):
        raise MmgampError(
            f"{path} holds pickled Python objects, which could run code and are never loaded; "
            "save a plain numeric array"
        )
    return shapes


def _is_numeric(item: Any) -> bool:
    if not hasattr(item, "dtype") or "MATLAB_empty" in item.attrs:
        return False
    stated = item.attrs.get("MATLAB_class", "double")
    stated = stated.decode() if isinstance(stated, bytes) else stated
    plain = item.dtype.kind in "biufc" or item.dtype.names == ("real", "imag")
    return plain and stated in _MATLAB_NUMBERS
