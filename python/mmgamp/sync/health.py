"""Warnings about the receiver itself: clipping, dead channels and bad samples."""

import logging

import numpy as np

from ..errors import name_channels

log = logging.getLogger(__name__)

_FRAMES_TO_JUDGE = 16
_CLIPPED_SHARE = 0.002


class Health:
    """Watches the frames that a search finds, and logs each kind of fault once.

    clip_level  |I| or |Q| at which the converter clips; None to look for a pile at the top,
                and infinity not to look
    """

    def __init__(self, channels: int, clip_level: float | None = None) -> None:
        self.clip_level = clip_level
        self.quiet = False
        self.bad_samples = 0
        self._signal, self._floor = np.zeros(channels), np.zeros(channels)
        self._frames = 0
        self._said: set[str] = set()

    def warn(self, topic: str, message: str) -> None:
        if topic not in self._said and not self.quiet:
            self._said.add(topic)
            log.warning("%s", message)

    def note_bad_samples(self, where: np.ndarray) -> None:
        self.bad_samples += len(where)
        self.warn(
            "bad samples",
            f"sample {where[0]} is NaN, infinite or absurdly large; frames that hold such "
            "samples are rejected",
        )

    def note_frame(self, raw: np.ndarray, signal: np.ndarray, floor: np.ndarray) -> None:
        """Take a frame's raw samples, each channel's matched energy, and noise's share of it."""
        self._frames += 1
        self._signal += signal
        self._floor += floor
        if self._frames <= _FRAMES_TO_JUDGE or self._frames % _FRAMES_TO_JUDGE == 0:
            self.check_clipping(raw)
        if self._frames % _FRAMES_TO_JUDGE == 0:
            self.report()

    def report(self) -> None:
        """Judge the channels by the frames since the last report."""
        live = np.maximum(self._signal - self._floor, 0)
        typical = np.sort(live)[len(live) // 2]
        only_noise = (live < 2 * self._floor) & (typical > 30 * self._floor)
        if (dead := np.flatnonzero(only_noise | (live < 1e-3 * typical))).size:
            self.warn(
                "channel",
                f"{name_channels(dead)} dead or in a deep fade: the others receive the frames, "
                "so check the cable, antenna and gain there",
            )
        self._signal[:], self._floor[:] = 0, 0

    def check_clipping(self, raw: np.ndarray) -> None:
        if "clipping" in self._said:
            return
        parts = abs(np.ascontiguousarray(raw).view(np.float32))
        if self.clip_level is not None:
            share = np.mean(parts >= 0.999 * self.clip_level, axis=1)
        else:
            share = _piled_share(parts)
        if (clipped := np.flatnonzero(share > _CLIPPED_SHARE)).size:
            self.warn(
                "clipping",
                f"{name_channels(clipped)} clipping (up to {share.max():.1%} of a frame's "
                "samples); lower the receive gain",
            )


def _piled_share(parts: np.ndarray) -> np.ndarray:
    """The share of each row at its own maximum, if that is more than an unclipped tail holds."""
    top = parts.max(axis=1, keepdims=True)
    at_top = np.sum(parts == top, axis=1)
    near_top = np.sum(parts > 0.98 * top, axis=1) - at_top
    below = np.sum(parts > 0.8 * top, axis=1) - at_top
    # A noiseless or coarsely quantised signal repeats its maximum too, but has gaps below it.
    piled = (
        (at_top > 8) & (at_top > 2 * near_top) & (below > 4) & (np.mean(parts == 0, axis=1) < 0.02)
    )
    return np.where(piled, at_top / parts.shape[1], 0)
