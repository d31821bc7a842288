"""The result_sink block."""

from __future__ import annotations

import logging
import os
from pathlib import Path
from typing import Any

import pmt

from ..errors import MmgampError, option
from ..files.result_rows import FrameClock
from ..files.result_writer import ResultWriter
from ..files.results import link_constants
from ..model.link import Link
from .support import pdu
from .support.base import QUEUE_LIMIT, MessageBlock
from .support.wire import Pmt, from_pmt

log = logging.getLogger(__name__)

_NEEDED = ("offset", "noise_var", "nmse", "iterations", "converged", "method", "scale_known")
_EXTRAS = ("frame", "rate", "predicted_rate", "perfect_rate", "measured_rate", "true_nmse")
_CSI = pmt.intern("csi")


class result_sink(MessageBlock):
    """Saves estimates to a .npz, .mat or .csv file, as ``gr-mmgamp estimate`` does.

    Frames reach the disk as they come, and the file appears when the graph ends or is stopped.
    A file that gr-mmgamp did not write, or that has changed, is replaced only with ``overwrite``.
    With ``link``, the file also holds the link and the scale of H.
    """

    def __init__(
        self, path: str | os.PathLike, overwrite: bool = False, link: Link | None = None
    ) -> None:
        super().__init__("result_sink", {"csi": "_on_csi", "rejected": "_on_rejected"})
        if not isinstance(link, Link | None):
            raise MmgampError(f"result_sink: link is {link!r:.60}; give a Link, or None")
        self.path, self._overwrite = Path(path), bool(overwrite)
        self._constants = link_constants(link) if link else {}
        self._writer: ResultWriter | None = self._open(self.path)
        self._runs = 1

    def begin(self) -> None:
        if self._writer is None:
            self._runs += 1
            path = self.path.with_stem(f"{self.path.stem}-{self._runs}")
            log.warning("result_sink: the graph was started again, so results go on in %s", path)
            self._writer = self._open(path)

    def finish(self) -> None:
        writer, self._writer = self._writer, None
        if writer is not None and writer.frames:
            writer.close(complete=self.ran_to_the_end())
        elif writer is not None:
            writer.discard()
            log.warning("result_sink: no estimate came, so %s was not written", self.path)

    def _open(self, path: Path) -> ResultWriter:
        try:
            return ResultWriter(path, overwrite=self._overwrite, constants=self._constants)
        except MmgampError as error:
            ours = str(error).replace(option("force", True), option("overwrite", True))
            raise MmgampError(ours) from None

    def _on_csi(self, message: Pmt) -> None:
        writer, csi = self._writer, pdu.decode(message, *_NEEDED)
        assert writer
        if not writer.frames:
            writer.constants |= _constants_in(csi, writer.constants)
            self._clock = FrameClock(writer.constants.get("sample_rate"))
        start, stamp = csi["offset"], csi.get("rx_time")
        extras = {key: csi.get(key) for key in _EXTRAS} | {"time": self._clock(start, stamp)}
        if csi.get("frequency") != writer.constants.get("carrier_frequency"):
            extras["frequency"] = csi.get("frequency")
        writer.append(pdu.estimate_of(csi), start, csi.get("cfo", 0.0), stamp, **extras)
        if not self.gateway.nmsgs(_CSI) or writer.queued >= QUEUE_LIMIT:
            writer.flush()

    def _on_rejected(self, message: Pmt) -> None:
        assert self._writer
        rejection = from_pmt(message)
        if not isinstance(rejection, dict) or not {"offset", "reason"} <= rejection.keys():
            raise MmgampError("its rejected port got another kind of message: check the connection")
        self._writer.reject(rejection["offset"], rejection["reason"])
        if self._writer.frames or self._writer.queued >= QUEUE_LIMIT:
            self._writer.flush()


def _constants_in(csi: pdu.Fields, known: dict[str, Any]) -> dict[str, Any]:
    """What a PDU says of the whole run. ``offset`` counts ``sps`` items to the symbol."""
    found = {name: csi.get(name) for name in ("rx_array", "tx_array", "sps")}
    found["carrier_frequency"] = csi.get("frequency")
    if (sps := found["sps"] or known.get("sps")) and "symbol_rate" in csi:
        found["sample_rate"] = csi["symbol_rate"] * sps
    return {name: value for name, value in found.items() if value is not None}
