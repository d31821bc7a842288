"""The order in which files are channels."""

import logging
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from ...errors import option

logger = logging.getLogger(__name__)


def natural_key(name: object) -> list:
    """Sorts ch2 before ch10."""
    words = re.split(r"([0-9]+)", str(name))
    return [int(word) if n % 2 else word for n, word in enumerate(words)]


def channel_order(paths: Sequence[Path]) -> list[Path]:
    """Numeric order among the names that differ only in their numbers.

    If that is all of them, they are always sorted. Among other names, such as east_ch* west_ch*,
    only a set that stands in a wildcard's order is, and it keeps the places that it held.
    """
    places = defaultdict(list)
    for place, path in enumerate(paths):
        places[tuple(natural_key(path.absolute())[0::2])].append(place)
    ordered = list(paths)
    for held in places.values():
        given = [paths[place] for place in held]
        numeric = sorted(given, key=lambda path: natural_key(path.absolute()))
        if numeric != given and not _in_wildcard_order(given):
            if len(places) > 1:
                continue
            logger.warning(
                "the files are taken in numeric order, from %s, not as they were given; "
                "%s keeps the order given", numeric[0], option("keep_order", True),
            )  # fmt: skip
        for place, path in zip(held, numeric, strict=True):
            ordered[place] = path
    return ordered


def _in_wildcard_order(paths: list[Path]) -> bool:
    """Shells sort by character; some locales skip punctuation, and others put it first."""
    spellings = ([re.sub(r"[\W_]", mark, str(path)) for path in paths] for mark in ("", " "))
    return any(names == sorted(names) for names in (list(map(str, paths)), *spellings))
