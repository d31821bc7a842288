"""Options within messages, as they are typed at a shell."""

import shlex

from ..errors import spell_options


def as_flags(message: object) -> str:
    """`message` with each `errors.option` as its flag: --format sc16, --force."""
    return spell_options(message, _flag)


def _flag(name: str, value: str) -> str:
    flag = "--" + name.replace("_", "-")
    return flag if value in ("", "True") else f"{flag} {shlex.quote(value)}"
