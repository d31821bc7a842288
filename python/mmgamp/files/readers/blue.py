"""MIDAS BLUE files. The sigmf library describes them as SigMF, and the samples stay in place."""

from pathlib import Path

from ...errors import MmgampError
from ..containers import identify
from .base import Recording, Request
from .extent import Extent
from .sigmf_files import from_metadata
from .sigmf_metadata import Metadata


def claim(path: Path) -> Path | None:
    return path if identify(path) == "blue" else None


def read(path: Path, request: Request) -> Recording:
    try:
        from sigmf.convert.blue import blue_to_sigmf
    except ImportError:
        raise MmgampError(
            f"{path} is a MIDAS BLUE file, which needs a recent sigmf library: "
            "pip install --upgrade sigmf"
        ) from None
    described = blue_to_sigmf(path)
    content = {"global": described.get_global_info(), "captures": described.get_captures()}
    content["global"].pop("core:extensions", None)  # the header's other fields
    return from_metadata("MIDAS BLUE", path, Metadata(content, path), Extent.whole(path), request)
