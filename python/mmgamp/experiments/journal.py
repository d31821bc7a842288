"""A study's folder: its settings in study.json, and each finished trial in trials.csv."""

from __future__ import annotations

import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .. import __version__
from ..errors import MmgampError
from ..files.atomic import PathLike
from ..files.text import check_version, read_json, write_json
from .trial import Key, Score

log = logging.getLogger(__name__)

VERSION = 1
HEADER = ",".join(Key._fields + Score._fields)


class Journal:
    """The scores so far. Opening a folder again with the same settings resumes it.

    `settings` holds all that decides a trial's result apart from its `Key`.
    """

    def __init__(self, folder: PathLike, settings: Mapping[str, Any]) -> None:
        self.folder = Path(folder).expanduser()
        self._trials = self.folder / "trials.csv"
        description = self.folder / "study.json"
        if description.exists():
            _check_same_study(description, settings)
        else:
            _make_empty_folder(self.folder)
            write_json(description, {"version": VERSION, "release": __version__, **settings})
        self.scores = self._read()

    def add(self, scores: Mapping[Key, Score]) -> None:
        """Append in one write, so that a kill can cut at most the last line."""
        lines = "".join(",".join(map(str, key + score)) + "\n" for key, score in scores.items())
        self._append(lines)
        self.scores.update(scores)

    def _append(self, text: str) -> None:
        with open(self._trials, "ab") as file:
            file.write(text.encode())

    def _read(self) -> dict[Key, Score]:
        data = self._trials.read_bytes() if self._trials.exists() else b""
        whole = data[: data.rfind(b"\n") + 1]
        lines = whole.decode("utf-8-sig", errors="replace").splitlines()
        if lines and lines[0] != HEADER:
            raise self._damaged(1)
        scores = {}
        for number, line in enumerate(lines[1:], 2):
            try:
                rx, tx, pilots, snr_db, method, trial, *values = line.split(",")
                key = Key(int(rx), int(tx), int(pilots), float(snr_db), method, int(trial))
                scores[key] = Score(*map(float, values))
            except (TypeError, ValueError):
                raise self._damaged(number) from None
        if len(whole) < len(data):
            os.truncate(self._trials, len(whole))
        if not lines:
            self._append(HEADER + "\n")
        return scores

    def _damaged(self, line: int) -> MmgampError:
        remedy = "delete that line and it is computed again" if line > 1 else "choose a new folder"
        return MmgampError(f"line {line} of {self._trials} is not as a study writes it: {remedy}")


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
