"""Numba, where it loads. Setting MMGAMP_NO_NUMBA turns it off."""

from __future__ import annotations

import logging
import os
import sys
from collections.abc import Callable
from functools import cache
from typing import Any

_PACKAGE = __name__.removesuffix(".dsp.jit")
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
    _announce_compiling()
    return numba


def _announce_compiling() -> None:
    """Say so when a kernel is not in the cache, since the wait would look like a hang."""
    from numba.core import event

    class Notice(event.Listener):
        given = False

        def on_start(self, compiling: Any) -> None:
            if not self.given and compiling.data["dispatcher"].__module__.startswith(_PACKAGE):
                self.given = True
                print("Compiling the inner loops: up to a minute, once.", file=sys.stderr)

        def on_end(self, compiling: Any) -> None:
            pass

    event.register("numba:compile", Notice())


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
