"""The arrays in an HDF5 file, and in a MATLAB v7.3 file, which is one."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..errors import MmgampError
from .containers import refuse_unread
from .inputs import parsing
from .stored_array import MATLAB_NUMBERS, StoredArray, check_extent

# What programs call the two fields of a complex number.
_PART_NAMES = (("real", "imag"), ("r", "i"), ("re", "im"), ("i", "q"), ("real", "imaginary"))


def list_hdf5(path: Path) -> dict[str, StoredArray]:
    """Datasets as group/name, and numeric scalar attributes as group/name@attribute."""
    arrays: dict[str, StoredArray] = {}

    def visit(name: str, item: Any) -> None:
        check_extent(path, len(arrays))
        if "OCTAVE_NEW_FORMAT" in item.attrs:
            refuse_unread(path, "octave")
        with contextlib.suppress(TypeError):  # a type that NumPy lacks, such as a time
            if _is_numeric(item):
                arrays[name] = _dataset(path, item, matlab=False)
        for key in item.attrs:
            with contextlib.suppress(TypeError):
                stored = item.attrs.get_id(key)
                if stored.shape in ((), (1,)) and stored.dtype.kind in "iuf":
                    arrays[f"{name}@{key}"] = StoredArray.of(np.asarray(item.attrs[key]))

    with h5py.File(path, "r") as file:
        visit("", file)
        file.visititems(visit)  # follows no link to another file
    return arrays


def list_mat73(path: Path) -> dict[str, StoredArray]:
    """Arrays as MATLAB names and shapes them: s.field, s(2).field, c{3}."""
    arrays, visited = {}, 0
    with h5py.File(path, "r") as file:
        due = [(name, item, 0) for name, item in file.items() if not name.startswith("#")][::-1]
        while due:
            name, item, depth = due.pop()
            check_extent(path, visited := visited + 1, depth)
            if item is None or "MATLAB_empty" in item.attrs or "MATLAB_sparse" in item.attrs:
                continue
            if _is_numeric(item) and _matlab_class(item, "double") in MATLAB_NUMBERS:
                arrays[name] = _dataset(path, item, matlab=True)
            due += [(*member, depth + 1) for member in _members(path, name, item)][::-1]
    return arrays


def _members(path: Path, name: str, item: Any) -> Iterator[tuple[str, Any]]:
    """A struct is a group. A cell, and each field of an array of structs, holds references."""
    if isinstance(item, h5py.Group):
        for field, member in item.items():
            if _holds_references(member) and not _matlab_class(member, ""):
                yield from ((f"{name}({n}).{field}", each) for n, each in _referred(path, member))
            else:
                yield f"{name}.{field}", member
    elif _holds_references(item):
        yield from ((f"{name}{{{n}}}", each) for n, each in _referred(path, item))


def _referred(path: Path, item: Any) -> Iterator[tuple[int, Any]]:
    check_extent(path, item.size)
    file = item.file
    return ((n, file[ref]) for n, ref in enumerate(np.ravel(item[()]), 1) if ref)


def _holds_references(item: Any) -> bool:
    return isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) is not None


def _matlab_class(item: Any, default: str) -> str:
    stated = item.attrs.get("MATLAB_class", default)
    return stated.decode() if isinstance(stated, bytes) else stated


def _is_numeric(item: Any) -> bool:
    if not isinstance(item, h5py.Dataset) or item.shape is None:
        return False
    return item.dtype.kind in "biufc" or _part_fields(item.dtype) is not None


def _part_fields(dtype: np.dtype) -> tuple[str, str] | None:
    """The names of a record's real and imaginary fields, if it is a complex number."""
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    for real, imaginary in _PART_NAMES:
        if len(dtype.names or ()) == 2 and names.keys() == {real, imaginary}:
            return names[real], names[imaginary]
    return None


def _dataset(path: Path, item: Any, matlab: bool) -> StoredArray:
    """MATLAB's arrays are stored transposed, and its complex integers are not scaled."""
    absolute, reference, fields = path.absolute(), item.ref, _part_fields(item.dtype)
    pairs = fields is not None and not matlab and item.dtype[0].kind != "f"
    order: Callable[[Any], Any] = (lambda axes: axes[::-1]) if matlab else tuple

    def take(index: tuple) -> np.ndarray:
        with parsing(path, "HDF5"), h5py.File(absolute, "r") as file:
            dataset = file[reference]
            _check_filters(path, dataset)
            values = np.asarray(dataset[order(index[: dataset.ndim])])
        if fields:
            real, imaginary = (values[field] for field in fields)
            values = np.stack([real, imaginary], axis=-1) if pairs else real + 1j * imaginary
        return values.T if matlab else values

    return StoredArray((*order(item.shape), *[2] * pairs), take, streams=True)


def _check_filters(path: Path, dataset: Any) -> None:
    settings = dataset.id.get_create_plist()
    for number, *_, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            raise MmgampError(
                f"{path} is compressed with {name.decode(errors='replace') or number}, which h5py "
                "lacks; save it with gzip, or point HDF5_PLUGIN_PATH at that filter"
            )
