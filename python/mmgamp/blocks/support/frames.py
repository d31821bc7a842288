"""The tags that mark frames, and the cutting of a tagged stream into them."""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pmt

from ...errors import MmgampError, option
from ...model.frame import Frame
from ...model.link import Link
from .stream import Tag
from .wire import Pmt, from_pmt, to_pmt

FRAME = "frame"
TRUTH = "true_channel"
PAYLOAD = "payload"
FORMAT = "stream_format"
DOMAINS = ("antenna", "beam")

_MISMATCH = {
    "link": "its input was made for another link: give every block the same link",
    "domain": "its input is in the {found} domain, not the {wanted} domain: a DFT precoder needs "
    "a framer, and a DFT combiner an estimator, whose domain is 'beam'; the pulse shaper of a "
    "phased array needs 'chain'",
    "calibrated": "its input is calibrated already: use either the array calibration block or "
    "the receiver's calibration file",
    "sps": "its input has {found} items per symbol, not {wanted}: the channel emulator and the "
    "estimator take symbols, and frame_sync takes pulse-shaped samples",
}


def checked_link(link: Any) -> Link:
    """A block's ``link`` argument, refused unless it is a Link."""
    if not isinstance(link, Link):
        raise MmgampError(
            f"link is {link!r}: give an mmgamp.Link, or in GRC the id of a Link block"
        )
    return link


def rx_channels(link: Link) -> int:
    """The width of the link's received stream, which a receiving block must know."""
    channels = checked_link(link).rx_channels
    if channels is None:
        raise MmgampError(f"the link does not say how many antennas receive: set {option('rx')}")
    return channels


def link_id(frame: Frame) -> int:
    """A checksum of what is sent, to tell when two blocks were given different links."""
    return zlib.crc32(frame.symbols().tobytes())


def check_format(tags: list[Tag], **wanted: Any) -> dict[str, Any]:
    """What a format tag among these says; one that contradicts ``wanted`` is refused."""
    found = next((from_pmt(tag.value) for tag in tags if tag.key == FORMAT), None) or {}
    for key in sorted(found.keys() & wanted.keys()):
        if found[key] != wanted[key]:
            raise MmgampError(_MISMATCH[key].format(found=found[key], wanted=wanted[key]))
    return found


def with_format(tags: list[Tag], first: bool, **changes: Any) -> list[Tag]:
    """The tags with a changed format; the ``first`` item of a stream gets one in any case."""
    known = check_format(tags)
    if not known and not first:
        return tags
    others = [tag for tag in tags if tag.key != FORMAT]
    return [Tag(0, FORMAT, to_pmt({**known, **changes})), *others]


@dataclass
class CutFrame:
    """One frame's samples and tags; ``offset`` counts the items that came before it."""

    number: int
    offset: int
    samples: np.ndarray
    tags: list[Tag]
    filled: int = 0

    def tagged(self, key: str) -> Pmt | None:
        """The dict of the frame's tag with that key."""
        values = (tag.value for tag in self.tags if tag.key == key)
        return next((value for value in values if pmt.is_dict(value)), None)


class FrameCutter:
    """Collects the first ``needed`` items after each ``frame`` tag.

    frame_length: the items from one tag to the next at least; a closer tag, or none in the
    first so many, is an error.
    """

    _NUMBER = pmt.intern("frame")

    def __init__(self, frame_length: int, needed: int) -> None:
        self.frame_length, self.needed = frame_length, needed
        self.position = self.count = 0
        self.partial: CutFrame | None = None
        self._last_start = -1  # each channel may bring a tag of its own for the same frame

    def push(self, samples: np.ndarray, tags: list[Tag]) -> list[CutFrame]:
        """The frames that these (channels, n) samples complete."""
        complete: list[CutFrame] = []
        done = 0
        for tag in sorted(tags, key=lambda tag: (tag.column, tag.key != FRAME)):
            if tag.key == FRAME and self.position + tag.column != self._last_start:
                self._fill(samples[:, done : tag.column], complete)
                done = tag.column
                self._open(tag, len(samples))
            if self.partial:
                column = self.position + tag.column - self.partial.offset
                if column < self.needed:
                    self.partial.tags.append(Tag(column, tag.key, tag.value))
        self._fill(samples[:, done:], complete)
        self.position += samples.shape[1]
        if not self.count and self.position >= self.frame_length:
            raise MmgampError(
                f"no 'frame' tag came in the first {self.position} items, so it cannot tell where "
                "frames start: put frame_sync (or a pilot framer) in front of it"
            )
        return complete

    def _open(self, tag: Tag, channels: int) -> None:
        """Start a frame at a tag, numbered as the tag says or else by counting."""
        offset = self._last_start = self.position + tag.column
        if self.partial:
            raise MmgampError(
                f"'frame' tags are {offset - self.partial.offset} items apart, but the link's "
                f"frames have {self.frame_length}: give every block the same link"
            )
        number = self.count
        if pmt.is_dict(tag.value):
            number = pmt.to_long(pmt.dict_ref(tag.value, self._NUMBER, pmt.from_long(number)))
        self.partial = CutFrame(number, offset, np.empty((channels, self.needed), np.complex64), [])
        self.count += 1

    def _fill(self, samples: np.ndarray, complete: list[CutFrame]) -> None:
        """Add samples to the open frame, and move it to ``complete`` once it is full."""
        frame = self.partial
        if frame is None:
            return
        part = samples[:, : self.needed - frame.filled]
        frame.samples[:, frame.filled : frame.filled + part.shape[1]] = part
        frame.filled += part.shape[1]
        if frame.filled == self.needed:
            complete.append(frame)
            self.partial = None
