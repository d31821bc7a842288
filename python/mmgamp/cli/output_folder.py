"""The folder that `waveform` and `simulate` fill."""

import shutil
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from ..errors import MmgampError
from ..files.atomic import check_output, claim_output
from ..files.link_file import load_link, save_link
from ..model.link import Link


class OutputFolder:
    """Refuses at once what would lose a file or fill the disk.

    Our own files of the same link are replaced, so a command can be run twice. Another link's are
    not: its recordings cannot be read without its link.json.
    """

    def __init__(
        self, path: str, link: Link, names: list[str], size: int, inputs: Iterable[str], force: bool
    ) -> None:
        self.path, self._link = Path(path).expanduser(), link
        self.link_path = self.path / "link.json"
        if self.path.exists() and not self.path.is_dir():
            raise MmgampError(f"{path} is a file; -o names a folder")
        nearest = next(
            p for p in (self.path.absolute(), *self.path.absolute().parents) if p.exists()
        )
        if size > shutil.disk_usage(nearest).free:
            raise MmgampError(f"{size / 1e9:.3g} GB do not fit on the disk; write fewer --frames")
        self._has_link = self._holds_this_link()
        names = names if self._has_link else ["link.json", *names]
        self.path.mkdir(parents=True, exist_ok=True)
        inputs = list(inputs)
        earlier_run = all((self.path / name).exists() for name in names)
        for name in names:
            if check_output(self.path / name, inputs).exists() and not (force or self._has_link):
                raise MmgampError(
                    f"{self.path / name} belongs to another link; choose another folder, or "
                    "replace it with --force"
                )
            claim_output(self.path / name, force=force, adopt=earlier_run)

    def save_link(self) -> None:
        if not self._has_link:
            save_link(self._link, self.link_path)

    def _holds_this_link(self) -> bool:
        try:
            stored = load_link(self.link_path)
            return replace(stored, rx=stored.rx or self._link.rx) == self._link
        except MmgampError:
            return False
