"""Run independent tasks in this process, on local processes, or on a Dask cluster."""

from __future__ import annotations

import _thread
import contextlib
import itertools
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent import futures
from multiprocessing.connection import Connection
from typing import Any, NamedTuple, TypeVar

from ..dsp.threads import single_threaded_blas
from ..errors import MmgampError, option, require_count
from .cluster import Unboxing, cluster, stream_results, submit_to

Task = TypeVar("Task")
Result = TypeVar("Result")

MAX_WORKERS = 1024
GRACE_SECONDS = 5.0  # for an interrupted task to close its files

_busy, _stopping = threading.Event(), threading.Event()  # of a local worker process


class Pool(NamedTuple):
    """submit(function, task) gives a future with `done` and `result`; `size` run at once."""

    submit: Callable[[Callable, Any], Any]
    size: int


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def check_workers(workers: int | None, scheduler: str | None) -> int:
    """How many local processes the two options of `run_tasks` ask for."""
    if scheduler and workers is not None:
        raise MmgampError(
            f"{option('workers')} is for local processes: leave it out with {option('scheduler')}"
        )
    count = available_cores() if workers is None else workers
    return require_count(option("workers"), count, 1, MAX_WORKERS)


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    workers: int | None = None,
    scheduler: str | None = None,
) -> Generator[tuple[int, Result], None, None]:
    """Yield (index, function(tasks[index])) in the order in which they finish.

    `function` is importable; it, the tasks and the results can be pickled. Each task runs on one
    BLAS thread, so its result does not depend on where it ran. A task's exception is raised here.
    Closing the generator interrupts local tasks as Ctrl-C would, and cancels the rest.

    workers: local processes, by default one per core; 1 runs in this process.
    scheduler: the address of a Dask scheduler, whose workers are used instead. A task whose worker
        dies runs again on another.
    """
    count = min(check_workers(workers, scheduler), len(tasks))
    if scheduler and tasks:
        with cluster(scheduler) as client:
            yield from stream_results(client, function, tasks)
    elif count > 1:
        yield from _on_processes(function, tasks, count)
    else:
        yield from enumerate(_on_one_thread(function, task) for task in tasks)


@contextlib.contextmanager
def worker_pool(count: int, scheduler: str | None = None) -> Iterator[Pool]:
    """The workers of `run_tasks`, for tasks that come one by one: `count` processes, or Dask's."""
    if scheduler:
        with cluster(scheduler) as client:
            size = max(sum(client.nthreads().values()), 1)
            yield Pool(lambda function, task: Unboxing(submit_to(client, function, task)), size)
    else:
        with _processes(count) as pool:
            yield pool


def _on_one_thread(function: Callable[[Task], Result], task: Task) -> Result:
    with single_threaded_blas():
        return function(task)


def _on_processes(function: Callable, tasks: Sequence, count: int) -> Iterator[tuple[int, Any]]:
    waiting = enumerate(tasks)
    running: dict[futures.Future, int] = {}
    with _processes(count) as pool:
        while True:
            for index, task in itertools.islice(waiting, 2 * count - len(running)):
                running[pool.submit(function, task)] = index
            if not running:
                break
            for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                yield running.pop(future), future.result()


@contextlib.contextmanager
def _processes(count: int) -> Iterator[Pool]:
    context = multiprocessing.get_context("spawn")  # a fork would copy other threads' locks
    lifeline, parent_end = context.Pipe(duplex=False)
    pool = futures.ProcessPoolExecutor(count, context, _start_worker, (lifeline,))
    try:
        yield Pool(lambda function, task: pool.submit(_interruptibly, function, task), count)
    except futures.BrokenExecutor as error:
        raise MmgampError(
            "a worker process died, perhaps for lack of memory: run again with fewer "
            f"{option('workers')}"
        ) from error
    finally:
        parent_end.close()
        pool.shutdown(cancel_futures=True)
        lifeline.close()


def _start_worker(lifeline: Connection) -> None:
    signal.signal(signal.SIGINT, _interrupt)
    threading.Thread(
        target=_leave_with_parent, args=(lifeline, threading.get_ident()), daemon=True
    ).start()


def _interrupt(*_: object) -> None:
    first = not _stopping.is_set()
    _stopping.set()
    if first and _busy.is_set():
        raise KeyboardInterrupt


def _leave_with_parent(lifeline: Connection, main_thread: int) -> None:
    """The pipe closes when the parent is done or is killed, so no worker outlives it."""
    with contextlib.suppress(EOFError, OSError):
        lifeline.recv()
    if hasattr(signal, "pthread_kill"):  # a real signal also ends a blocking call
        signal.pthread_kill(main_thread, signal.SIGINT)
    else:
        _thread.interrupt_main()
    parent, deadline = multiprocessing.parent_process(), time.monotonic() + GRACE_SECONDS
    while time.monotonic() < deadline and (_busy.is_set() or (parent and parent.is_alive())):
        time.sleep(0.05)
    os._exit(1)


def _interruptibly(call: Callable, task: object) -> object:
    _busy.set()
    try:
        if _stopping.is_set():
            raise KeyboardInterrupt
        return _on_one_thread(call, task)
    finally:
        _busy.clear()
