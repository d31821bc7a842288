"""Chooses the compiled inner loops, or the NumPy ones where Numba does not load."""

from __future__ import annotations

from types import ModuleType

from ...dsp.jit import numba_module
from . import compiled, reference


def kernels() -> ModuleType:
    return compiled if numba_module() else reference
