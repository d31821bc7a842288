"""The flowgraph of ``gr-mmgamp demo``: the paper's link, with least squares on the same samples."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from gnuradio import gr

from ...model.link import Link
from ..channel_emulator import channel_emulator
from ..channel_estimator import channel_estimator
from ..dft_combiner import dft_combiner
from ..dft_precoder import dft_precoder
from ..pilot_framer import pilot_framer
from ..rate_meter import rate_meter
from ..svd_beamformer import svd_beamformer
from . import failure, pdu
from .base import MessageBlock
from .wire import Pmt

OnFrame = Callable[[pdu.Fields, pdu.Fields], None]


def run_demo(link: Link, method: str, frames: int, on_frame: OnFrame, **channel: Any) -> None:
    """Call ``on_frame`` with each frame's decoded ``rate`` PDUs: the method's, and that of LS.

    ``channel`` holds the arguments of the channel_emulator.
    """
    graph, combiner, pairs = gr.top_block("demo"), dft_combiner(link), _Pairs(on_frame)
    graph.connect(
        pilot_framer(link, frames, domain="beam"),
        dft_precoder(link),
        channel_emulator(link, **channel),
        combiner,
    )
    for port, name in (("chosen", method), ("baseline", "ls")):
        estimator = channel_estimator(link, name, domain="beam")
        beamformer, meter = svd_beamformer(), rate_meter(print_frames=False)
        graph.connect(combiner, estimator)
        graph.msg_connect(estimator, "csi", beamformer, "csi")
        graph.msg_connect(beamformer, "weights", meter, "csi")
        graph.msg_connect(meter, "rate", pairs, port)
    failure.run(graph)
    if not pairs.ran_to_the_end():
        raise KeyboardInterrupt  # GNU Radio's run() swallows it


class _Pairs(MessageBlock):
    """Brings the two estimators' results for one frame together."""

    def __init__(self, on_frame: OnFrame) -> None:
        super().__init__("demo", {"chosen": "_on_chosen", "baseline": "_on_baseline"})
        self._on_frame = on_frame
        self._waiting: dict[int, dict[str, pdu.Fields]] = {}

    def _on_chosen(self, message: Pmt) -> None:
        self._add("chosen", pdu.decode(message))

    def _on_baseline(self, message: Pmt) -> None:
        self._add("baseline", pdu.decode(message))

    def _add(self, side: str, result: pdu.Fields) -> None:
        pair = self._waiting.setdefault(result["frame"], {})
        pair[side] = result
        if len(pair) == 2:
            del self._waiting[result["frame"]]
            self._on_frame(pair["chosen"], pair["baseline"])
