"""A run of bytes in a file, or in a member of an archive."""

import os
import shutil
import struct
import tempfile
import weakref
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import MmgampError

_SPARE_BYTES = 2**24  # left free on the disk of temporary files


class _Unpacked:
    """A temporary file that lasts as long as some extent refers to it."""

    def __init__(self) -> None:
        descriptor, name = tempfile.mkstemp(prefix="gr-mmgamp-")
        os.close(descriptor)
        self.path = Path(name)
        weakref.finalize(self, self.path.unlink, missing_ok=True)


@dataclass(frozen=True)
class Extent:
    path: Path
    offset: int
    size: int
    owner: _Unpacked | None = None

    @classmethod
    def whole(cls, path: Path) -> "Extent":
        return cls(path.absolute(), 0, path.stat().st_size)

    def part(self, offset: int, size: int | None = None) -> "Extent":
        """The bytes from `offset` on, `size` of them if there are that many."""
        left = max(self.size - offset, 0)
        size = left if size is None else max(min(size, left), 0)
        return replace(self, offset=self.offset + offset, size=size)

    def read(self, offset: int, size: int) -> np.ndarray:
        """Exactly `size` bytes, as uint8."""
        data = np.empty(size, np.uint8)
        with open(self.path, "rb") as file:
            file.seek(self.offset + offset)
            if file.readinto(data.data) != size:
                raise MmgampError(f"{self.path} shrank while it was read; is it being rewritten?")
        return data

    def to_bytes(self) -> bytes:
        return self.read(0, self.size).tobytes()


def zip_member(path: Path, name: str) -> Extent:
    """A stored member where it lies; a compressed one in a temporary file."""
    with zipfile.ZipFile(path) as archive:
        member = archive.getinfo(name)
        if member.compress_type != zipfile.ZIP_STORED:
            with archive.open(member) as file:
                return unpack(file, member.file_size, path)
    whole = Extent.whole(path)
    name_size, extra_size = struct.unpack("<26xHH", whole.part(member.header_offset, 30).to_bytes())
    return whole.part(member.header_offset + 30 + name_size + extra_size, member.file_size)


def unpack(file: Any, size: int, source: Path) -> Extent:
    """Copy a stream that can only be read in order, of at least `size`, to a temporary file."""
    unpacked = _Unpacked()
    room = shutil.disk_usage(unpacked.path).free - _SPARE_BYTES
    with open(unpacked.path, "wb") as copy:
        while max(size, copy.tell()) <= room:
            if not copy.write(file.read(2**20)):
                copy.flush()
                return replace(Extent.whole(unpacked.path), owner=unpacked)
    raise MmgampError(
        f"{source} must be unpacked to a file, and needs more than the {max(room, 0) / 1e9:.1f} GB "
        f"that {tempfile.gettempdir()} has free; set TMPDIR to a larger disk"
    )
