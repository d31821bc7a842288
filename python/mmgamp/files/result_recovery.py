"""What an unfinished run left behind: its journal, or a file with `complete` false."""

import glob
import logging
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import MmgampError, option
from .atomic import claim_output, free_name
from .result_formats import journal
from .result_formats.table import STORED_PATH, Table
from .results import load_results, read_journal, write_table

log = logging.getLogger(__name__)

PARTIAL = "-partial"  # in the name of unfinished results that stand beside others


def save_killed_run(path: Path) -> None:
    """Turn the journal of `path`, if it holds frames, into a file beside it."""
    folder = journal.folder_of(path)
    if journal.exists(folder) and (table := read_journal(folder)).frames:
        # The long CSV would drop the paths and the rejections.
        name = re.sub(r"(?i)\.long\.csv$", ".npz", path.name)
        target = claim_output(free_name(path.with_name(name), PARTIAL))
        write_table(table, target)
        log.warning("the %d frames of an unfinished run are now in %s", table.frames, target)


def longest_run(path: Path, constants: Mapping[str, Any]) -> tuple[Table, Path] | None:
    """Of `path` and its partial results, the one of this run with the most frames."""
    pattern = f"{glob.escape(path.stem)}{PARTIAL}*{path.suffix}"
    best, refusal = None, None
    for file in filter(Path.exists, (path, *sorted(path.parent.glob(pattern)))):
        try:
            require_same_run(table := Table.of(load_results(file)), constants, file)
        except MmgampError as error:
            refusal = refusal or error
            continue
        if best is None or table.frames > best[0].frames:
            best = table, file
    if best is None and refusal:
        raise refusal
    return best


def require_same_run(table: Table, constants: Mapping[str, Any], where: Path) -> None:
    other = [name for name, value in constants.items() if table.constants[name] != value]
    if other or table.paths.row.dtype != STORED_PATH:
        raise MmgampError(
            f"{where} was made from another recording, or with other options (see its "
            f"{', '.join(other) or 'format_version'}); repeat its command, or leave out "
            f"{option('resume', True)}"
        )
