"""Options within messages, as they are typed at a shell."""

import shlex
from collections.abc import Mapping

from ..errors import spell_options


def as_flags(message: object, renamed: Mapping[str, str] | None = None) -> str:
    """`message` with each `errors.option` as its flag: --format sc16, --force.

    renamed: the flags whose names are not their options', by option.
    """
    return spell_options(message, lambda name, value: _flag((renamed or {}).get(name, name), value))


def _flag(name: str, value: str) -> str:
    flag = "--" + name.replace("_", "-")
    return flag if value in ("", "True") else f"{flag} {shlex.quote(value)}"
