"""Errors and log lines for the user of a script that GNU Radio Companion generated.

That user wrote none of the code that a traceback would show, and knows an option by its label in
a block's dialogue. In a program written by hand, an option already reads as its keyword.
"""

from __future__ import annotations

import linecache
import logging
import re
import sys
from functools import cache
from pathlib import Path
from typing import Any

from ...errors import MmgampError, spell_options

_PACKAGE = Path(__file__).resolve().parents[2]
_HEADER = "# GNU Radio Python Flow Graph\n"


def speak_to_its_user() -> None:
    """In a generated script, report a bad parameter in one line, and respell the log."""
    if not _script():
        return
    usual = sys.excepthook

    def explain(kind: type[BaseException], error: BaseException, trace: Any) -> None:
        if isinstance(error, MmgampError):
            print(f"error: {respell(error)}", file=sys.stderr)
        else:
            usual(kind, error, trace)

    sys.excepthook = explain
    handler = logging.StreamHandler()
    handler.setFormatter(_Respelling())
    # As Python's handler of last resort, it gives way to logging that a snippet sets up.
    handler.addFilter(lambda _: not logging.getLogger().handlers)
    logging.getLogger(__name__.partition(".blocks.")[0]).addHandler(handler)


def respell(message: object) -> str:
    """The message with its options named as the running program's user sets them."""
    return spell_options(message, _as_in_dialogue) if _script() else str(message)


class _Respelling(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return respell(super().format(record))


@cache
def _script() -> str:
    """The text of the running script if Companion generated it, else nothing."""
    lines = linecache.getlines(getattr(sys.modules.get("__main__"), "__file__", None) or "")
    return "".join(lines) if _HEADER in lines[:20] else ""


def _as_in_dialogue(name: str, value: str) -> str:
    """Such as '"Layout: Channel after channel" in the Recording Source block'."""
    places = [
        (block["label"], parameter)
        for block in _blocks_in_script()
        for parameter in block["parameters"]
        if parameter["id"] == name
    ]
    if not places:
        return f"{name}={value} (an option of `gr-mmgamp estimate` and of Python, not of a block)"
    parameter = places[0][1]
    options = (str(option).strip("'\"") for option in parameter.get("options", ()))
    choice = dict(zip(options, parameter.get("option_labels", ()), strict=False)).get(value, value)
    setting = f"{parameter['label']}: {choice}" if value else parameter["label"]
    blocks = (label for label, other in places if other["label"] == parameter["label"])
    return f'"{setting}" in the {" or ".join(blocks)} block'


@cache
def _blocks_in_script() -> list[dict[str, Any]]:
    """The descriptions of our blocks that the script makes."""
    import yaml  # Companion needs it too

    used = {"link", *re.findall(r"mmgamp\.(\w+)\(", _script())}
    folder = _PACKAGE / "grc" if (_PACKAGE / "grc").is_dir() else _PACKAGE.parents[1] / "grc"
    paths = (folder / f"mmgamp_{name}.block.yml" for name in sorted(used))
    return [yaml.safe_load(path.read_text(encoding="utf-8")) for path in paths if path.is_file()]
