"""Tasks on a Dask cluster that someone else has started."""

import contextlib
import itertools
import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from functools import partial
from typing import Any, NamedTuple

from .. import __version__
from ..dsp.threads import single_threaded_blas
from ..errors import MmgampError, option

log = logging.getLogger(__name__)

CONNECT_SECONDS = 10.0
IN_FLIGHT = 2048  # tasks handed to a cluster at a time


@contextlib.contextmanager
def cluster(address: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError as error:
        raise MmgampError(
            f"{option('scheduler')} needs Dask: pip install distributed, or gr-mmgamp's [dask] "
            "extra"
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
            yield client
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


class _Box:
    """Has Dask pickle a result; its own encoding would turn named tuples into plain ones."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _boxed(function: Callable, task: object) -> _Box:
    with single_threaded_blas():
        return _Box(function(task))


class Unboxing(NamedTuple):
    future: Any

    def done(self) -> bool:
        return self.future.done()

    def result(self) -> Any:
        return self.future.result().content


def submit_to(client: Any, function: Callable, task: object) -> Any:
    # Bound beforehand, or Dask would search tuples and lists for tasks of its own.
    return client.submit(partial(_boxed, function, task), pure=False)


def stream_results(client: Any, call: Callable, tasks: Sequence) -> Iterator[tuple[int, Any]]:
    from distributed import as_completed

    waiting = enumerate(tasks)
    running: dict[str, int] = {}
    finished = as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for index, task in itertools.islice(waiting, count):
            future = submit_to(client, call, task)
            running[future.key] = index
            finished.add(future)

    submit(IN_FLIGHT)
    for future in finished:
        yield running.pop(future.key), future.result().content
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
