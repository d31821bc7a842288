"""Numeric arrays in NumPy, MATLAB, HDF5 and text files. Nothing is ever unpickled."""

import contextlib
import math
import re
import zipfile
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from ..errors import MmgampError
from . import text_table
from .atomic import PathLike
from .containers import identify, refuse_unread
from .inputs import check_input, parsing
from .stored_array import StoredArray, check_loadable

KINDS = {
    "npy": "NumPy", "npz": "NumPy", "mat": "MATLAB", "mat73": "MATLAB v7.3", "hdf5": "HDF5",
    "text": "text",
}  # fmt: skip
ENDINGS = (".npy", ".npz", ".mat", ".h5", ".hdf5", *text_table.ENDINGS)
_MOST_LISTED = 12  # arrays in one message


class NpyHeader(NamedTuple):
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype


def load_array(path: PathLike, names: Sequence[str] = ()) -> np.ndarray:
    """The first of `names` that the file holds, or else its only array of several numbers."""
    arrays = list_arrays(path)
    name = _choose_array(path, {name: array.shape for name, array in arrays.items()}, names)
    return load_whole(path, {name: arrays[name]})[name]


def load_arrays(path: PathLike, names: Iterable[str] | None = None) -> dict[str, np.ndarray]:
    """A file's numeric arrays, or those among `names`. A .npy or text file's is called ""."""
    arrays = list_arrays(path)
    wanted = arrays if names is None else {name: arrays[name] for name in names if name in arrays}
    return load_whole(path, wanted)


def load_whole(path: PathLike, arrays: Mapping[str, StoredArray]) -> dict[str, np.ndarray]:
    check_loadable(Path(path), sum(8 * array.size for array in arrays.values()))
    return {name: array.take(()) for name, array in arrays.items()}


def array_shapes(path: PathLike) -> dict[str, tuple[int, ...]]:
    """Name and shape of each numeric array."""
    return {name: array.shape for name, array in list_arrays(path).items()}


def list_arrays(path: PathLike) -> dict[str, StoredArray]:
    """Every numeric array, in structs, cells and groups too. Where it can, it reads no numbers."""
    path = check_input(path)
    kind = array_kind(path)
    with parsing(path, f"in {KINDS[kind]} format"):
        if kind == "text":
            return {"": StoredArray.of(text_table.read_table(path).values)}
        if kind in ("npy", "npz"):
            return _list_numpy(path, kind)
        if kind == "mat":
            from .mat_arrays import list_mat  # SciPy and h5py are slow to import

            return list_mat(path)
        from .hdf5_arrays import list_hdf5, list_mat73

        return list_hdf5(path) if kind == "hdf5" else list_mat73(path)


def array_kind(path: Path) -> str:
    """A key of `KINDS`, judged by the first bytes before the name."""
    kind, ending = identify(path), path.suffix.lower()
    if kind in KINDS:
        return kind
    refuse_unread(path, kind)
    if kind is None and ending in (".mat", *text_table.ENDINGS):  # these need no signature
        return "mat" if ending == ".mat" else "text"
    raise MmgampError(
        f"{path} is not a .npy, .npz, .mat, HDF5 or text file; save the array with numpy.save or "
        "MATLAB's save"
    )


def split_name(name: str) -> tuple[str, str]:
    """What holds an array, with the separator, and its own name: ("capture.", "rx")."""
    leaf = re.split(r"[./@]", name)[-1]
    return name.removesuffix(leaf), leaf


def is_nested(name: str) -> bool:
    return bool(re.search(r"[./@{]", name))


def family(name: str) -> str:
    """The wildcard for the arrays whose names differ only in their last number: rx{*}."""
    return re.sub(r"\d+(?=\D*$)", "*", name)


def describe_shapes(shapes: Mapping[str, tuple[int, ...]]) -> str:
    """The largest arrays by name, and the many of one family as one."""
    families = Counter((family(name), shape) for name, shape in shapes.items())
    listed: dict[str, None] = {}
    for name, shape in sorted(shapes.items(), key=lambda item: -math.prod(item[1])):
        count = families[family(name), shape]
        text = f"{family(name)} ({count} of {shape})" if count > 2 else f"{name} {shape}"
        listed[text.strip()] = None
    listing = ", ".join(list(listed)[:_MOST_LISTED]) + ", ..." * (len(listed) > _MOST_LISTED)
    return listing or "no numeric array (MATLAB's and Python's objects are not read)"


def read_npy_header(file: IO[bytes]) -> NpyHeader:
    """Parse a .npy header, leaving `file` at the first number."""
    if np.lib.format.read_magic(file) == (1, 0):
        return NpyHeader(*np.lib.format.read_array_header_1_0(file))
    return NpyHeader(*np.lib.format.read_array_header_2_0(file))


def _choose_array(path: PathLike, shapes: dict[str, tuple[int, ...]], names: Sequence[str]) -> str:
    for name in names:
        if name in shapes:
            return name
    several = [name for name, shape in shapes.items() if math.prod(shape) > 1]
    candidates = (
        [name for name in several if split_name(name)[1] in names]
        or [name for name in several if not is_nested(name)]
        or several
        or list(shapes)
    )
    if len(candidates) == 1:
        return candidates[0]
    remedy = f"call the right one {names[0]}, or save it alone" if names else "save one alone"
    raise MmgampError(f"{path} holds {describe_shapes(shapes)}; {remedy}")


def _list_numpy(path: Path, kind: str) -> dict[str, StoredArray]:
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
    arrays = {
        name: StoredArray(head.shape, partial(_load_numpy, path.absolute(), name))
        for name, head in headers.items()
        if head.dtype.kind in "biufc"
    }
    if not arrays and any(head.dtype.hasobject for head in headers.values()):
        raise MmgampError(
            f"{path} holds pickled Python objects, which could run code and are never loaded; "
            "save a plain numeric array"
        )
    return arrays


def _load_numpy(path: Path, name: str, index: tuple) -> np.ndarray:
    with parsing(path, "in NumPy format"), open(path, "rb") as file:
        content = np.load(file, allow_pickle=False)
        return np.asarray((content[name] if name else content)[index])
