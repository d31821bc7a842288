"""The result_sink block."""

from __future__ import annotations

import logging
import os
from pathlib import Path

from ..errors import MmgampError
from ..files.results import ResultWriter
from .support import pdu
from .support.base import MessageBlock
from .support.wire import Pmt, from_pmt

log = logging.getLogger(__name__)

_NEEDED = ("offset", "noise_var", "nmse", "iterations", "converged", "method", "scale_known")
_EXTRAS = ("frame", "rate", "predicted_rate", "perfect_rate", "measured_rate", "true_nmse")


class result_sink(MessageBlock):
    """Saves estimates to a .npz, .mat or .csv file, as ``gr-mmgamp estimate`` does.

    The file appears when the graph ends or is stopped. An earlier result file is replaced, and
    any other file only with ``overwrite``.
    """

    def __init__(self, path: str | os.PathLike, overwrite: bool = False) -> None:
        super().__init__("result_sink", {"csi": "_on_csi", "rejected": "_on_rejected"})
        self.path, self._overwrite = Path(path), bool(overwrite)
        self._writer: ResultWriter | None = ResultWriter(self.path, overwrite=self._overwrite)
        self._runs = 1

    def begin(self) -> None:
        if self._writer is None:
            self._runs += 1
            path = self.path.with_stem(f"{self.path.stem}-{self._runs}")
            log.warning("result_sink: the graph was started again, so results go on in %s", path)
            self._writer = ResultWriter(path, overwrite=self._overwrite)

    def finish(self) -> None:
        writer, self._writer = self._writer, None
        if writer is not None and writer.frames:
            writer.close(complete=self.ran_to_the_end())
        elif writer is not None:
            writer.discard()
            log.warning("result_sink: no estimate came, so %s was not written", self.path)

    def _on_csi(self, message: Pmt) -> None:
        assert self._writer
        csi = pdu.decode(message, *_NEEDED)
        extras = {key: csi.get(key) for key in _EXTRAS}
        self._writer.append(
            pdu.estimate_of(csi), csi["offset"], csi.get("cfo", 0.0), csi.get("rx_time"), **extras
        )

    def _on_rejected(self, message: Pmt) -> None:
        assert self._writer
        rejection = from_pmt(message)
        if not isinstance(rejection, dict) or not {"offset", "reason"} <= rejection.keys():
            raise MmgampError("its rejected port got another kind of message: check the connection")
        self._writer.reject(rejection["offset"], rejection["reason"])
