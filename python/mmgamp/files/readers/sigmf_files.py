"""SigMF recordings, collections and archives.

The sigmf library maps the whole dataset, takes only strict UTF-8 and lower-case endings, cuts times
to microseconds and reads one recording of an archive, so these are read here.
"""

import tarfile
import zipfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path, PurePosixPath

from ...errors import MmgampError
from ..containers import HEAD_BYTES, identify, identify_head, member_endings
from ..inputs import any_case, check_input
from ..text import MAX_TEXT_BYTES, parse_json
from .base import Recording, Request
from .extent import Extent, unpack, zip_member
from .order import channel_order, natural_key
from .packed import chosen_type, labelled_recording
from .sigmf_metadata import Metadata, check_extensions
from .stack import stack
from .timeline import follow

_META, _DATA, _COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")

Locate = Callable[[Path], Extent]


def claim(path: Path) -> Path | None:
    if path.name.lower().endswith((_META, _COLLECTION, *_ARCHIVES)):
        return path
    meta, data = (any_case(path.with_suffix(ending)) for ending in (_META, _DATA))
    if meta.is_file() and path.suffix.lower() == _DATA:
        return meta
    kind = identify(path)
    if meta.is_file() and not data.exists() and kind in (None, "wav", "blue"):
        return meta
    return path if kind == "tar" or (kind == "zip" and _META in member_endings(path)) else None


def read(path: Path, request: Request) -> Recording:
    opener = {_META: _read_recording, _COLLECTION: _read_collection}.get(path.suffix.lower())
    if opener:
        return opener(path, lambda name: Extent.whole(check_input(any_case(name))), request)
    return replace(_read_archive(path, request), files=(path,))


def _json(path: Path, locate: Locate) -> dict:
    stored = locate(path)
    if stored.size > MAX_TEXT_BYTES:
        raise MmgampError(f"{path} is over {MAX_TEXT_BYTES >> 20} MiB; remove its annotations")
    return parse_json(stored.to_bytes(), str(path))


def _read_recording(path: Path, locate: Locate, request: Request) -> Recording:
    metadata = Metadata(_json(path, locate), path)
    data_path = path.with_name(metadata.dataset) if metadata.dataset else path.with_suffix(_DATA)
    recording = from_metadata("SigMF", path, metadata, locate(data_path), request)
    return replace(recording, files=(path, any_case(data_path)))


def from_metadata(
    kind: str, path: Path, metadata: Metadata, data: Extent, request: Request
) -> Recording:
    stated, channels = metadata.sample_type, metadata.channels
    pieces = metadata.pieces(data, channels * chosen_type(stated, request).size)
    if container := identify_head(pieces[0].part(0, HEAD_BYTES).to_bytes()):
        raise MmgampError(
            f"{path} describes bare samples, but its dataset starts as a {container} file; name "
            "that file under its own ending, or give its header's size as core:header_bytes"
        )
    recording = labelled_recording(kind, path, pieces, stated, channels, request)
    sample_rate = metadata.sample_rate or request.sample_rate
    timeline = follow(metadata.stamps, sample_rate)._asdict()
    return replace(recording, sample_rate=sample_rate, tunings=metadata.tunings, **timeline)


def _read_collection(path: Path, locate: Locate, request: Request) -> Recording:
    """Its streams are the channels, in the order listed."""
    fields = _json(path, locate).get("collection")
    streams = fields.get("core:streams") if isinstance(fields, dict) else None
    if not (streams and isinstance(streams, list) and isinstance(fields, dict)):
        raise MmgampError(f'{path} lists no "core:streams"; name the .sigmf-meta files instead')
    check_extensions(fields, path)
    names = [stream["name"] if isinstance(stream, dict) else stream[0] for stream in streams]
    metas = [path.parent / (name + _META * (not name.lower().endswith(_META))) for name in names]
    metas = list(map(any_case, metas))
    recording = stack([_read_recording(meta, locate, request) for meta in metas])
    return replace(recording, files=(path, *recording.files))


def _read_archive(path: Path, request: Request) -> Recording:
    members = _zip_members(path) if identify(path) == "zip" else _tar_members(path)
    by_name = {_member_path(path, name): extent for name, extent in members.items()}
    metas = [name for name in by_name if name.suffix == _META]
    if not metas or len(metas) != sum(name.lower().endswith(_META) for name in members):
        raise MmgampError(f"{path} holds no {_META} file, or two of one name; unpack it and look")

    def locate(name: Path) -> Extent:
        if _member_path(path, name.name) not in by_name:
            raise MmgampError(f"{path} lacks {name.name}; ask for the whole archive")
        return by_name[_member_path(path, name.name)]

    for name in by_name:
        if name.suffix == _COLLECTION:
            return _read_collection(name, locate, request)
    return stack([_read_recording(meta, locate, request) for meta in _ordered(metas)])


def _member_path(archive: Path, name: str) -> Path:
    member = PurePosixPath(name)
    return archive / (member.stem + member.suffix.lower())


def _ordered(metas: list[Path]) -> list[Path]:
    """An archive's own order counts only where the names' numbers do not say."""
    alike = len({tuple(natural_key(meta)[0::2]) for meta in metas}) == 1
    return sorted(metas, key=natural_key) if alike else channel_order(metas)


def _zip_members(path: Path) -> dict[str, Extent]:
    with zipfile.ZipFile(path) as archive:
        return {name: zip_member(path, name) for name in archive.namelist()}


def _tar_members(path: Path) -> dict[str, Extent]:
    members = {}
    plain = identify(path) not in ("gzip", "xz")
    with tarfile.open(path, "r:" if plain else "r:*") as archive:
        for member in archive:
            # macOS adds a "._" twin of each file.
            if not member.isfile() or PurePosixPath(member.name).name.startswith("._"):
                continue
            if plain and not member.issparse():
                members[member.name] = Extent.whole(path).part(member.offset_data, member.size)
            elif file := archive.extractfile(member):
                members[member.name] = unpack(file, member.size, path)
    return members
