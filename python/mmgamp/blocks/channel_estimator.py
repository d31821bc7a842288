"""The channel_estimator block."""

from __future__ import annotations

import logging
import time
from collections import deque

import numpy as np
import pmt

from ..calibration.channel_gains import calibration_of
from ..errors import MmgampError, require_choice, require_count
from ..estimators.estimator import METHODS
from ..estimators.result import Estimate
from ..model.frame import Frame
from ..model.link import Link
from ..sync.frame_check import FrameRejected
from .dft_combiner import receive_basis
from .support import pdu
from .support.calibrations import GivenCalibrations, load_calibrations
from .support.frames import (
    DOMAINS,
    FRAME,
    TRUTH,
    CutFrame,
    FrameCutter,
    check_format,
    link_id,
    rx_channels,
)
from .support.rejections import Rejections
from .support.stream import NO_PORTS, Ports, StreamBlock, Tag
from .support.wire import from_pmt
from .support.worker import Estimators, Job
from .support.worker_pool import WorkerPool

log = logging.getLogger(__name__)

MAX_WORKERS = 64
LIVE_WAIT_SECONDS = 0.1  # a live frame that no worker has taken by then is skipped
_POLL_SECONDS = 0.002
_JOBS_PER_WORKER = 8  # evens out quick and slow frames


class channel_estimator(StreamBlock):
    """Publishes a ``csi`` PDU for each tagged frame of symbols, or says why not on ``rejected``.

    track: start each estimate from the last one.
    workers: processes that share the frames; results keep their order.
    live: never hold the stream up; skip whole frames instead, and count them.
    domain: "beam" after a dft_combiner. The estimate is of the antenna-domain H either way.
    calibration: files from ``gr-mmgamp calibrate``, whose gains and phases are undone.
    """

    def __init__(
        self,
        link: Link,
        method: str = "auto",
        track: bool = False,
        workers: int = 1,
        live: bool = False,
        domain: str = "antenna",
        calibration: GivenCalibrations = None,
    ) -> None:
        source = Ports(rx_channels(link))
        super().__init__("channel_estimator", source, NO_PORTS, outputs=["csi", "rejected"])
        self.link, self.live = link, bool(live)
        self.set_method(method)
        self.workers = require_count("workers", workers, 1, MAX_WORKERS)
        self.estimated = self.skipped = 0
        self._rejections = Rejections(self)
        layout = Frame(link)
        self._format = {
            "link": link_id(layout),
            "domain": require_choice("domain", domain, DOMAINS),
            "sps": 1,
        }
        self._basis = receive_basis(link).astype(np.complex64) if domain == "beam" else None
        # The payload is not waited for: it may be waiting for this estimate.
        self._cutter = FrameCutter(layout.length, layout.payload_slice.start)
        self._queue: deque[tuple[float, CutFrame]] = deque()
        self._held = 0
        calibrations = load_calibrations(calibration)
        if calibration_of("rx", calibrations):
            self._format["calibrated"] = False
        self._settings = link, method, bool(track), calibrations
        self._estimate = Estimators(*self._settings)
        self._pool: WorkerPool | None = None
        self.begin()

    @property
    def rejected(self) -> int:
        return self._rejections.count

    def set_method(self, method: str) -> None:
        """Use another method from the next frame on."""
        self.method = require_choice("method", method, METHODS)

    def begin(self) -> None:
        if self._pool is None and (self.live or self.workers > 1):
            depth = 2 if self.live else _JOBS_PER_WORKER
            self._pool = WorkerPool(self.workers, depth, *self._settings)
        self._held, self._cutter.partial = 0, None
        self._queue.clear()

    def finish(self) -> None:
        if self._pool is not None:
            self._pool.close()
            self._pool = None
        if self.skipped:
            total = self.skipped + self.estimated + self.rejected
            log.warning("channel_estimator: skipped %d of %d frames", self.skipped, total)
        if self.rejected and not self.estimated:
            raise MmgampError(f"every frame was rejected: {self._rejections.last_reason}")

    def process(self, samples: np.ndarray, tags: list[Tag]) -> int:
        held, count = self._held, samples.shape[1]
        fresh = [tag._replace(column=tag.column - held) for tag in tags if tag.column >= held]
        check_format(fresh, **self._format)
        frames = self._cutter.push(samples[:, held:], fresh)
        if self._pool is None:
            for frame in frames:
                self._report(frame, self._estimate(self._job(frame)))
            return count
        self._queue.extend((time.monotonic(), frame) for frame in frames)
        self._share_out(self._pool, idle=count == held)
        # A sink ends with its input, so one item stays unread while results are due.
        self._held = int(bool(self._queue or len(self._pool)))
        return count - self._held

    def _share_out(self, pool: WorkerPool, idle: bool) -> None:
        """Collect results and hand out frames; only a live block leaves frames in the queue."""
        timeout = _POLL_SECONDS if idle else 0.0
        while True:
            if self.live and self.congested("csi"):
                time.sleep(timeout)
            else:
                for frame, result in pool.results(timeout):
                    self._report(frame, result)
            if self.live:
                self._skip_stale()
            while self._queue and not pool.full:
                frame = self._queue.popleft()[1]
                pool.submit(frame, self._job(frame))
            if self.live or not self._queue:
                return
            timeout = 1.0

    def _skip_stale(self) -> None:
        oldest = time.monotonic() - LIVE_WAIT_SECONDS
        while self._queue and self._queue[0][0] < oldest:
            self._queue.popleft()
            if not self.skipped:
                log.warning(
                    "channel_estimator: cannot keep up, and skips frames: for all of them use "
                    "more workers, tracking or a quicker method"
                )
            self.skipped += 1

    def _job(self, frame: CutFrame) -> Job:
        samples = frame.samples if self._basis is None else self._basis @ frame.samples
        residual_cfo = (
            self._frame_fields(frame).get("residual_cfo", 0.0) if self.link.adc_bits else 0
        )
        return Job(samples, self.method, residual_cfo)

    def _frame_fields(self, frame: CutFrame) -> pdu.Fields:
        note = frame.tagged(FRAME)
        return {} if note is None or pmt.is_null(note) else from_pmt(note)

    def _report(self, frame: CutFrame, result: Estimate | FrameRejected) -> None:
        if isinstance(result, FrameRejected):
            offset = self._frame_fields(frame).get("offset", frame.offset)
            self._rejections.add(offset, str(result), frame.number)
            return
        fields = pdu.fields_of(result)
        fields.update(frame=frame.number, offset=frame.offset)
        fields.update(rx_array=self.link.rx_array, tx_array=self.link.tx_array)
        self.estimated += 1
        message = pdu.extend(pdu.encode(fields), {}, frame.tagged(FRAME), frame.tagged(TRUTH))
        if self.live:
            earlier = self._frame_fields(frame).get("skipped", 0)
            message = pdu.extend(message, {"skipped": earlier + self.skipped})
        self.publish("csi", message)
