"""Keeps BLAS on one thread: the matrices are small, and the scheduler needs the other cores."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()
_users = 0
_restore: list[tuple[Any, int]] = []


@cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (SciPy's wheel has a BLAS of its own, to be found too)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Limit BLAS to one thread until the last of any overlapping users has left."""
    global _users
    with _lock:
        if _users == 0:
            _restore[:] = [(lib, n) for lib in _libraries() if (n := lib.get_num_threads()) != 1]
            for library, _ in _restore:
                library.set_num_threads(1)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                for library, threads in _restore:
                    library.set_num_threads(threads)
