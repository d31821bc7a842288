"""Chooses the compiled inner loops, or the NumPy ones where Numba does not load."""

from __future__ import annotations

import logging
import os
from functools import cache
from types import ModuleType

import numpy as np

from . import reference


@cache
def kernels() -> ModuleType:
    """`compiled` if it loads and MMGAMP_NO_NUMBA is not set, otherwise `reference`."""
    if os.environ.get("MMGAMP_NO_NUMBA"):
        return reference
    try:
        from . import compiled
    except (ImportError, OSError) as error:
        logging.getLogger(__name__).warning(
            "Numba does not load (%s), so estimates are several times slower: "
            "run `gr-mmgamp doctor` for the remedy",
            error,
        )
        return reference
    return compiled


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
