"""What every reader checks first, and how a library's parsing failure becomes a message."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from ..errors import MmgampError
from .atomic import PathLike


def check_input(path: PathLike) -> Path:
    """Return `path` if it is a regular file with something in it."""
    path = Path(path).expanduser()
    if not os.path.exists(path):  # false too for a name that no file could have
        raise MmgampError(f"{path} does not exist; check the name and the current folder")
    if path.is_dir():
        raise MmgampError(f"{path} is a folder; name the file or files in it")
    if not path.is_file():
        raise MmgampError(f"{path} is a pipe or device; save its data to a file first")
    if path.stat().st_size == 0:
        raise MmgampError(f"{path} is empty; check that the program that wrote it ran")
    return path


@contextlib.contextmanager
def parsing(path: PathLike, kind: str) -> Iterator[None]:
    """Report any failure inside as damage to `path`: parsers raise all sorts on bad bytes."""
    try:
        yield
    except (MmgampError, ImportError, MemoryError, PermissionError):
        raise
    except Exception as error:
        raise MmgampError(
            f"{path} is cut short, damaged or not {kind} ({str(error) or type(error).__name__}); "
            "copy or save it again"
        ) from error


def any_case(path: Path) -> Path:
    """`path`, or else the file beside it whose ending is in capitals: RX.SIGMF-DATA."""
    if os.path.exists(path):
        return path
    stem, ending = os.path.splitext(path.name)
    spelt = (path.with_name(stem + each) for each in (ending.upper(), ending.title()))
    return next((each for each in spelt if os.path.exists(each)), path)
