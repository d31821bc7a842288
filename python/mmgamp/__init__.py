"""MIMO and mmWave channel estimation for GNU Radio.

Names load on first use, so the Python API and the offline commands work without GNU Radio.
"""

from __future__ import annotations

from importlib import import_module
from typing import Any

from .errors import MmgampError

__version__ = "1.0.0"

_HOMES = {
    "Array": "model.arrays",
    "Estimate": "estimators.result",
    "Estimator": "estimators.estimator",
    "Link": "model.link",
    "estimate": "estimators.estimator",
    "load_results": "files.results",
    "make_pilots": "model.pilots",
    "open_recording": "files.recording",
}
_BLOCKS: tuple[str, ...] = ()
_DISPLAYS: tuple[str, ...] = ()
_NEED_GNURADIO = {name: f"blocks.{name}" for name in _BLOCKS} | {
    name: f"gui.{name}" for name in _DISPLAYS
}

__all__ = ["MmgampError", *_HOMES]


def __getattr__(name: str) -> Any:
    home = _HOMES.get(name) or _NEED_GNURADIO.get(name)
    if home is None:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        module = import_module(f".{home}", __name__)
    except ImportError as error:
        if name in _HOMES:
            raise
        raise ImportError(
            f"the block {name} needs GNU Radio 3.10 in this interpreter ({error}): "
            "run `gr-mmgamp doctor` for the remedy"
        ) from None
    globals()[name] = getattr(module, name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted([*__all__, *_NEED_GNURADIO, "__version__"])
