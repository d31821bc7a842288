"""A study's folder: its settings in study.json, and each finished trial in trials.csv."""

from __future__ import annotations

import contextlib
import logging
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from .. import __version__
from ..errors import MmgampError
from ..files.atomic import PathLike, atomic_write, claim_output, keep_earlier
from ..files.locks import try_lock
from ..files.text import check_version, read_json, write_json
from .trial import Key, Score
from .trials_table import columns_of, format_rows, parse_table

log = logging.getLogger(__name__)

VERSION = 2
# Left out of study.json while they are None, and the file then has version 1.
_SINCE_VERSION_2 = ("frames", "model", "delay_spread", "k_factor_db", "squint", "frequency")
_LOCK = ".lock"


class Journal:
    """The scores so far, which are appended to `path` as they come."""

    def __init__(self, path: Path, moving: bool) -> None:
        self._path, self._columns = path, columns_of(moving)
        self.scores: dict[Key, Score] = {}
        header = (",".join(self._columns) + "\n").encode()
        data = path.read_bytes() if path.exists() else b""
        if header.startswith(data.strip()):  # no trial yet
            path.write_bytes(header)
            return
        self.scores, doubtful, cut = parse_table(data, self._columns, str(path))
        if doubtful:
            log.warning("%d rows of %s are rounded or disagree, and do not count", doubtful, path)
        if doubtful or not data.startswith(header) or b"\r" in data:
            claim_output(path, force=True)
            keep_earlier(path)  # with whatever its user added
            with atomic_write(path) as file:
                file.write(header + format_rows(self.scores, self._columns).encode())
        elif cut:
            os.truncate(path, data.rfind(b"\n") + 1)
        elif not data.endswith(b"\n"):
            self._append(b"\n")

    def add(self, scores: Mapping[Key, Score]) -> None:
        """Append in one write, so that a kill can cut at most the last line."""
        self._append(format_rows(scores, self._columns).encode())
        self.scores.update(scores)

    def _append(self, data: bytes) -> None:
        with open(self._path, "ab") as file:
            file.write(data)


@contextlib.contextmanager
def open_journal(
    folder: PathLike, settings: Mapping[str, Any], outputs: Iterable[str] = (), force: bool = False
) -> Iterator[Journal]:
    """Begin a study, or resume it. No other process can while the block lasts.

    settings: all that decides a trial's result apart from its `Key`.
    outputs: files that the caller will write there; `force` replaces those that were changed.
    """
    folder = Path(folder).expanduser()
    description = folder / "study.json"
    if not (description.exists() or (folder / _LOCK).exists()):
        _make_empty_folder(folder)
    with open(folder / _LOCK, "ab") as lock:
        if not try_lock(lock):
            raise MmgampError(
                f"another study is running in {folder}: wait for it, or choose a new folder"
            )
        if description.exists():
            _check_same_study(description, settings)
        else:
            _make_empty_folder(folder)
            _describe(description, settings)
        for name in outputs:
            claim_output(folder / name, force=force, adopt=True)
        yield Journal(folder / "trials.csv", moving=settings["frames"] is not None)


def _describe(path: Path, settings: Mapping[str, Any]) -> None:
    stored = {k: v for k, v in settings.items() if v is not None or k not in _SINCE_VERSION_2}
    version = VERSION if stored.keys() & _SINCE_VERSION_2 else 1
    write_json(path, {"version": version, "release": __version__, **stored})


def _make_empty_folder(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise MmgampError(f"{folder} is a file: give a folder for the study")
    folder.mkdir(parents=True, exist_ok=True)
    if any(not entry.name.startswith(".") for entry in folder.iterdir()):
        raise MmgampError(f"{folder} holds files that are not a study's: choose a new folder")


def _check_same_study(description: Path, settings: Mapping[str, Any]) -> None:
    saved = read_json(description)
    check_version(saved.get("version"), VERSION, description)
    changes = [
        f"{name} was {saved.get(name)!r} and is now {value!r}"
        for name, value in settings.items()
        if saved.get(name) != value
    ]
    if changes:
        raise MmgampError(
            f"{description.parent} holds another study ({'; '.join(changes)}): "
            "choose a new folder, or repeat those settings to resume it"
        )
    if saved.get("release") != __version__:
        log.warning(
            "%s was begun by gr-mmgamp %s, whose estimators may differ: use a new folder to "
            "measure %s alone",
            description.parent,
            saved.get("release"),
            __version__,
        )
