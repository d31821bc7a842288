"""Numba, where it loads. Setting MMGAMP_NO_NUMBA turns it off."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable
from functools import cache
from typing import Any

# Not "nnan" or "ninf": a diverged iterate must still show as one.
_OPTIONS = {"fastmath": {"reassoc", "contract", "arcp", "nsz", "afn"}, "error_model": "numpy"}


@cache
def numba_module() -> Any:
    """The module, or None."""
    if os.environ.get("MMGAMP_NO_NUMBA"):
        return None
    try:
        import numba
    except (ImportError, OSError) as error:
        logging.getLogger(__name__).warning(
            "Numba does not load (%s), so estimates are many times slower: "
            "run `gr-mmgamp doctor` for the remedy",
            error,
        )
        return None
    return numba


def inline(function: Callable[..., Any]) -> Any:
    """A helper that kernels call."""
    numba = numba_module()
    return numba.njit(inline="always", **_OPTIONS)(function) if numba else function


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function`, cached on disk and without the GIL; without Numba it is interpreted."""
    numba = numba_module()
    if numba is None:
        return function
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder for the cache is writable
        return numba.njit(nogil=True, **_OPTIONS)(function)
