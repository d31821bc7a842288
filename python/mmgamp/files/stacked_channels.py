"""Notices channels that were stored one after another and are being read as one."""

import logging
from array import array

import numpy as np

from ..errors import MmgampError, option
from .readers.base import MAX_CHANNELS, Recording

logger = logging.getLogger(__name__)

_SAME_START = 8  # samples by which one frame's start may differ between antennas
_MOST = 0.75  # of the frames, or of the joins, that must agree; the others may be lost or faded
_JUMP = 10  # times the change in H that nine in ten frames stay within
_LEAST_JUMP = 0.005  # of H's energy: 0.9 dB or 6°


class StackedChannelCheck:
    """Watches the frames of a bare file, whose bytes alone cannot show this.

    If the file is N antennas in turn, its N equal parts have their frames at the same places, and
    where two parts join, either the frames' spacing breaks or H jumps.
    """

    def __init__(self, recording: Recording) -> None:
        stored = recording.storage[0] if len(recording.storage) == 1 else None
        self._watching = bool(
            stored and recording.seekable and (stored.count_assumed or stored.planar)
        )
        self._recording = recording
        self._starts, self._likeness = array("q"), array("d")
        self._last: np.ndarray | None = None

    def add(self, start: int, H: np.ndarray) -> None:
        """Take each frame's first sample and estimate, in order."""
        if not self._watching:
            return
        if self._last is not None:
            energy = np.vdot(H, H).real + np.vdot(self._last, self._last).real
            likeness = 2 * np.vdot(self._last, H) / max(energy, np.finfo(float).tiny)
            self._likeness.extend((likeness.real, likeness.imag))
        self._starts.append(int(start))
        self._last = H

    def finish(self) -> None:
        """Raise if the frames show it; only warn if the user gave the number of channels."""
        if len(self._starts) < 2:
            return
        recording, starts = self._recording, np.array(self._starts)
        likeness = np.array(self._likeness).view(complex)
        for parts in range(min(2 * len(starts), MAX_CHANNELS // recording.channels), 1, -1):
            length, spare = divmod(recording.length, parts)
            if spare or not _repeats(starts, length, parts):
                continue
            joins = np.diff(starts // length) > 0
            if joins.all():  # a frame a part: a fast fade looks the same
                stacked, certain = np.median(1 - abs(likeness)) > _JUMP * _LEAST_JUMP, False
            else:
                stacked = _breaks(starts, joins) or _jumps(starts, joins, likeness)
                certain = recording.storage[0].count_assumed
            if stacked:
                return self._report(parts, certain)

    def _report(self, parts: int, certain: bool) -> None:
        total = parts * self._recording.channels
        message = (
            f"{self._recording.names[0]} seems to hold {total} channels one after another, as its "
            f"frames come {parts} times over; give {option('rx', total)} "
            f"{option('layout', 'planar')}"
        )
        if certain:
            raise MmgampError(f"{message}, or {option('rx', 1)} if it is one antenna's")
        logger.warning("%s", message)


def _repeats(starts: np.ndarray, length: int, parts: int) -> bool:
    """Whether at least half the parts have frames, and those at the same places."""
    part, offsets = np.divmod(starts, length)
    counts = np.bincount(part.clip(0))
    if np.count_nonzero(counts) < max(parts / 2, 2):
        return False
    fullest = part == np.argmax(counts)
    places, others = offsets[fullest], offsets[~fullest]
    nearest = places[np.searchsorted(places, others - _SAME_START).clip(max=len(places) - 1)]
    return bool(np.mean(abs(nearest - others) <= _SAME_START) >= _MOST)


def _breaks(starts: np.ndarray, joins: np.ndarray) -> bool:
    """Whether the frames are evenly spaced within the parts, but not across the joins."""
    spacings = np.diff(starts)
    period = np.median(spacings[~joins])
    uneven = abs((spacings + period / 2) % period - period / 2) > _SAME_START  # some may be lost
    return bool(np.mean(uneven[joins]) >= _MOST and np.mean(~uneven[~joins]) >= _MOST)


def _jumps(starts: np.ndarray, joins: np.ndarray, likeness: np.ndarray) -> bool:
    """Whether H changes far more at the joins, with or without its steady turn of phase."""
    spacings = np.diff(starts)
    turns = np.angle(likeness[~joins].sum()) * np.round(spacings / np.median(spacings[~joins]))
    for change in (1 - abs(likeness), 1 - (likeness * np.exp(-1j * turns)).real):
        usual = np.quantile(change[~joins], 0.9)
        if np.mean(change[joins] > max(_JUMP * usual, _LEAST_JUMP)) >= _MOST:
            return True
    return False
