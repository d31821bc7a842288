"""What a receiver says of itself while it runs: lock, level, counts, and why it hears nothing."""

from __future__ import annotations

import logging
import time

import numpy as np

from ...sync.detector import FrameDetector
from .base import Block
from .pdu import status_message
from .rejections import Rejections

log = logging.getLogger(__name__)

INTERVAL = 1.0  # seconds between messages
PATIENCE = 2.0  # seconds without a frame before the lock counts as lost, and the cause is sought
_DIAGNOSIS_SHARE = 0.05  # of the time; it searches an excerpt under ten hypotheses


class Status:
    """Call `update` whenever samples have come. `suspicion` is a cause that is known beforehand."""

    def __init__(self, block: Block, detector: FrameDetector, rejections: Rejections) -> None:
        self._publish, self._name = block.publish, block.name()
        self._detector, self._rejections = detector, rejections
        self.suspicion = self._reason = ""
        self._frames = self._rejected = 0
        self.begin()

    def begin(self) -> None:
        self._locked = False
        self._last_frame: float | None = None
        self._next_message = self._next_diagnosis = 0.0

    def explain(self, rejection: str) -> str:
        return self.suspicion or rejection or self._detector.explain_silence()

    def update(self, frames: int, skipped: int, final: bool = False) -> None:
        now, was_locked = time.monotonic(), self._locked
        if self._last_frame is None:
            self._last_frame, self._next_message = now, now + INTERVAL
        if frames > self._frames:
            self._locked, self._last_frame, self._reason = True, now, ""
            self._frames, self._rejected = frames, self._rejections.count
        elif now - self._last_frame > PATIENCE and not final:
            self._locked = False
            self._diagnose(now, was_locked)
        if final or now >= self._next_message or self._locked != was_locked:
            self._next_message = now + INTERVAL
            levels = 10 * np.log10(self._detector.take_levels() + 1e-20)
            counts = frames, self._rejections.count, skipped
            self._publish("status", status_message(self._locked, levels, *counts, self._reason))

    def _diagnose(self, now: float, just_lost: bool) -> None:
        if just_lost:  # the excerpt must be of the silence, not of the frames before it
            self._reason, self._next_diagnosis = "the frames have stopped", now + INTERVAL
        elif now < self._next_diagnosis:
            return
        else:
            rejected, self._rejected = (
                self._rejections.count > self._rejected,
                self._rejections.count,
            )
            reason = self.explain(self._rejections.last_reason if rejected else "")
            if reason != self._reason:
                log.warning("%s: no frames: %s", self._name, reason)
            spent = time.monotonic() - now
            self._reason, self._next_diagnosis = (
                reason,
                now + max(PATIENCE, spent / _DIAGNOSIS_SHARE),
            )
        self._detector.listen_afresh()
