"""Per-frame estimates in .npz, .mat and .csv files. docs/result-files.md lists what they hold."""

import json
import logging
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import MmgampError
from ..model.link import Link
from ..model.pulse import dac_gain, largest_sample
from .atomic import PathLike, atomic_path, claim_output
from .inputs import check_input, parsing
from .link_file import link_from_json, link_to_json
from .result_formats import csv, journal, long_csv, mat, npz
from .result_formats.table import FORMAT_VERSION, Table, normalised
from .text import check_version, parse_json

log = logging.getLogger(__name__)

_FORMATS = {".npz": npz, ".mat": mat, ".long.csv": long_csv, ".csv": csv}
ENDINGS = tuple(_FORMATS)
DEFAULT_PEAK = 0.7  # of a DAC's full scale
_TELLTALE = {"format_version", "rejected", "cfo"}


def load_results(path: PathLike) -> dict[str, Any]:
    """A result file's arrays by name, the same for .npz, .mat and .csv.

    While a run lasts, and after it was killed, these are its frames so far.
    """
    path = Path(path).expanduser()
    folder = path if path.suffix == journal.ENDING else journal.folder_of(path)
    if journal.exists(folder) and not path.is_file():
        try:
            with parsing(folder, "a journal of results"):
                return read_journal(folder).load()
        except MmgampError:
            if journal.exists(folder) or not path.is_file():  # else the run has just finished
                raise
    elif journal.exists(folder):
        log.warning("%s is from an earlier run; the unfinished one is in %s", path, folder)
    check_input(path)
    try:
        file_format = format_of(path)
    except MmgampError:
        raise MmgampError(
            f"{path} is no result file, which ends in .npz, .mat or .csv; if it is a recording, "
            "run `estimate` on it first"
        ) from None
    if file_format is long_csv:
        raise MmgampError(f"{path} is an export, without paths or rejections; load a .npz instead")
    with parsing(path, "a result file"):
        if "format_version" not in file_format.names(path):
            raise MmgampError(f"{path} does not hold gr-mmgamp results; `estimate` writes them")
        check_version(file_format.constant(path, "format_version"), FORMAT_VERSION, path)
        content = file_format.load(path)
        try:
            return normalised(content, keep_others=True)
        except MmgampError as error:
            raise MmgampError(f"{path}: {error}") from None


def read_journal(folder: Path) -> Table:
    with parsing(folder, "a journal of results"):
        return journal.read(folder)


def write_results(results: Mapping[str, Any], path: PathLike, force: bool = False) -> None:
    """`save_results` for a dictionary."""
    format_of(Path(path))
    try:
        table = Table.of(results)
    except MmgampError:
        raise
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise MmgampError(f"these are not results as load_results gives them ({error})") from None
    write_table(table, claim_output(path, force=force, adopt=holds_results(Path(path))))


def write_table(table: Table, path: Path) -> None:
    file_format = format_of(path)
    for column in (table.paths, *table.columns.values()) if file_format is mat else ():
        if column.length * column.row.nbytes > mat.MAX_VARIABLE_BYTES:
            raise MmgampError(f"cannot write {path}: a MATLAB variable holds 2 GiB; use .npz")
    with atomic_path(path) as temporary:
        file_format.write(temporary, table)


def link_constants(link: Link) -> dict[str, Any]:
    """What a result file says of the link that its frames came over.

    H is relative to pilots of unit power. A transmitter scales those so that their largest sample
    is 0.7 of the DAC's full scale, so H is the channel times that gain: `dac_gain` for the files
    of `waveform`, and `transmitter_gain` for the block, which also leaves room for a payload.
    """
    in_files = DEFAULT_PEAK / largest_sample(link, one_chain=link.tx_codebook is not None)
    return {
        "link": json.dumps(link_to_json(link)),
        "sample_rate": link.sample_rate,
        "carrier_frequency": link.frequency,
        "sps": link.sps,
        "dac_gain": in_files,
        "transmitter_gain": dac_gain(link) if link.payload and not link.tx_codebook else in_files,
        "rx_array": link.rx_array,
        "tx_array": link.tx_array,
    }


def link_of(results: Mapping[str, Any]) -> Link | None:
    """The link that `results` were measured over, if they say."""
    text, where = str(results.get("link", "")), "the results' link"
    return link_from_json(parse_json(text.encode(), where), where) if text else None


def format_of(path: Path) -> ModuleType:
    for ending, file_format in _FORMATS.items():
        if path.name.lower().endswith(ending):
            return file_format
    raise MmgampError(f"the name of a result file ends in .npz, .mat or .csv, unlike {path}")


def holds_results(path: Path) -> bool:
    return stored_constant(path, "format_version") is not None


def stored_constant(path: Path, name: str) -> Any:
    """One scalar of a result file, without loading the rest; None if it is no such file."""
    try:
        with parsing(path, "a result file"):
            path = check_input(path)
            file_format = format_of(path)
            if file_format is not long_csv and set(file_format.names(path)) >= _TELLTALE:
                return file_format.constant(path, name)
    except MmgampError:
        pass
    return None
