"""Output files that appear whole or not at all, and never in place of an input."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

from ..errors import MmgampError

PathLike = str | os.PathLike[str]


def check_output(path: PathLike, inputs: Iterable[PathLike | None] = ()) -> Path:
    """Refuse, before any work is done, an output that cannot be written or is one of `inputs`."""
    path = Path(path).expanduser()
    folder = Path(os.path.realpath(path)).parent
    if not folder.is_dir():
        raise MmgampError(f"cannot write {path}: the folder {folder} does not exist; create it")
    if path.exists():
        if not path.is_file():
            kind = "folder" if path.is_dir() else "device or pipe"
            raise MmgampError(f"cannot write {path}: it is a {kind}; give a file name")
        for source in inputs:
            if source is not None and os.path.exists(source) and path.samefile(source):
                raise MmgampError(f"the output {path} is also an input; choose another name")
    if not os.access(folder, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise MmgampError(f"cannot write {path}: it or its folder is read-only; write elsewhere")
    return path


@contextlib.contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary name with the same ending; it becomes `path` if the block succeeds."""
    target = Path(os.path.realpath(check_output(path)))  # write through a link, not over it
    temporary = target.with_name(f".partial-{secrets.token_hex(4)}{Path(path).suffix}")
    try:
        yield temporary
        with open(temporary, "rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        if isinstance(error, BrokenPipeError) or error.filename not in (None, str(temporary)):
            raise
        raise MmgampError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        temporary.unlink(missing_ok=True)


@contextlib.contextmanager
def atomic_write(path: PathLike, mode: str = "wb") -> Iterator[IO[Any]]:
    """Like `open(path, mode)` for "wb" or "w" (UTF-8), but a failure leaves `path` untouched."""
    text: dict[str, Any] = {} if "b" in mode else {"encoding": "utf-8", "newline": ""}
    with atomic_path(path) as temporary, open(temporary, mode, **text) as file:
        yield file
