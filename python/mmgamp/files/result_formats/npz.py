"""Results as a NumPy archive."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from .table import Table


def write(path: Path, table: Table) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for name, value in {**table.constants, "rejected": table.rejected}.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.save(file, value, allow_pickle=False)
        for name, column in {**table.columns, "paths": table.paths}.items():
            descr = np.lib.format.dtype_to_descr(column.row.dtype)
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array_header_1_0(
                    file, {"descr": descr, "fortran_order": False, "shape": column.shape}
                )
                for block in column.blocks():
                    file.write(block.tobytes())


def names(path: Path) -> list[str]:
    with zipfile.ZipFile(path) as archive:
        return [name.removesuffix(".npy") for name in archive.namelist()]


def constant(path: Path, name: str) -> Any:
    with np.load(path, allow_pickle=False) as archive:
        return archive[name].item()


def load(path: Path) -> dict[str, Any]:
    with np.load(path, allow_pickle=False) as archive:
        return dict(archive)
