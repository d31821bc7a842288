"""Output files appear whole or not at all, and replace only what we wrote and nobody changed.

A command claims each output before its work, and later writes it with `atomic_path`. The SHA-256
of every claimed output is appended to a ledger in its folder, so the proof moves with the folder.
"""

import contextlib
import hashlib
import itertools
import logging
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

from ..errors import MmgampError, option

log = logging.getLogger(__name__)

PathLike = str | os.PathLike[str]

LEDGER = ".gr-mmgamp-outputs"


class _Claim(NamedTuple):
    state: tuple[int, ...] | None  # of the file that was there
    set_aside: bool  # that file cannot be shown to be ours, so it is kept under another name


# By real path. Kept here, so that the rule holds through any saver that writes atomically.
_claims: dict[Path, _Claim] = {}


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


def claim_output(
    path: PathLike, inputs: Iterable[PathLike | None] = (), force: bool = False, adopt: bool = False
) -> Path:
    """As `check_output`, and refuse a file that we did not write, or that has changed since.

    force: replace it all the same.
    adopt: it looks like ours, from a release that kept no ledger; move it aside instead.
    """
    path = check_output(path, inputs)
    target = _real(path)
    state, set_aside = _state(target), False
    if state and not force:
        digests = _ledger(target.parent)
        if not digests or _digest(target) not in digests:
            changed = target.name in digests.values()
            if changed or not adopt:
                cause = "has changed since gr-mmgamp wrote it" if changed else "may be your own"
                raise MmgampError(
                    f"{path} exists and {cause}; choose another name, or replace it with "
                    f"{option('force', True)}"
                )
            set_aside = True
    _claims[target] = _Claim(state, set_aside)
    return path


def keep_earlier(path: PathLike) -> None:
    """Have the file at a claimed path moved aside, not replaced."""
    _claims[_real(path)] = _claims[_real(path)]._replace(set_aside=True)


def changed_since_claim(path: PathLike) -> bool:
    claim = _claims.get(_real(path))
    return claim is not None and _state(_real(path)) not in (None, claim.state)


def free_name(path: Path, label: str = "") -> Path:
    """The first of name-label.ext, name-label-2.ext, ... that does not exist."""
    stem, dot, endings = path.name.partition(".long.")
    stem, ending = (stem, dot + endings) if dot else (path.stem, path.suffix)
    names = (f"{stem}{label}{f'-{n}' if n > 1 else ''}{ending}" for n in itertools.count(1))
    return next(other for other in map(path.with_name, names) if not os.path.lexists(other))


@contextlib.contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary name with the same ending; it becomes `path` if the block succeeds."""
    target = _real(check_output(path))  # write through a link, not over it
    temporary = target.with_name(f".partial-{secrets.token_hex(4)}{Path(path).suffix}")
    try:
        yield temporary
        with open(temporary, "rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, _settle_claim(target, temporary) if target in _claims else target)
        _claims.pop(target, None)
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


def _settle_claim(target: Path, written: Path) -> Path:
    """Where `written` may go, after making room and entering it in the ledger."""
    digest = _digest(written)
    if changed_since_claim(target):
        taken, target = target, free_name(target)
        log.warning("%s appeared or changed meanwhile, so ours is %s", taken, target.name)
    elif _claims[target].set_aside and _state(target) and _digest(target) != digest:
        kept = target.rename(free_name(target, "-earlier"))
        log.warning("the earlier %s is kept as %s", target.name, kept)
    if _ledger(target.parent).get(digest) != target.name:
        # A colleague's ledger may be read-only; the file then just needs force next time.
        with contextlib.suppress(PermissionError), open(target.parent / LEDGER, "ab") as ledger:
            ledger.write(f"{digest}  ".encode() + os.fsencode(target.name) + b"\n")
    return target


def _ledger(folder: Path) -> dict[str, str]:
    """The name of each file that we wrote in `folder`, by its digest."""
    try:
        lines = os.fsdecode((folder / LEDGER).read_bytes()).splitlines()
    except (OSError, UnicodeError):
        return {}
    return {digest: name for digest, _, name in (line.partition("  ") for line in lines)}


def _digest(path: Path) -> str:
    digest = hashlib.sha256()
    with open(path, "rb") as file:
        while block := file.read(2**20):
            digest.update(block)
    return digest.hexdigest()


def _state(path: Path) -> tuple[int, ...] | None:
    """What any writing changes; None if there is nothing to lose."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return (status.st_ino, status.st_size, status.st_mtime_ns) if status.st_size else None


def _real(path: PathLike) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))
