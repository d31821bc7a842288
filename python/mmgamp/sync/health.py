"""Warnings about the receiver itself: clipping, dead channels and bad samples."""

import logging

import numpy as np

from ..errors import name_channels

log = logging.getLogger(__name__)

_FRAMES_TO_JUDGE = 16  # the first so many are looked at, then one in so many
_SAMPLES_JUDGED = 4096  # of a frame, at least; enough for a pile at `_CLIPPED_SHARE`
_CLIPPED_SHARE = 0.002  # of I and Q values: a Gaussian cut at 3.1σ, with distortion near −35 dB
_LEAST_PILE = 8  # equal extremes; chance gives a finely quantised signal two or three
_LEAST_LEVELS = 5  # distinct values in the fifth of the range below a rail


class Health:
    """Watches the frames that a search finds, and logs each kind of fault once.

    clip_level  |I| or |Q| at which the samples' type saturates, if known; infinity not to look.
                A converter with fewer bits than the type is known by the pile at its rails.
    """

    def __init__(self, channels: int, clip_level: float | None = None) -> None:
        self.clip_level = clip_level
        self.quiet = False
        self.bad_samples = 0
        self._signal, self._floor = np.zeros(channels), np.zeros(channels)
        self._frames, self._clips = 0, False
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
        """Warn of channels at their rails, in (channels, samples). Its cost is bounded."""
        if "clipping" not in self._said and (message := self.clipping(raw)):
            self.warn("clipping", message)
            self._clips = True

    def clipped_share(self, raw: np.ndarray) -> float:
        """The share of the energy in values at the rails; 0 until clipping has been seen."""
        if not self._clips:
            return 0.0
        squares = np.ascontiguousarray(raw).view(np.float32) ** 2
        at_rail = squares >= 0.99 * squares.max(axis=1, keepdims=True)
        at_rail &= np.count_nonzero(at_rail, axis=1, keepdims=True) > 2
        return float(np.sum(squares, where=at_rail) / (squares.sum() + 1e-30))

    def clipping(self, raw: np.ndarray) -> str:
        if self.clip_level == np.inf or not raw.size:
            return ""
        raw = raw[:, :: max(raw.shape[1] // _SAMPLES_JUDGED, 1)]
        share = _share_at_rails(raw, self.clip_level or np.inf)
        if not (clipped := np.flatnonzero(share > _CLIPPED_SHARE)).size:
            return ""
        return (
            f"{name_channels(clipped)} clipping (up to {share.max():.1%} of a frame's samples); "
            "lower the receive gain"
        )


def _share_at_rails(raw: np.ndarray, clip_level: float) -> np.ndarray:
    """Each channel's share of I and Q values at a rail.

    The four extremes are taken apart, since rails differ: −2048 and 2047, or any two floats once
    integers have been scaled and their offset removed.
    """
    sides = np.stack([raw.real, raw.imag, -raw.real, -raw.imag], axis=1)
    rails = sides.max(axis=2)
    counts = np.count_nonzero(sides == rails[..., None], axis=2)
    if (full := rails >= 0.999 * clip_level).any():
        counts[full] = np.count_nonzero(sides[full] >= 0.999 * clip_level, axis=1)
    suspect = counts.sum(axis=1) > max(_LEAST_PILE, 2 * _CLIPPED_SHARE * raw.shape[1])
    for channel in np.flatnonzero(suspect):
        full[channel] |= _is_pile(sides[channel], rails[channel])
    return np.sum(counts * full, axis=1) / (2 * raw.shape[1])


def _is_pile(sides: np.ndarray, rails: np.ndarray) -> bool:
    """Whether more values sit at the extremes than the tail below them could put there.

    A Gaussian cut at cσ has 50/c² times as many values at the rail as in the 2% below it, so over
    twice as many wherever clipping matters. A noiseless or coarsely quantised signal repeats its
    extremes too, but has few levels below them.
    """
    sides, rails = sides[rails > 0], rails[rails > 0, None]
    below = sides[(sides > 0.8 * rails) & (sides < rails)]
    if len(np.unique(below)) < _LEAST_LEVELS:
        return False
    next_level = np.where(sides < rails, sides, -np.inf).max(axis=1, keepdims=True)
    at_rail = np.count_nonzero(sides == rails)
    near = np.count_nonzero(sides >= np.minimum(0.98 * rails, next_level)) - at_rail
    return bool(at_rail > 2 * near)
