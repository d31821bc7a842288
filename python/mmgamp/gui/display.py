"""The base of the displays: the flowgraph leaves a message, and Qt's thread draws when it can.

For each message a display only keeps a reference. Qt's thread draws the newest one once per
``update_time`` and skips those in between, within a budget that all displays share (``may_draw``).
A hidden display draws nothing, and a frozen window stops no frame.
"""

from __future__ import annotations

import time
from collections.abc import Iterable
from typing import Any

import numpy as np
from PyQt5 import QtCore, QtWidgets, sip

# isort: split
import pyqtgraph as pg  # after PyQt5, so that it takes the binding GNU Radio uses

from ..blocks.support import pdu
from ..blocks.support.base import MessageBlock
from ..blocks.support.wire import Pmt
from ..errors import MmgampError, require_positive

INK = "#222222"
BLUE, ORANGE, GREEN, GREY, RED = "#0072b2", "#d55e00", "#009e73", "#aaaaaa", "#ff3030"
SOLID, DASHED = "━━", "╍╍"

# Drawing holds Python's interpreter lock, which the estimator needs too. So Qt's thread may use
# half of the time that the flowgraph leaves free, within these shares of one core.
_CPU_SHARES = 0.03, 0.2
_LONGEST_PAUSE_S = 2.0  # a window that is still for longer looks hung
_CLOCK_STEP_S = 1e-3  # times below this tell nothing of the computer's load
_TIMER_RANGE_S = 0.01, 3600  # faster than any screen; well within Qt's 32-bit milliseconds

# The garbage collector also runs in the scheduler's threads, where freeing a plot crashes Qt later.
# So plots are kept here until Qt has deleted them.
_kept: list[tuple[Any, Any]] = []


class Display(MessageBlock):
    """A block with one message input and a Qt ``widget``; subclasses override ``draw``."""

    port = "csi"
    needs: tuple[str, ...] = ()  # keys without which a message is refused

    def __init__(self, name: str, title: str, update_time: float) -> None:
        update_time = require_positive("update_time", update_time)
        if QtWidgets.QApplication.instance() is None:
            raise MmgampError(
                f"{name} needs a Qt application: set the flowgraph's Generate Options to QT GUI, "
                "or make a QApplication first"
            )
        super().__init__(name, {self.port: "receive"})
        self._newest: Pmt = None
        self._drawn: Pmt = None
        self._drawn_at = _clocks()
        self._speed = 1.0
        self._title = title
        self.caption, self.legend = _line_of_text(), _line_of_text()
        self.caption.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        self.legend.setStyleSheet(f"background: white; color: {INK}")
        self.legend.hide()
        self.canvas = pg.GraphicsLayoutWidget()
        self.canvas.setBackground("w")
        self.canvas.setMinimumSize(380, 220)
        self.widget = QtWidgets.QWidget()
        _kept[:] = [kept for kept in _kept if not sip.isdeleted(kept[0])]
        _kept.append((self.widget, self.canvas))
        layout = QtWidgets.QVBoxLayout(self.widget)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        layout.addWidget(self.caption)
        layout.addWidget(self.canvas, stretch=1)
        layout.addWidget(self.legend)
        self.say("waiting for a frame")
        self._timer = QtCore.QTimer(self.widget)
        self._timer.timeout.connect(self._on_timer)
        self._timer.start(int(1000 * np.clip(update_time, *_TIMER_RANGE_S)))

    def receive(self, message: Pmt) -> None:
        """Called on the scheduler's thread, so it must be quick and must not touch Qt."""
        self._newest = message

    def refresh(self) -> None:
        """Draw the newest frame unless it is on show already. Call it from Qt's thread."""
        message = self._newest
        if message is not self._drawn:
            self._drawn = message
            self._drawn_at = _clocks()
            self.draw(self.decode(message))
            took, worked, _ = _clocks() - self._drawn_at
            self._speed = min(1.0, (worked + _CLOCK_STEP_S) / (took + _CLOCK_STEP_S))

    def decode(self, message: Pmt) -> pdu.Fields:
        return pdu.decode(message, *self.needs)

    def draw(self, csi: pdu.Fields) -> None:
        """Show a decoded message; called on Qt's thread."""
        raise NotImplementedError

    def say(self, text: str) -> None:
        """Set the caption above the plots."""
        self.caption.setText(f"{self._title}: {text}" if self._title else text)

    def add_plot(self, row: int, column: int, left: str = "", bottom: str = "") -> Any:
        plot = self.canvas.addPlot(row, column, enableMenu=False)
        for side, label in (("left", left), ("bottom", bottom)):
            style_axis(plot.getAxis(side), label)
        return plot

    def set_legend(self, entries: Iterable[tuple[str, str, str]]) -> None:
        """Name the (sign, colour, meaning) entries under the plots, where they hide nothing."""
        marks = (
            f'<b style="color:{colour}">{sign}</b> {meaning}' for sign, colour, meaning in entries
        )
        self.legend.setText(" &nbsp; ".join(marks))
        self.legend.show()

    def _on_timer(self) -> None:
        pause, qt_cpu, all_cpu = _clocks() - self._drawn_at
        if (
            may_draw(pause, qt_cpu, all_cpu, self._speed)
            and self.widget.isVisible()
            and not self.failed
        ):
            self.guarded(self.refresh)


