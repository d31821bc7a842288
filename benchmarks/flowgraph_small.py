"""Frames per second and latency at 4×4 and 8×8, the sizes of USRP rigs (K = 64, 10 dB).

Rates are by CPU time, so they are what one core gives. "Receiver" is frame_sync and the
estimator together. Latency is from a frame's last symbol leaving its source to its PDU reaching
another block, one frame at a time; frame_sync adds the air time of about 10,000 samples.
"""

import argparse
import threading
import time

import numpy as np
import pmt
from flowgraph_tools import best, block_rate, library_rate, print_table, received_frames
from gnuradio import gr, mmgamp
from gnuradio.mmgamp.blocks.support.base import MessageBlock
from gnuradio.mmgamp.blocks.support.stream import NO_PORTS, Ports, StreamBlock, Tag

DISTINCT_FRAMES = 50


class Stopwatch(MessageBlock):
    def __init__(self) -> None:
        super().__init__("stopwatch", {"csi": "arrived"})
        self.started, self.times, self.idle = 0.0, [], threading.Semaphore()

    def arrived(self, message) -> None:
        self.times.append(time.perf_counter() - self.started)
        self.idle.release()


class OneAtATime(StreamBlock):
    def __init__(self, frames: list[np.ndarray], stopwatch: Stopwatch) -> None:
        super().__init__("one_at_a_time", NO_PORTS, Ports(len(frames[0])), frames[0].shape[1])
        self.frames, self.stopwatch = list(frames), stopwatch

    def generate(self) -> None:
        if self.frames and self.stopwatch.idle.acquire(timeout=10):
            self.stopwatch.started = time.perf_counter()
            self.emit(self.frames.pop(), [Tag(0, "frame", pmt.PMT_T)])


def latencies(link: mmgamp.Link, method: str, frames: list[np.ndarray]) -> list[float]:
    graph, stopwatch = gr.top_block(), Stopwatch()
    estimator = mmgamp.channel_estimator(link, method)
    graph.connect(OneAtATime(4 * frames, stopwatch), estimator)
    graph.msg_connect(estimator, "csi", stopwatch, "csi")
    mmgamp.run_flowgraph(graph)
    return stopwatch.times


def measure(size: int, method: str, count: int, rounds: int) -> list[str]:
    link = mmgamp.Link(tx=size, rx=size)
    symbols, samples = (received_frames(link, DISTINCT_FRAMES, shaped) for shaped in (False, True))
    tail = samples[0].shape[1] // 8  # lets the last pulses ring out
    runs = [
        [
            library_rate(link, method, symbols, count),
            block_rate(mmgamp.channel_estimator(link, method), symbols, count),
            block_rate(mmgamp.receiver(link, method, "samples"), samples, count, tail),
        ]
        for _ in range(rounds)
    ]
    rates = [f"{best(list(column)).cpu:,.0f}" for column in zip(*runs, strict=True)]
    median, worst = 1e3 * np.percentile(latencies(link, method, symbols), [50, 99])
    return [f"{size}×{size}", f"`{method}`", *rates, f"{median:.2f}", f"{worst:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", default=["auto", "lmmse"])
    parser.add_argument("--frames", type=int, default=500)
    parser.add_argument("--rounds", type=int, default=2)
    args = parser.parse_args()
    header = ["Size", "Method", "Library, frames/s", "Estimator block, frames/s"]
    header += ["Receiver, frames/s", "Median latency, ms", "99th percentile, ms"]
    cases = [(size, method) for size in (4, 8) for method in args.methods]
    print_table(header, (measure(*case, args.frames, args.rounds) for case in cases))


if __name__ == "__main__":
    main()
