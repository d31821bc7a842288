"""SigMF recordings, collections and archives.

The sigmf library maps the whole dataset and takes only strict UTF-8, so the samples are read here.
"""

import tarfile
import zipfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path, PurePosixPath

from ...errors import MmgampError
from ..inputs import check_input
from ..text import MAX_TEXT_BYTES, parse_json
from .base import Recording, Request
from .extent import Extent, unpack, zip_member
from .packed import packed_recording
from .sigmf_metadata import Metadata
from .stack import numeric_order, stack

_META, _DATA, _COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")

Locate = Callable[[Path], Extent]


def claim(path: Path) -> Path | None:
    if path.name.endswith((_META, _COLLECTION, *_ARCHIVES)):
        return path
    meta = path.with_suffix(_META)
    if meta.is_file() and (path.suffix == _DATA or not path.with_suffix(_DATA).exists()):
        return meta
    return None


def read(path: Path, request: Request) -> Recording:
    if path.name.endswith(_ARCHIVES):
        return replace(_read_archive(path, request), files=(path,))
    opener = _read_collection if path.suffix == _COLLECTION else _read_recording
    return opener(path, lambda name: Extent.whole(check_input(name)), request)


def _json(path: Path, locate: Locate) -> dict:
    stored = locate(path)
    if stored.size > MAX_TEXT_BYTES:
        raise MmgampError(f"{path} is over {MAX_TEXT_BYTES >> 20} MiB; remove its annotations")
    return parse_json(stored.to_bytes(), str(path))


def _read_recording(path: Path, locate: Locate, request: Request) -> Recording:
    metadata = Metadata(_json(path, locate), path)
    data_path = path.with_name(metadata.dataset) if metadata.dataset else path.with_suffix(_DATA)
    pieces = metadata.pieces(locate(data_path))
    recording = packed_recording("SigMF", path, pieces, metadata.sample_type, metadata.channels)
    sample_rate = metadata.sample_rate or request.sample_rate
    gaps, times = metadata.timeline(sample_rate)
    return replace(
        recording, files=(path, data_path), sample_rate=sample_rate, gaps=gaps, times=times
    )


def _read_collection(path: Path, locate: Locate, request: Request) -> Recording:
    """Its streams are the channels, in the order listed."""
    streams = _json(path, locate).get("collection", {}).get("core:streams")
    if not streams:
        raise MmgampError(f'{path} lists no "core:streams"; name the .sigmf-meta files instead')
    names = [stream["name"] if isinstance(stream, dict) else stream[0] for stream in streams]
    metas = [path.parent / (name.removesuffix(_META) + _META) for name in names]
    recording = stack([_read_recording(meta, locate, request) for meta in metas])
    return replace(recording, files=(path, *recording.files))


def _read_archive(path: Path, request: Request) -> Recording:
    members = _zip_members(path) if path.suffix == ".zip" else _tar_members(path)
    by_name = {path / PurePosixPath(name).name: extent for name, extent in members.items()}
    metas = [name for name in by_name if name.suffix == _META]
    if not metas or len(metas) != sum(name.endswith(_META) for name in members):
        raise MmgampError(f"{path} holds no {_META} file, or two of one name; unpack it and look")

    def locate(name: Path) -> Extent:
        if path / name.name not in by_name:
            raise MmgampError(f"{path} lacks {name.name}; ask for the whole archive")
        return by_name[path / name.name]

    for name in by_name:
        if name.suffix == _COLLECTION:
            return _read_collection(name, locate, request)
    return stack([_read_recording(meta, locate, request) for meta in numeric_order(metas)])


def _zip_members(path: Path) -> dict[str, Extent]:
    with zipfile.ZipFile(path) as archive:
        return {name: zip_member(path, name) for name in archive.namelist()}


def _tar_members(path: Path) -> dict[str, Extent]:
    members = {}
    with tarfile.open(path, "r:" if path.suffix == ".sigmf" else "r:*") as archive:
        for member in archive:
            # macOS adds a "._" twin of each file.
            if not member.isfile() or PurePosixPath(member.name).name.startswith("._"):
                continue
            if path.suffix == ".sigmf" and not member.issparse():
                members[member.name] = Extent.whole(path).part(member.offset_data, member.size)
            elif file := archive.extractfile(member):
                members[member.name] = unpack(file, member.size, path)
    return members