def may_draw(pause: float, qt_cpu: float, all_cpu: float, speed: float = 1.0) -> bool:
    """Whether Qt's thread has kept to its share, given the seconds since the last drawing.

    ``speed`` is the part of a core that the last drawing got: below 1 on a busy computer.
    """
    least, most = (share * speed * pause for share in _CPU_SHARES)
    free = speed * pause - (all_cpu - qt_cpu)
    return qt_cpu < min(max(free / 2, least), most) or pause > _LONGEST_PAUSE_S


def _clocks() -> np.ndarray:
    return np.array([time.monotonic(), time.thread_time(), time.process_time()])


def _line_of_text() -> Any:
    """A label whose changing length does not move the window's layout."""
    label = QtWidgets.QLabel()
    label.setAlignment(QtCore.Qt.AlignmentFlag.AlignCenter)
    label.setMargin(4)
    label.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Fixed)
    return label


def pen(colour: str, sign: str = SOLID, width: int = 1) -> Any:
    """The pen that draws a legend's line."""
    styles = QtCore.Qt.PenStyle
    return pg.mkPen(
        colour, width=width, style=styles.DashLine if sign == DASHED else styles.SolidLine
    )


def power_db(power: Any) -> Any:
    """Powers in dB; zero gives -300 dB, which is below every plot."""
    return 10 * np.log10(np.maximum(np.asarray(power, float), 1e-30))


class SteadyRange:
    """A plot's vertical range of ``span_db``, which moves only when the peak leaves its top."""

    STEP_DB = 5.0
    SLACK_DB = 15.0  # ordinary fading stays within it, so the picture keeps still

    def __init__(self, plot: Any, span_db: float) -> None:
        self._plot, self._span_db, self._top_db = plot, span_db, -np.inf

    def follow(self, peak_db: float) -> float:
        """Keep the peak in view, and return a level just below the plot's lower edge."""
        if np.isfinite(peak_db) and not 0 < self._top_db - peak_db < self.SLACK_DB:
            self._top_db = self.STEP_DB * (np.ceil(peak_db / self.STEP_DB) + 1)
            self._plot.setYRange(self._top_db - self._span_db, self._top_db, padding=0)
        return self._top_db - self._span_db - 1


def style_axis(axis: Any, label: str) -> None:
    axis.setPen(INK)
    axis.setTextPen(INK)
    axis.enableAutoSIPrefix(False)
    if label:
        axis.setLabel(label)
