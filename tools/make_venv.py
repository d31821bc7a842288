"""Makes the launcher's environment. Run by GNU Radio's interpreter.

    make_venv.py VENV base|test PLACE

PLACE names the checkout, VENV and any conda environment; when it changes, VENV is made anew.
VENV/gr-mmgamp records what the environment was made from. The file named after the level is
written last, so an interrupted run leaves none and the next run starts again.
"""

import contextlib
import fcntl
import filecmp
import os
import shutil
import site
import subprocess
import sys
import time
from pathlib import Path

import numpy.version

ROOT = Path(__file__).resolve().parent.parent
NUMPY_VERSION_FILE = Path(numpy.version.__file__)


class Environment:
    def __init__(self, folder: str, place: str) -> None:
        self.folder = Path(folder)
        self.stamp = self.folder / "gr-mmgamp"
        self.python = self.folder / "bin" / "python"
        self.place = place
        self.folder.parent.mkdir(parents=True, exist_ok=True)
        self.lock = os.open(self.folder.parent, os.O_RDONLY)

    def wait_for_others(self) -> None:
        try:
            fcntl.flock(self.lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            print("Waiting for another gr-mmgamp to finish setting up.", flush=True)
            fcntl.flock(self.lock, fcntl.LOCK_EX)
        except OSError:  # a network file system without locks
            pass

    def is_usable(self) -> bool:
        return (
            (self.stamp / "base").exists()
            and self.python.exists()
            and (self.stamp / "place").read_text() == self.place
            and _same(self.stamp / "numpy-now", self.stamp / "numpy-then")
        )

    def has(self, level: str) -> bool:
        unchanged = _same(ROOT / "pyproject.toml", self.stamp / "pyproject.toml")
        return unchanged and (self.stamp / level).exists()

    def clear(self) -> None:
        if self.stamp.is_dir():
            (self.stamp / "base").unlink(missing_ok=True)
            # The stamp goes last: without it, what is left would look like someone else's.
            for entry in sorted(self.folder.iterdir(), key=lambda entry: entry == self.stamp):
                if entry.is_dir() and not entry.is_symlink():
                    shutil.rmtree(entry)
                else:
                    entry.unlink()
        elif self.folder.exists() and any(self.folder.iterdir()):
            if self.folder != ROOT / ".venv":
                sys.exit(f"error: {self.folder} is in use; set GR_MMGAMP_VENV to a new folder")
            aside = self.folder.with_name(time.strftime(".venv-%Y%m%d-%H%M%S"))
            print(f"gr-mmgamp did not make {self.folder}; moving it to {aside.name}.", flush=True)
            self.folder.rename(aside)

    def create(self) -> None:
        self.stamp.mkdir(parents=True)
        self.run(sys.executable, "-m", "venv", "--system-site-packages", self.folder)
        if sys.prefix != sys.base_prefix:  # Homebrew keeps GNU Radio's packages in a venv
            lines = [f"import site; site.addsitedir({path!r})\n" for path in site.getsitepackages()]
            packages = next(self.folder.glob("lib/python*/site-packages"))
            (packages / "gnuradio-owner.pth").write_text("".join(lines))
        # GNU Radio breaks on another NumPy. As pip's setting, this holds for later installs too.
        constraints = self.stamp / "constraints.txt"
        constraints.write_text(f"numpy=={numpy.version.version}\n")
        (self.folder / "pip.conf").write_text(f"[install]\nconstraint = {constraints.as_uri()}\n")
        (self.stamp / "place").write_text(self.place)
        (self.stamp / "numpy-now").symlink_to(NUMPY_VERSION_FILE)
        shutil.copyfile(NUMPY_VERSION_FILE, self.stamp / "numpy-then")

    def install(self, level: str) -> None:
        for done in ("base", "test"):
            (self.stamp / done).unlink(missing_ok=True)
        shutil.copyfile(ROOT / "pyproject.toml", self.stamp / "pyproject.toml")
        package = f"{ROOT}[test]" if level == "test" else ROOT
        pip = (self.python, "-m", "pip", "--disable-pip-version-check", "--quiet", "install")
        self.run(*pip, "--prefer-binary", f"numpy=={numpy.version.version}", "--editable", package)
        self.run(self.python, "-c", "from gnuradio import gr, mmgamp")
        for done in ("base", level):
            (self.stamp / done).touch()

    def run(self, *command: str | Path) -> None:
        # The child shares the lock, so one that outlives a killed set-up is still waited for.
        if subprocess.run(command, pass_fds=[self.lock]).returncode:
            sys.exit(
                f"error: set-up stopped at `{' '.join(map(str, command))}`. Mend the cause shown "
                "above (often the network or a full disk) and run the same command again"
            )


def _same(one: Path, other: Path) -> bool:
    with contextlib.suppress(FileNotFoundError):
        return filecmp.cmp(one, other, shallow=False)
    return False


def main(folder: str, level: str, place: str) -> None:
    if sys.version_info < (3, 10):  # noqa: UP036
        sys.exit(f"error: GNU Radio's interpreter, {sys.executable}, is older than Python 3.10")
    environment = Environment(folder, place)
    environment.wait_for_others()
    if environment.is_usable() and environment.has(level):
        return
    print(f"Setting up {folder} on {sys.executable}. This takes a minute or two, once.", flush=True)
    if not environment.is_usable():
        environment.clear()
        environment.create()
    environment.install(level)


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except KeyboardInterrupt:
        print("Set-up was interrupted; the next run takes it up again.")
        sys.exit(130)
    except OSError as error:
        sys.exit(f"error: cannot set up: {error}; set GR_MMGAMP_VENV to a folder you can write")
