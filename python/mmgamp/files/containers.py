"""Knows a file by its first bytes, so that a container is never taken for bare samples."""

import codecs
import re
import zipfile
import zlib
from pathlib import Path

from ..errors import MmgampError, option

HEAD_BYTES = 4096  # holds every signature, and enough of a text file to know it
_HDF5 = b"\x89HDF\r\n\x1a\n"
_HDF5_USER_BLOCKS = (0, 512, 1024, 2048)  # the signature follows a block of 2ⁿ bytes
_BOMS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)

# Each is three bytes or more, so random samples match one less than once in ten million files.
_SIGNATURES = {
    "npy": rb"\x93NUMPY",
    "mat": rb"MATLAB",
    "wav": rb"(RIFF|RF64|BW64)....WAVE",
    "file meta": rb"[\x07\x09]\x07\x02\x00.{0,140}rx_rate",
    "blue": rb"BLUE(EEEI|IEEE)",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "tar": rb".{257}ustar",
    "gzip": rb"\x1f\x8b\x08",
    "xz": rb"\xfd7zXZ",
    "bzip2": rb"BZh\d1AY&SY",
    "zstd": rb"\x28\xb5\x2f\xfd",
    "lz4": rb"\x04\x22\x4d\x18",
    "7z": rb"7z\xbc\xaf\x27\x1c|Rar!\x1a\x07",
    "audio": rb"fLaC|OggS\0|RIFX....WAVE|riff\x2e\x91\xcf\x11|FORM....AIF|caff\0|\.snd\0",
    "octave": rb"# Created by Octave|Octave-1-[LB]",
    "pickle": rb"\x80[\x04\x05]\x95.{4}\0{4}|\x80[\x02\x03]cnumpy",
    "packets": rb"[\xd4\x4d][\xc3\x3c]\xb2\xa1|\xa1\xb2[\xc3\x3c][\xd4\x4d]|\n\r\r\n",
    "foreign": rb"TDSm|PAR1|ARROW1|CDF[\x01\x02\x05]|\x0e\x03\x13\x01|ZIQ[_2]|SIMPLE  =|SQLite f",
    "document": rb"%PDF-|\x89PNG|\xff\xd8\xff[\xe0\xe1]..(JFIF|Exif)|\xd0\xcf\x11\xe0|RIFF",
}
_PIPE_IT = f"or pipe it in, with {option('format')}:"
_UNREAD = {
    "zip": "a zip archive or a spreadsheet; unpack it, or save it as CSV",
    "tar": "a tar archive; unpack it",
    "gzip": f"compressed; unpack it with gunzip, {_PIPE_IT} zcat FILE | gr-mmgamp estimate -",
    "xz": f"compressed; unpack it with unxz, {_PIPE_IT} xzcat FILE | gr-mmgamp estimate -",
    "bzip2": "compressed; unpack it with bunzip2",
    "zstd": "compressed; unpack it with unzstd",
    "lz4": "compressed; unpack it with unlz4",
    "7z": "an archive; unpack it",
    "audio": "a kind of sound file that is not read; convert it to WAV, as with sox",
    "octave": "not in MATLAB's format; in Octave, use `save -v7`",
    "pickle": "pickled Python, which could run code and is never loaded; use numpy.save",
    "packets": "a capture of network packets; extract the samples from them",
    "foreign": "in a container that is not read; export its samples as SigMF, .npy or HDF5",
    "document": "a picture or document, not numbers; check the name",
    "markup": "text in JSON or XML, not numbers; name samples, or a .npy, .npz, .mat or CSV file",
    "sdriq": "an SDRangel recording; convert it, or record as WAV or SigMF",
}


def identify(path: Path) -> str | None:
    """A file's kind: one of `identify_head`'s, or "npz". None for bare samples."""
    with open(path, "rb") as file:
        kind = identify_head(file.read(HEAD_BYTES))
        offset, size = HEAD_BYTES, path.stat().st_size
        while kind in (None, "text") and offset < size:
            file.seek(offset)
            kind, offset = "hdf5" if file.read(len(_HDF5)) == _HDF5 else kind, 2 * offset
    if kind == "zip" and (path.suffix.lower() == ".npz" or ".npy" in member_endings(path)):
        return "npz"
    return kind


def identify_head(head: bytes) -> str | None:
    """A key of `_SIGNATURES`, or "hdf5", "mat73", "sdriq", "markup" or "text"; or None."""
    if any(head.startswith(_HDF5, offset) for offset in _HDF5_USER_BLOCKS):
        return "mat73" if head.startswith(b"MATLAB") else "hdf5"
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return kind
    # SDRangel's 32-byte header has no signature, but ends in its own checksum.
    if head[28:32] == zlib.crc32(head[:28]).to_bytes(4, "little"):
        return "sdriq"
    if not _is_text(head):
        return None
    return "markup" if head.lstrip(b"\xef\xbb\xbf\xfe\xff\0 \t\r\n")[:1] in b"{<" else "text"


def refuse_unread(path: Path, kind: str | None) -> None:
    """Name a container that has no reader, and what to do with it."""
    if kind in _UNREAD:
        raise MmgampError(f"{path} is {_UNREAD[kind]}")


def member_endings(path: Path) -> set[str]:
    """The endings of the names in a zip archive; none if it is damaged."""
    try:
        with zipfile.ZipFile(path) as archive:
            return {Path(name).suffix.lower() for name in archive.namelist()}
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return set()


def _is_text(head: bytes) -> bool:
    """Mostly ASCII, with digits and separators: quiet 8-bit samples can be all letters."""
    wide = head.startswith(_BOMS[1:])
    text = head.decode("utf-16" if wide else "latin-1", errors="replace").rstrip("\x1a")
    if re.search(r"[\x00-\x08\x0e-\x1f\x7f]", text):
        return False
    plain = sum(map(str.isascii, text)) >= 0.75 * len(text)
    return plain and bool(re.search(r"\d", text)) and bool(re.search(r"[\s,;]", text))
