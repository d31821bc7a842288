"""Run independent tasks in this process, on local processes, or on a Dask cluster."""

from __future__ import annotations

import _thread
import contextlib
import itertools
import logging
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent import futures
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from .. import __version__
from ..dsp.threads import single_threaded_blas
from ..errors import MmgampError, require_count

log = logging.getLogger(__name__)

Task = TypeVar("Task")
Result = TypeVar("Result")

MAX_WORKERS = 1024
CONNECT_SECONDS = 10.0
GRACE_SECONDS = 5.0  # for an interrupted task to close its files
IN_FLIGHT = 2048  # tasks handed to a cluster at a time

_busy, _stopping = threading.Event(), threading.Event()  # of a local worker process


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def check_workers(workers: int | None, scheduler: str | None) -> int:
    """How many local processes the two options of `run_tasks` ask for."""
    if scheduler and workers is not None:
        raise MmgampError("--workers is for local processes: leave it out with --scheduler")
    count = available_cores() if workers is None else workers
    return require_count("workers", count, 1, MAX_WORKERS)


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
    call = partial(_on_one_thread, function)
    if scheduler and tasks:
        yield from _on_cluster(call, tasks, scheduler)
    elif count > 1:
        yield from _on_processes(call, tasks, count)
    else:
        yield from enumerate(map(call, tasks))


def _on_one_thread(function: Callable[[Task], Result], task: Task) -> Result:
    with single_threaded_blas():
        return function(task)


def _on_processes(call: Callable, tasks: Sequence, count: int) -> Iterator[tuple[int, Any]]:
    context = multiprocessing.get_context("spawn")  # a fork would copy other threads' locks
    lifeline, parent_end = context.Pipe(duplex=False)
    pool = futures.ProcessPoolExecutor(count, context, _start_worker, (lifeline,))
    waiting = enumerate(tasks)
    running: dict[futures.Future, int] = {}
    try:
        while True:
            for index, task in itertools.islice(waiting, 2 * count - len(running)):
                running[pool.submit(_interruptibly, call, task)] = index
            if not running:
                break
            for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    except futures.BrokenExecutor as error:
        raise MmgampError(
            "a worker process died, perhaps for lack of memory: run again with fewer --workers"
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
        return call(task)
    finally:
        _busy.clear()


def _on_cluster(call: Callable, tasks: Sequence, address: str) -> Iterator[tuple[int, Any]]:
    try:
        import distributed
    except ImportError as error:
        raise MmgampError(
            "--scheduler needs Dask: pip install distributed, or gr-mmgamp's [dask] extra"
        ) from error
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise MmgampError(
            f"no Dask scheduler answers at {address}: give the address that `dask scheduler` "
            "prints, such as tcp://HOST:8786"
        ) from error
    with _silenced("distributed.client"), client:
        _check_versions(client)
        try:
            yield from _stream_results(client, call, tasks)
        except distributed.KilledWorker as error:
            raise MmgampError(
                "one task killed several Dask workers in turn: give them more memory"
            ) from error
        except (futures.CancelledError, distributed.comm.CommClosedError) as error:
            raise MmgampError(
                f"the Dask scheduler at {address} went away: start it and run this again"
            ) from error


@contextlib.contextmanager
def _silenced(name: str) -> Iterator[None]:
    """Dask logs tracebacks for a lost scheduler, which one sentence explains better."""
    logger = logging.getLogger(name)
    previous, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = previous


def _stream_results(client: Any, call: Callable, tasks: Sequence) -> Iterator[tuple[int, Any]]:
    from distributed import as_completed

    waiting = enumerate(tasks)
    running: dict[str, int] = {}
    finished = as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for index, task in itertools.islice(waiting, count):
            # Bound beforehand, or Dask would search tuples and lists for tasks of its own.
            future = client.submit(partial(call, task), pure=False)
            running[future.key] = index
            finished.add(future)

    submit(IN_FLIGHT)
    for future in finished:
        yield running.pop(future.key), future.result()
        submit(1)


def _check_versions(client: Any) -> None:
    # Nested, so that it is sent by value and runs where this package is missing.
    def installed_version() -> str | None:
        try:
            from gnuradio import mmgamp
        except ImportError:
            return None
        return mmgamp.__version__

    versions = client.run(installed_version, on_error="ignore")
    if not versions:
        log.warning("the Dask scheduler has no workers yet: waiting for some to join")
    for worker, version in versions.items():
        if version != __version__:
            found = f"gr-mmgamp {version}" if version else "no gr-mmgamp"
            raise MmgampError(
                f"the Dask worker {worker} has {found}: install {__version__} on every worker"
            )
