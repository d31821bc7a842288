"""Make GNU Radio Companion see the blocks, and run them, for this user.

It copies the block definitions to Companion's folder in your home, copies the examples to where
you can edit them, and lets Companion's interpreter import this installation. Run it again after
an upgrade. Examples that you have changed are never replaced or removed.

examples:
  gr-mmgamp install-grc
  gr-mmgamp install-grc --examples ~/radio/mmgamp
  gr-mmgamp install-grc --remove
"""

import argparse
import contextlib
import filecmp
import shutil
import site
import sys
from pathlib import Path

from ..errors import MmgampError
from ..files.atomic import atomic_path, atomic_write
from . import companion_hook
from .companion_setup import ask, block_folders, companion_python, package_seen_by
from .resources import PACKAGE, examples_folder, grc_folder

_HOOK = "gr_mmgamp_hook"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--examples",
        default="~/gr-mmgamp-examples",
        metavar="DIR",
        help="where the examples go (default: %(default)s)",
    )
    parser.add_argument("--remove", action="store_true", help="undo it")


def run(args: argparse.Namespace) -> int:
    python = companion_python()
    folders = block_folders(python) if python else []
    if not python or not folders:
        raise MmgampError(
            "no working gnuradio-companion is on PATH; install GNU Radio 3.10, or activate its "
            "environment"
        )
    blocks, examples = folders[0] / "mmgamp", Path(args.examples).expanduser()
    user_site = Path(ask(python, "import site; print(site.getusersitepackages())").text)
    if args.remove:
        _remove_blocks(blocks)
        _remove_hook(user_site)
        _remove_examples(examples)
        print("Removed the blocks, and the examples that you had not changed.")
        return 0
    _install_hook(python, user_site)
    _remove_blocks(blocks)
    blocks.mkdir(parents=True, exist_ok=True)
    for definition in grc_folder().glob("*.yml"):
        _copy(definition, blocks)
    print(f"blocks:   {blocks}\nexamples: {examples}")
    _install_examples(examples)
    print("Start gnuradio-companion again, and open an example. The blocks are under mmGAMP.")
    return 0


def _copy(source: Path, folder: Path) -> None:
    with atomic_path(folder / source.name) as temporary:
        shutil.copyfile(source, temporary)


def _remove_blocks(folder: Path) -> None:
    for definition in folder.glob("mmgamp*.yml"):
        definition.unlink()
    with contextlib.suppress(OSError):
        folder.rmdir()


def _install_hook(python: str, user_site: Path) -> None:
    if package_seen_by(python) == PACKAGE:
        return
    _require_same_build(python)
    user_site.mkdir(parents=True, exist_ok=True)
    with atomic_write(user_site / f"{_HOOK}.py") as file:
        file.write(Path(companion_hook.__file__).read_bytes())
    own = [folder for folder in site.getsitepackages() if Path(folder).is_dir()]
    with atomic_write(user_site / f"{_HOOK}.pth", "w") as file:
        file.write(f"import {_HOOK}; {_HOOK}.install({str(PACKAGE)!a}, {own!a})\n")
    seen = package_seen_by(python)
    if seen != PACKAGE:
        _remove_hook(user_site)
        raise MmgampError(
            f"{python} imports another gr-mmgamp, in {seen}; uninstall that one first"
            if seen
            else f"{python} does not read {user_site}; install gr-mmgamp with its own pip instead"
        )
    print(f"import:   {user_site / _HOOK}.pth points {python} to {PACKAGE}")


def _require_same_build(python: str) -> None:
    """Compiled packages from here will be loaded beside that interpreter's NumPy."""
    code = (
        "import sys, numpy\n"
        "print('Python %d.%d' % sys.version_info[:2], 'and NumPy', numpy.__version__)"
    )
    here, there = ask(sys.executable, code).text, ask(python, code).text
    if here != there:
        raise MmgampError(
            f"this installation has {here}, but Companion runs on {there}; install gr-mmgamp in "
            f"an environment made by `{python} -m venv --system-site-packages`, keeping its NumPy"
        )


def _remove_hook(user_site: Path) -> None:
    for name in (f"{_HOOK}.pth", f"{_HOOK}.py"):
        (user_site / name).unlink(missing_ok=True)


def _examples() -> list[Path]:
    return sorted(path for path in examples_folder().iterdir() if path.is_file())


def _install_examples(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for example in _examples():
        copy = folder / example.name
        if not copy.exists():
            _copy(example, folder)
        elif not filecmp.cmp(example, copy, shallow=False):
            print(f"kept your {copy.name}, which differs from {example}")


def _remove_examples(folder: Path) -> None:
    for example in _examples():
        copy = folder / example.name
        if copy.is_file() and not copy.samefile(example) and filecmp.cmp(example, copy, False):
            copy.unlink()
    with contextlib.suppress(OSError):
        folder.rmdir()
