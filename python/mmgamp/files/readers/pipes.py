"""Standard input and named pipes: bare samples, interleaved, read once as they come."""

import contextlib
import io
import logging
import os
import stat
import sys
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import MmgampError, option
from ..containers import HEAD_BYTES, identify_head
from .base import ENDLESS, Recording, Request, Storage, counted
from .extent import Extent, unpack
from .packed import SAMPLE_TYPES
from .raw import type_from_ending

logger = logging.getLogger(__name__)

STANDARD_INPUT = Path("-")
_KEPT_BYTES = 2**24  # of the start, which can be read again: 2²⁰ values of the widest type
_AHEAD_BYTES = 2**24  # read early, so that a radio need not wait while a piece is worked on
_BLOCK_BYTES = 2**20  # the largest pipe that Linux grants by default


def is_pipe(path: Path) -> bool:
    return path == STANDARD_INPUT or path.is_fifo()


class Pipe:
    """Bytes by their offset. A thread fetches them, as one writer may feed several pipes."""

    def __init__(self, path: Path) -> None:
        self.name = "standard input" if path == STANDARD_INPUT else str(path)
        if path == STANDARD_INPUT and os.isatty(0):
            raise MmgampError("standard input is the keyboard; pipe samples in, or name a file")
        self._path, self._changed = path, threading.Condition()
        self._buffer, self._start = bytearray(), b""
        self._first = self._wanted = self._next = 0  # offsets: of the buffer, asked for, of `read`
        self._ended = False
        self._error: OSError | None = None
        threading.Thread(target=self._fetch, name=f"read {self.name}", daemon=True).start()

    def wait(self, end: int, seconds: float | None = None) -> bool:
        """Whether the bytes before `end`, or the end of the stream, came in time."""
        with self._changed:
            self._wanted = max(self._wanted, end)
            self._changed.notify_all()
            return self._changed.wait_for(lambda: self._ended or self._arrived() >= end, seconds)

    def take(self, offset: int, size: int) -> bytearray:
        """`size` bytes, or fewer at the end. Those before them are forgotten, but for the start."""
        with self._changed:
            if offset < self._first:
                if offset + size > len(self._start):
                    raise MmgampError(f"{self.name} is a pipe, read only once; save it to a file")
                return bytearray(self._start[offset : offset + size])
            while offset > _KEPT_BYTES and self._first < offset and self._forget(offset):
                pass
            self.wait(offset + size)
            if self._error and self._arrived() < offset + size:
                raise MmgampError(f"{self.name} could not be read: {self._error.strerror}")
            return self._buffer[offset - self._first : offset - self._first + size]

    def read(self, size: int) -> bytes:
        """As a file's."""
        data = bytes(self.take(self._next, size))
        self._next += len(data)
        return data

    def start_as_file(self) -> list[Extent]:
        """What has come of the start, for trying other readings."""
        with self._changed:
            data = self._start or bytes(self._buffer[:_KEPT_BYTES])
        return [unpack(io.BytesIO(data), len(data), Path(self.name))]

    def _arrived(self) -> int:
        return self._first + len(self._buffer)

    def _forget(self, offset: int) -> int:
        """Drop some of the bytes before `offset`; how many."""
        self.wait(min(offset, self._first + _KEPT_BYTES))
        self._start = self._start or bytes(self._buffer[:_KEPT_BYTES])
        count = min(offset - self._first, len(self._buffer))
        del self._buffer[:count]
        self._first += count
        return count

    def _fetch(self) -> None:
        try:
            source = 0 if self._path == STANDARD_INPUT else self._path
            with open(source, "rb", buffering=0, closefd=source != 0) as file:
                _enlarge(file.fileno())
                while block := file.read(_BLOCK_BYTES):
                    with self._changed:
                        self._buffer += block
                        self._changed.notify_all()
                        self._changed.wait_for(
                            lambda: self._arrived() < self._wanted + _AHEAD_BYTES
                        )
        except OSError as error:
            self._error = error
        with self._changed:
            self._ended = True
            self._changed.notify_all()


def needs_file(pipe: Pipe, request: Request) -> bool:
    """Whether it brings a container or planar channels, which cannot be read in order."""
    head = bytes(pipe.take(0, HEAD_BYTES))
    if not head:
        raise MmgampError(f"{pipe.name} is empty; check that the program that feeds it ran")
    return request.layout == "planar" or identify_head(head) is not None


def read(pipe: Pipe, request: Request) -> Recording:
    name = request.format or type_from_ending(Path(pipe.name))
    if not name:
        raise MmgampError(
            f"{pipe.name} is a pipe, whose samples do not state their type; give "
            f"{option('format')}, one of {', '.join(SAMPLE_TYPES)}"
        )
    sample_type, channels = SAMPLE_TYPES[name], request.channels or 1
    stride = channels * sample_type.size

    def fetch(start: int, count: int) -> np.ndarray:
        data = pipe.take(start * stride, count * stride)
        whole, spare = divmod(len(data), stride)
        if spare:
            logger.warning(
                "%s ends within a sample; ignoring %s", pipe.name, counted(spare, "byte")
            )
        parts = np.frombuffer(data, sample_type.part, 2 * channels * whole)
        return sample_type.decode(parts).reshape(whole, channels).T

    recording = Recording("pipe", name, (pipe.name,), (), channels, ENDLESS, fetch)
    return replace(
        recording,
        clip_level=sample_type.clip_level,
        seekable=False,
        wait=lambda end, seconds: pipe.wait(end * stride, seconds),
        storage=(Storage(Path(pipe.name), pipe.start_as_file, sample_type, channels),),
        doubts=(f"{pipe.name} was read as {counted(channels, 'channel')} of {name}",),
    )


def _enlarge(descriptor: int) -> None:
    """Each read waits up to 5 ms for the interpreter's lock, so 64 KiB a time would be slow."""
    if sys.platform == "linux" and stat.S_ISFIFO(os.fstat(descriptor).st_mode):
        import fcntl

        with contextlib.suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _BLOCK_BYTES)
