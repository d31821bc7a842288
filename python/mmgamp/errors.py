"""The one error that users see, and the argument checks that raise it."""

from __future__ import annotations

import numbers
import re
from collections.abc import Callable, Collection
from typing import Any


class MmgampError(ValueError):
    """Bad input. The message names the cause and the remedy."""


_OPTION = re.compile(r"`(\w+)=('?)([^`]*?)\2`")


def option(name: str, value: object = None) -> str:
    """An option within a message, as its Python keyword: `rx=` or `format='sc16'`.

    It is text so that it survives logs, pickles and stored reasons. A command or a block turns it
    into what its own user types with `spell_options`.
    """
    return f"`{name}={'' if value is None else repr(value)}`"


def spell_options(message: object, spell: Callable[[str, str], str]) -> str:
    """`message` with each `option` replaced by spell(name, value); the value may be empty."""
    return _OPTION.sub(lambda found: spell(found[1], found[3]), str(message))


def require_count(name: str, value: object, low: int, high: int) -> int:
    """Return `value` as an int from `low` to `high`; a whole float such as 1e3 passes."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if low <= number <= high and number.is_integer():
            return int(number)
    raise MmgampError(f"{name} is {value!r}: give a whole number from {low} to {high}")


def require_positive(name: str, value: object) -> float:
    """Return `value` as a finite float above zero."""
    if isinstance(value, numbers.Real) and 0 < float(value) < float("inf"):
        return float(value)
    raise MmgampError(f"{name} is {value!r}: give a finite number above zero")


def require_choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`."""
    if isinstance(value, str) and value in choices:
        return value
    raise MmgampError(f"{name} is {value!r}: choose one of {', '.join(choices)}")


def name_channels(channels: Collection[Any]) -> str:
    """Such as "channel 3 is" or "channels 0, 3 are", counted from 0."""
    listing = ", ".join(map(str, list(channels)[:8])) + (", ..." if len(channels) > 8 else "")
    return f"channel {listing} is" if len(channels) == 1 else f"channels {listing} are"
