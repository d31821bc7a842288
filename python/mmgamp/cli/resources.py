"""The block definitions and examples: inside an installed package, or at the top of a checkout."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parent.parent


def grc_folder() -> Path:
    return _folder("grc")


def examples_folder() -> Path:
    return _folder("examples")


def _folder(name: str) -> Path:
    return PACKAGE / name if (PACKAGE / name).is_dir() else PACKAGE.parent.parent / name
