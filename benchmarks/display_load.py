"""The estimator's frame rate with the showcase's three displays, as a ratio to that with none.

Both flowgraphs run flat out, in turn, in one process. Without a screen, set
QT_QPA_PLATFORM=offscreen.
"""

import statistics
import time

from gnuradio import gr, mmgamp
from PyQt5 import QtCore, QtWidgets

SECONDS, ROUNDS = 4.0, 3
CASES = ((64, "auto"), (64, "laplace"), (8, "lmmse"))


def frames_per_second(size: int, method: str, with_displays: bool) -> float:
    link = mmgamp.Link(tx=size, rx=size)
    graph, receiver = gr.top_block(), mmgamp.receiver(link, method)
    meter = mmgamp.rate_meter(print_frames=False)
    graph.connect(mmgamp.transmitter(link), mmgamp.channel_emulator(link), receiver)
    graph.msg_connect(receiver, "csi", meter, "csi")
    kinds = (mmgamp.beam_map_sink, mmgamp.singular_value_sink, mmgamp.history_sink)
    displays = [kind() for kind in kinds if with_displays]
    for display in displays:
        graph.msg_connect(meter, "rate", display, "csi")
        display.widget.show()
    graph.start()
    turn_events(1.5)  # past the first drawing, which loads fonts
    first, started = meter.frames, time.perf_counter()
    turn_events(SECONDS)
    rate = (meter.frames - first) / (time.perf_counter() - started)
    graph.stop()
    graph.wait()
    for display in displays:
        display.widget.close()
    return rate


def turn_events(seconds: float) -> None:
    loop = QtCore.QEventLoop()
    QtCore.QTimer.singleShot(int(1000 * seconds), loop.quit)
    loop.exec_()


def main() -> None:
    application = QtWidgets.QApplication([])
    application.setQuitOnLastWindowClosed(False)
    for size, method in CASES:
        ratios = [
            frames_per_second(size, method, True) / frames_per_second(size, method, False)
            for _ in range(ROUNDS)
        ]
        print(
            f"{size}x{size} {method}: {statistics.median(ratios):.2f} of the frame rate without "
            f"displays ({min(ratios):.2f} to {max(ratios):.2f})",
            flush=True,
        )


if __name__ == "__main__":
    main()
