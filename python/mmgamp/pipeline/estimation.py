"""Estimates batches of detections in order: here, on other cores, or on a Dask cluster.

The batches depend only on the recording, and an estimate only on its batch, so the results are the
same wherever and whenever each batch runs.
"""

import logging
import math
import re
import secrets
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

from ..dsp.threads import single_threaded_blas
from ..estimators.result import Estimate
from ..sync.detections import AlignedFrame, Detection, FrameRejected
from .detection import aligned
from .messages import collected_warnings
from .runner import Pool, check_workers, worker_pool
from .settings import Settings

log = logging.getLogger(__name__)

Outcome = Estimate | FrameRejected

_MEASURED_SECONDS = 0.5  # of estimating, beyond the first batch, before its pace is believed
_WORTH_SECONDS = 5.0  # of estimating still to do: a worker takes one or two to start
_WORTH_SHARE = 0.5  # of the time in estimating; below it, sending the frames costs what is saved
_QUEUED = 2  # batches for each worker, so that none waits and memory stays flat

_worker = threading.local()  # a Dask worker's threads must not share an estimator


@dataclass(frozen=True, eq=False)
class Batch:
    """done: the samples read so far. tuning: a tracker starts afresh when it changes."""

    detections: list[Detection]
    done: int
    tuning: float | None = None


class Estimation:
    """`workers` and `scheduler` are as for `run_tasks`. With neither, workers start only if the
    first batches show that they will save time; `length` is the recording's, if known.
    """

    def __init__(
        self,
        settings: Settings,
        channels: int,
        workers: int | None = 1,
        scheduler: str | None = None,
        length: int | None = None,
    ) -> None:
        workers = None if scheduler and workers == 1 else workers  # Python's default
        self._most, self._scheduler = check_workers(workers, scheduler), scheduler
        self._asked = bool(scheduler) or (workers or 1) > 1
        if settings.track:
            if self._asked:
                log.warning("tracking takes the frames in turn, so it runs in this process alone")
            self._most, self._scheduler, self._asked = 1, None, False
        self._settings, self._channels, self._length = settings, channels, length
        self._task = secrets.token_hex(8), settings, channels
        self._estimator = settings.estimator(channels)
        self._tuning: float | None = None
        self._since: tuple[float, int] | None = None  # the clock and the sample after one batch
        self._seconds = 0.0  # spent estimating since then
        self._warned: set[str] = set()

    def here(self, batch: Batch) -> list[Outcome]:
        """The outcome of each aligned frame."""
        if not (frames := aligned(batch.detections)):
            return []
        if self._settings.track and self._tuning not in (None, batch.tuning):
            self._estimator = self._settings.estimator(self._channels)
        self._tuning, began = batch.tuning, time.monotonic()
        outcomes, warnings = _with_warnings(self._estimator, frames)
        if self._since:
            self._seconds += time.monotonic() - began
        self._since = self._since or (time.monotonic(), batch.done)  # the first one compiles
        return self._passed_on(outcomes, warnings)

    def of(self, batches: Iterable[Batch]) -> Iterator[tuple[Batch, list[Outcome]]]:
        pending: deque[tuple[Batch, Any]] = deque()
        pool: Pool | None = None
        with ExitStack() as stack:
            for batch in batches:
                if pool is None and (count := self._workers_wanted(batch)):
                    pool = stack.enter_context(worker_pool(count, self._scheduler))
                    starting = [pool.submit(_on_worker, (*self._task, [])) for _ in range(count)]
                if pool is None or not (self._asked or starting[0].done()):
                    yield batch, self.here(batch)
                    continue
                frames = aligned(batch.detections)
                task = pool.submit(_on_worker, (*self._task, frames)) if frames else None
                pending.append((batch, task))
                yield from self._finished(pending, _QUEUED * pool.size)
            yield from self._finished(pending, 0)

    def _finished(self, pending: deque, room: int) -> Iterator[tuple[Batch, list[Outcome]]]:
        while pending and (len(pending) > room or not pending[0][1] or pending[0][1].done()):
            batch, task = pending.popleft()
            yield batch, self._passed_on(*task.result()) if task else []

    def _workers_wanted(self, batch: Batch) -> int:
        if self._asked:
            return self._most
        if self._most == 1 or not self._since or self._seconds < _MEASURED_SECONDS:
            return 0
        share = self._seconds / (time.monotonic() - self._since[0])
        left = (self._length or math.inf) - batch.done
        to_do = self._seconds * left / max(batch.done - self._since[1], 1)
        if share < _WORTH_SHARE or to_do < _WORTH_SECONDS:
            return 0
        # One detector feeds share / (1 − share) estimators, and each of them costs memory.
        return min(self._most, math.ceil(1 / max(1 - share, 1 / self._most)))

    def _passed_on(self, outcomes: list[Outcome], warnings: list[str]) -> list[Outcome]:
        for warning in warnings:
            # Each worker gives a warning once, with the figures of its own first frame.
            if (topic := re.sub(r"\d+", "", warning)) not in self._warned:
                self._warned.add(topic)
                log.warning("%s", warning)
        return outcomes


def _with_warnings(estimator: Any, frames: list[AlignedFrame]) -> tuple[list[Outcome], list[str]]:
    warnings: list[str] = []
    with collected_warnings(warnings, alone=True), single_threaded_blas():
        return estimator.from_frames(frames) if frames else [], warnings


def _on_worker(task: tuple) -> tuple[list[Outcome], list[str]]:
    run, settings, channels, frames = task
    if getattr(_worker, "run", None) != run:
        with collected_warnings([], alone=True):  # the first process has given these
            _worker.estimator, _worker.run = settings.estimator(channels), run
    return _with_warnings(_worker.estimator, frames)
