"""Keeps BLAS on one thread.

The matrices are small, and after one threaded call OpenBLAS spins on every other core.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()
_users = 0
_restore: dict[Any, int] = {}


@cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (SciPy's wheel has a BLAS of its own, to be found too)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_threads(library: Any, threads: int) -> None:
    library.set_num_threads(threads)
    # threadpoolctl 3.8 ignores all other threads until the one that set a limit lets go.
    if hasattr(library, "clear_controlling_thread"):
        library.clear_controlling_thread()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Limit BLAS to one thread until the last of any overlapping users has left."""
    global _users
    with _lock:
        for library in _libraries():  # every user looks, since some limits hold for one thread
            if (threads := library.get_num_threads()) != 1:
                _restore.setdefault(library, threads)
                _set_threads(library, 1)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            while _restore and not _users:
                _set_threads(*_restore.popitem())
