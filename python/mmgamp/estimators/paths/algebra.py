"""Small dense algebra on BLAS and LAPACK themselves: SciPy's wrappers cost more than the work."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from ..kernels.dispatch import kernels


@cache
def _routine(name: str, dtype: np.dtype) -> Any:
    return (get_blas_funcs if name == "herk" else get_lapack_funcs)(name, dtype=dtype)


def cholesky(matrix: np.ndarray, diagonal: np.ndarray | float) -> np.ndarray:
    """Lower factor of matrix + diag(diagonal), loaded further if rounding spoils it."""
    potrf, size = _routine("potrf", matrix.dtype), len(matrix)
    for loading in (0, 1e1, 1e3, 1e5, 1e7, 1e16):
        loaded = np.array(matrix, order="F")
        on_diagonal = loaded.reshape(-1, order="F")[:: size + 1]
        if loading:
            on_diagonal += loading * np.finfo(matrix.dtype).eps * abs(on_diagonal).max()
        on_diagonal += diagonal
        factor, failed = potrf(loaded, lower=True, overwrite_a=True)
        if not failed:
            return factor
    raise np.linalg.LinAlgError("the paths' Gram matrix is not finite")


def solve(factor: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(L L^H)^-1 values."""
    return _routine("potrs", factor.dtype)(factor, values, lower=True)[0]


def inverted(factor: np.ndarray) -> np.ndarray:
    """L^-1. At these sizes a product with it is three times as fast as a triangular solve."""
    return _routine("trtri", factor.dtype)(factor, lower=True)[0]


def gram_of(atoms: np.ndarray) -> np.ndarray:
    """Inner products (kinds, paths, kinds, paths) of atoms (kinds, paths, size)."""
    rows = atoms.reshape(-1, atoms.shape[2])
    gram = _routine("herk", rows.dtype)(1, rows.T, trans=2, lower=True).T
    kernels().mirror(gram)
    return gram.reshape(*atoms.shape[:2], *atoms.shape[:2])


def joined_gram(first: np.ndarray, second: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """The Gram matrix of first ⊗ second, then of each one's derivatives times `gains`."""
    kinds, paths = len(first) + len(second) - 1, first.shape[1]
    gram = np.empty((kinds, paths, kinds, paths), first.dtype)
    kernels().join_grams(first, second, gains, gram)
    return gram
