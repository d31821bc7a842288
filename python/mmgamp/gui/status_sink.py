"""The status_sink block."""

from __future__ import annotations

import time

import numpy as np
from PyQt5 import QtWidgets

from ..blocks.support import pdu
from ..blocks.support.companion_script import respell
from ..blocks.support.wire import Pmt
from .display import BLUE, GREEN, INK, ORANGE, RED, Display, pg

_FLOOR_DB = -90.0  # below the noise of a 14-bit converter
_LOUD_DB = -10.0  # Gaussian samples above this level pass full scale once in 100,000
_REASON_LINES = 3  # longer reasons scroll
_STALE_SECONDS = 5.0  # a receiver that gets samples reports about once a second
_STALE_REASON = (
    "No samples reach the receiver, or it is busy compiling or estimating: see the console."
)


class status_sink(Display):
    """Shows whether a receiver is locked, each channel's level, its counts, and what is wrong."""

    port = "status"

    def __init__(self, title: str = "", update_time: float = 0.1) -> None:
        super().__init__("status_sink", title, update_time)
        self.plot = self.add_plot(0, 0, "Level (dBFS)", "Channel")
        self.plot.setYRange(_FLOOR_DB, 0, padding=0.04)
        self.bars = pg.BarGraphItem(x=[0], width=0.6, y0=_FLOOR_DB, y1=[_FLOOR_DB], pen=None)
        self.plot.addItem(self.bars)
        self.bars.hide()
        self.plot.getAxis("bottom").setTicks([[]])
        self.canvas.setMinimumSize(260, 140)
        # Not a wrapping label, which would make Companion's window scroll.
        self.reason = QtWidgets.QPlainTextEdit()
        self.reason.setReadOnly(True)
        self.reason.setFixedHeight((_REASON_LINES + 1) * self.reason.fontMetrics().height())
        self.reason.setStyleSheet(f"background: white; color: {INK}; border: none")
        self.widget.layout().addWidget(self.reason)
        self._channels = 0
        self.begin()
        self._show_state("Waiting for samples", INK)

    def begin(self) -> None:
        self._heard_at, self._ended = time.monotonic(), False

    def finish(self) -> None:
        self._ended = True

    def receive(self, message: Pmt) -> None:
        self._heard_at = time.monotonic()
        super().receive(message)

    def decode(self, message: Pmt) -> pdu.Fields:
        return pdu.decode_dict(message, self.port, *pdu.STATUS_KEYS)

    def refresh(self) -> None:
        super().refresh()
        # A radio that stalls sends no further status, and the last one may have said "locked".
        if self._ended:
            self._show_state("Ended", INK)
        elif (silence := time.monotonic() - self._heard_at) > _STALE_SECONDS:
            self._show_state(f"No report for {silence:.0f} s", ORANGE)
            self._explain(_STALE_REASON)

    def draw(self, csi: pdu.Fields) -> None:
        self.legend.setText("{frames} frames, {rejected} rejected, {skipped} skipped".format(**csi))
        self.legend.show()
        self._show_state(*(("Locked", GREEN) if csi["locked"] else ("Not locked", ORANGE)))
        self._explain(respell(csi["reason"]))
        levels = np.fmax(np.atleast_1d(csi["level_db"]), _FLOOR_DB)
        colours = [RED if level > _LOUD_DB else BLUE for level in levels]
        self.bars.setVisible(bool(colours))
        if colours:
            self.bars.setOpts(x=np.arange(len(levels)), y1=levels, brushes=colours)
        if len(levels) != self._channels:
            self._channels = len(levels)
            self.plot.setXRange(-0.5, len(levels) - 0.5, padding=0)
            numbers = range(0, len(levels), max(1, len(levels) // 8))
            self.plot.getAxis("bottom").setTicks([[(n, str(n)) for n in numbers]])

    def _explain(self, reason: str) -> None:
        if reason != self.reason.toPlainText():  # else the user's selection would be lost
            self.reason.setPlainText(reason)

    def _show_state(self, state: str, colour: str) -> None:
        self.say(state)
        style = f"background: {colour}; color: white; font-weight: bold"
        if style != self.caption.styleSheet():
            self.caption.setStyleSheet(style)
