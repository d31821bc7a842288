"""Compiles the synchroniser's kernels, or loads them from the cache, before a radio starts."""

from functools import cache

import numpy as np

from ...model.link import Link
from ...model.pulse import shaped_frame
from .synchroniser import Synchroniser


@cache
def compile_kernels() -> None:
    """Find one frame, which reaches each kernel."""
    link = Link(tx=1)
    synchroniser = Synchroniser(link, 1)
    synchroniser.health.quiet = True
    synchroniser.push(shaped_frame(link).astype(np.complex64))
    synchroniser.flush()
