"""Chooses the compiled inner loops, or the NumPy ones where Numba does not load."""

from __future__ import annotations

from functools import cache
from types import ModuleType

import numpy as np

from . import compiled, reference
from .jit import numba_module


def kernels() -> ModuleType:
    return compiled if numba_module() else reference


@cache
def compile_kernels() -> None:
    """Call each loop once with each type it meets, which compiles it or loads it from the cache."""
    loops, row = kernels(), np.ones(2, np.float32)
    X, var = np.ones((2, 2), np.complex64), np.ones((2, 2), np.float32)
    loops.laplace_denoise(X, var, 1.0)
    loops.mixture_denoise(X, var, var[None], np.ones(1))
    loops.gaussian_output(X, X, X.copy(), row, row, 1.0, 1.0)
    loops.pseudo_data(X, X, row, row)
    loops.blend(X.copy(), X, 1.0)
    for dtype in (np.complex64, np.complex128):
        loops.plane_waves(np.ones((2, 2)), np.ones((2, 2)), np.empty((3, 2, 2), dtype))
