"""Estimates a block's frames, here or in workers, and publishes each result."""

from __future__ import annotations

import logging
import time
from collections import deque

from ...calibration.channel_gains import Calibration
from ...errors import MmgampError, option, require_choice, require_count
from ...estimators.estimator import METHODS
from ...model.link import Link
from ...sync.detections import FrameRejected
from . import pdu
from .base import Block
from .frame_finder import Found
from .frames import TRUTH
from .rejections import Rejections
from .worker import Estimators, Job, Result
from .worker_pool import WorkerPool

log = logging.getLogger(__name__)

MAX_WORKERS = 64
MAX_HORIZON = 4096  # frames
LIVE_WAIT_SECONDS = 0.1  # a live frame that no worker has taken by then is skipped
_POLL_SECONDS = 0.002
_JOBS_PER_WORKER = 8  # evens out quick and slow frames
_BATCH_ENTRIES = 512  # of H, over a job's frames: small matrices share the cost of a call
_FEW_ENTRIES = 16  # up to 4×4, a batch of frames costs little more than one
_SHARE = 0.2  # of the time: once estimating takes more, such frames wait for others
_HOLD_SECONDS = 0.02  # at most


class FrameEstimation:
    """The arguments are those of channel_estimator. Results go out on the `block`'s `csi` port."""

    def __init__(
        self,
        block: Block,
        rejections: Rejections,
        link: Link,
        method: str,
        track: bool,
        workers: int,
        live: bool,
        calibrations: list[Calibration],
        predict: int,
    ) -> None:
        self._publish, self._congested, self._name = block.publish, block.congested, block.name()
        self._rejections, self._link, self._live = rejections, link, bool(live)
        self.set_method(method)
        self.workers = require_count("workers", workers, 1, MAX_WORKERS)
        self._predict = require_count("predict", predict, 0, MAX_HORIZON)
        if self._predict and not track:
            raise MmgampError(f"{option('predict')} needs {option('track', True)}")
        self.estimated = self.skipped = self._failed = 0
        self.sample_rate: float | None = None
        # A tracker takes frames one by one, and in each worker the same ones on every run.
        entries = link.tx * (link.rx or 1)
        self._batch = max(_BATCH_ENTRIES // entries, 1) if not track else 1
        self._worth_holding = entries <= _FEW_ENTRIES and not track and not link.delay_spread
        self._next_call = 0.0
        self._queue: deque[tuple[float, Found]] = deque()
        self._settings = link, method, bool(track), calibrations, self._predict
        self._estimate = Estimators(*self._settings)
        self.pool: WorkerPool | None = None

    @property
    def busy(self) -> bool:
        """Whether results are still to come."""
        return bool(self._queue or (self.pool is not None and len(self.pool)))

    def set_method(self, method: str) -> None:
        self.method = require_choice("method", method, METHODS)

    def begin(self) -> None:
        if self.pool is None and (self._live or self.workers > 1):
            depth = 2 if self._live else _JOBS_PER_WORKER
            self.pool = WorkerPool(self.workers, depth, *self._settings)
        self._queue.clear()

    def finish(self) -> None:
        if self.pool is not None:
            self.pool.close()
            self.pool = None
        if self.skipped:
            total = self.skipped + self.estimated + self._failed
            log.warning("%s: skipped %d of %d frames", self._name, self.skipped, total)
        if self._failed and not self.estimated:
            raise MmgampError(f"every frame was rejected: {self._rejections.last_reason}")

    def take(self, found: list[Found], idle: bool = False, may_hold: bool = False) -> None:
        """Estimate these frames or hand them out.

        idle: wait a moment for a result. may_hold: small frames may wait to share a later call.
        """
        now = time.monotonic()
        self._queue.extend((now, each) for each in found)
        if self.pool is not None:
            self._share_out(self.pool, _POLL_SECONDS if idle else 0.0)
        elif may_hold and self._worth_holding and now < self._next_call:
            if idle:
                time.sleep(_POLL_SECONDS)
        elif self._queue:
            while self._queue:
                batch = self._next_batch()
                self._report(batch, self._estimate(self._job(batch)))
            self._next_call = now + min((time.monotonic() - now) / _SHARE, _HOLD_SECONDS)

    def _next_batch(self) -> list[Found]:
        return [self._queue.popleft()[1] for _ in range(min(self._batch, len(self._queue)))]

    def _share_out(self, pool: WorkerPool, timeout: float) -> None:
        """Collect results and hand out frames; only a live block leaves frames in the queue."""
        while True:
            if self._live and self._congested("csi"):
                time.sleep(timeout)
            else:
                for batch, results in pool.results(timeout):
                    self._report(batch, results)
            if self._live:
                self._skip_stale()
            while self._queue and not pool.full:
                batch = self._next_batch()
                pool.submit(batch, self._job(batch))
            if self._live or not self._queue:
                return
            timeout = 1.0

    def _skip_stale(self) -> None:
        oldest = time.monotonic() - LIVE_WAIT_SECONDS
        while self._queue and self._queue[0][0] < oldest:
            self._queue.popleft()
            self._skip(1)

    def _skip(self, count: int) -> None:
        if not self.skipped:
            log.warning(
                "%s: cannot keep up, and skips frames: for all of them use more workers, a "
                "longer payload or a quicker method",
                self._name,
            )
        self.skipped += count

    def _job(self, batch: list[Found]) -> Job:
        seconds = LIVE_WAIT_SECONDS if self._live else None
        return Job([found.frame for found in batch], self.method, seconds)

    def _report(self, batch: list[Found], results: list[Result]) -> None:
        for (frame, fields, tags), (outcome, predicted) in zip(batch, results, strict=False):
            if isinstance(outcome, FrameRejected):
                self._failed += 1
                self._rejections.add(frame.start, str(outcome), frame.number)
                continue
            self.estimated += 1
            if self._live:
                fields["skipped"] = (fields.get("skipped") or 0) + self.skipped
            if predicted is not None:
                fields["predict"] = self._predict
            truth = [tag.value for tag in tags if tag.key == TRUTH][:1]
            message = pdu.csi_message(
                outcome,
                self._link,
                fields,
                *truth,
                predicted=predicted,
                sample_rate=self.sample_rate,
            )
            self._publish("csi", message)
        if len(results) < len(batch):
            self._skip(len(batch) - len(results))
