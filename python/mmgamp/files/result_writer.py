"""Saves a run's frames as they come, so that nothing that ends the run can lose them."""

import logging
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import MmgampError, option
from ..estimators.result import Estimate
from .atomic import PathLike, changed_since_claim, claim_output, free_name, keep_earlier
from .result_formats import journal, mat
from .result_formats.table import STORED_PATH, Table
from .result_recovery import PARTIAL, longest_run, require_same_run, save_killed_run
from .result_rows import ResultRows, Stamp
from .results import format_of, holds_results, read_journal, stored_constant, write_table

log = logging.getLogger(__name__)

_NOTHING_KEPT = "No frame was kept; make room, or write elsewhere"
_NARROWEST_ROW = 32  # bytes: `method`, as MATLAB's characters


class ResultWriter:
    """Appends frames to a journal beside `path`, and turns it into the file when it is closed.

    The ending of `path` chooses the format. `inputs` and `overwrite` are as for `claim_output`.
    `constants` may change at any time. With `resume`, an unfinished run with the same constants
    goes on, and `resumed` holds its frames. If an exception such as Ctrl-C ends a `with` block,
    the frames so far are written with `complete` false, and replace no earlier results.
    """

    def __init__(
        self,
        path: PathLike,
        inputs: Iterable[PathLike | None] = (),
        overwrite: bool = False,
        constants: Mapping[str, Any] | None = None,
        resume: bool = False,
    ) -> None:
        self._format = format_of(Path(path))
        has_earlier = holds_results(Path(path))
        self.path = claim_output(path, inputs, overwrite, adopt=has_earlier).absolute()
        self.constants = {k: v for k, v in (constants or {}).items() if v is not None}
        self.written: Path | None = None
        self.resumed: Table | None = None
        self._rows = ResultRows()
        self._folder = journal.folder_of(self.path)
        self._journal: journal.Journal | None = None
        self._continues: Path | None = None
        self._closed = False
        if self._folder.exists():
            self._recover(resume)
        if resume and not self.resumed and (earlier := longest_run(self.path, self.constants)):
            table, self._continues = earlier
            self._take_up(journal.Journal(self._folder), table)
        if has_earlier and not resume:
            log.warning("the earlier results in %s will be replaced if this run finishes", path)

    @property
    def frames(self) -> int:
        return self._rows.frames

    @property
    def queued(self) -> int:
        """Frames and rejections that wait for `flush`."""
        return len(self._rows)

    def append(
        self,
        estimate: Estimate,
        start: int,
        cfo: float = 0.0,
        rx_time: Stamp | None = None,
        **extra: Any,
    ) -> None:
        """Queue a frame. Each `extra` number or array gets a column, NaN in the other frames."""
        if self._format is mat:
            self._require_room_in_matlab(len(estimate.paths))
        self._rows.append(estimate, start, cfo, rx_time, **extra)

    def reject(self, start: int, reason: str) -> None:
        """Queue a frame that was left out, and why."""
        self._rows.reject(start, reason)

    def flush(self) -> None:
        """Put what is queued on the disk."""
        if not (self.queued or self._journal):
            return
        try:
            held = self._started()
            held.update(self.constants)
            held.append(*self._rows.take())
        except OSError as error:
            raise MmgampError(f"cannot write {self.path}: {error.strerror or error}") from error

    def table(self) -> Table:
        """The frames so far, which stay on the disk until the writer is closed."""
        self._started()
        self.flush()
        return read_journal(self._folder)

    def close(self, complete: bool = True) -> None:
        """Write the file, and set `written`. Later calls do nothing."""
        if self._closed:
            return
        self._closed = True
        try:
            try:
                self._save(complete)
            except KeyboardInterrupt:
                log.warning("saving %s first; Ctrl-C again leaves it for later", self.path.name)
                self._save(complete)
                raise
        except (MmgampError, OSError) as error:
            raise MmgampError(f"{error}. {self._what_is_left()}") from error
        finally:
            if self._journal:
                self._journal.release()

    def discard(self) -> None:
        """Write nothing, and leave any earlier file as it was."""
        if self._journal and not self._closed:
            self._journal.remove()
        self._closed = True

    def __enter__(self) -> "ResultWriter":
        return self

    def __exit__(self, error_type: type | None, *_: object) -> None:
        if error_type and not self.frames:
            self.discard()
        self.close(complete=error_type is None)

    def _started(self) -> journal.Journal:
        # Not before there is something to keep: a block may be made and never run.
        if self._journal is None:
            held = journal.Journal(self._folder)
            save_killed_run(self.path)
            self._journal = held
            held.start(self.constants)
        return self._journal

    def _save(self, complete: bool) -> None:
        if self.written:
            return
        table = self.table()
        if table.frames < self.frames:  # Ctrl-C or a full disk cut a flush short
            complete = False
        elif self.resumed and self.resumed.constants["complete"]:
            complete = complete or table.frames == self.resumed.frames
        if table.frames or not self.frames:
            table.constants["complete"] = np.bool_(complete)
            target = self._destination(complete)
            write_table(table, target)
            self.written = target
        self._started().remove()

    def _destination(self, complete: bool) -> Path:
        if changed_since_claim(self.path):
            target = claim_output(free_name(self.path))
            log.warning("%s appeared or changed meanwhile, so ours is %s", self.path, target.name)
            return target
        if complete or self._continues == self.path or not self.path.exists():
            return self.path
        # A flowgraph that is stopped by hand is never complete, and its last run keeps the name.
        if not stored_constant(self.path, "complete") and holds_results(self.path):
            keep_earlier(self.path)
            return self.path
        target = claim_output(free_name(self.path, PARTIAL))
        log.warning("this run did not finish, so %s stays; ours is %s", self.path.name, target.name)
        return target

    def _what_is_left(self) -> str:
        if self._journal is None:
            return _NOTHING_KEPT
        if frames := read_journal(self._folder).frames if journal.exists(self._folder) else 0:
            advice = f"{frames:,} frames are safe in {self._folder}, which load_results reads"
            if "settings" in self.constants:  # a flowgraph's run cannot be repeated
                advice += f"; make room, and go on with {option('resume', True)}"
            return advice
        self._journal.remove()
        return _NOTHING_KEPT

    def _recover(self, resume: bool) -> None:
        """Deal with the journal of a run that was killed."""
        held = journal.Journal(self._folder)
        try:
            if resume and journal.exists(self._folder):
                require_same_run(table := read_journal(self._folder), self.constants, self._folder)
                self._take_up(held, table)
            else:
                save_killed_run(self.path)
                held.remove()
        except BaseException:
            held.release()
            raise

    def _take_up(self, held: journal.Journal, table: Table) -> None:
        held.take_up(table)
        self._journal, self._rows = held, ResultRows(table)
        self.resumed = read_journal(self._folder)
        self.resumed.constants["complete"] = table.constants["complete"]

    def _require_room_in_matlab(self, paths: int) -> None:
        widest = max([_NARROWEST_ROW, *(8 * math.prod(s) for s in self._rows.shapes.values())])
        path_bytes = (self._rows.path_count + paths) * STORED_PATH.itemsize
        if max((self.frames + 1) * widest, path_bytes) > mat.MAX_VARIABLE_BYTES:
            raise MmgampError(
                f"{self.path} is full after {self.frames:,} frames, as a MATLAB variable "
                "holds 2 GiB; use .npz"
            )
