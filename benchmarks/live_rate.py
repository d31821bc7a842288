"""The sample rate that each kind of link holds live, its delay, and its cost against stock C++.

A rate is held if a paced source drops no sample and every frame gives a PDU. The delay runs from
the last sample of a frame's closing word to its PDU at another block, at half that rate. The cost
is the receiver's CPU time over that of one corr_est_cc a channel, which only finds frames.
"""

import argparse
import logging
import sys
import time

import numpy as np
import pmt
from flowgraph_tools import print_table, timed
from gnuradio import blocks, digital, gr, mmgamp
from gnuradio.mmgamp.blocks.support.base import MessageBlock
from gnuradio.mmgamp.model.pulse import shaped_frame
from paced_radio import PacedRadio

RATES = 1e6 * np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 5, 7.5, 10, 12.5, 15, 20, 25, 30, 40, 50])
LOOP_SAMPLES, SNR_DB, CFO = 2**20, 20, 0.003
TRIES = 3  # a shared host now and then stalls for longer than any buffer
OFDM = {"tx": 2, "num_pilots": 4}
CASES = {
    "2×2, a frame every 100,000 samples": ({"tx": 2, "rx": 2, "payload": 49_712}, "auto"),
    "4×8, the same": ({"tx": 4, "rx": 8, "payload": 49_712}, "auto"),
    "2×4, 1024 subcarriers, every 400,000": (
        {**OFDM, "rx": 4, "subcarriers": 1024, "payload": 394_000},
        "auto",
    ),
    "2×2 back to back": ({"tx": 2, "rx": 2}, "auto"),
    "2×2 back to back, `lmmse`": ({"tx": 2, "rx": 2}, "lmmse"),
    "2×2 back to back, 64 subcarriers, `lmmse`": ({**OFDM, "rx": 2, "subcarriers": 64}, "lmmse"),
}


class Arrivals(MessageBlock):
    def __init__(self) -> None:
        super().__init__("arrivals", {"csi": "arrived"})
        self.seen = []

    def arrived(self, message) -> None:
        self.seen.append((time.perf_counter(), message))

    def delays(self, began: float, sounding_seconds: float) -> list[float]:
        key = pmt.intern("rx_time")
        starts = (pmt.to_python(pmt.dict_ref(pmt.car(m), key, pmt.PMT_NIL)) for _, m in self.seen)
        arrivals = (arrival - began for arrival, _ in self.seen)
        return [t - sum(s) - sounding_seconds for t, s in zip(arrivals, starts, strict=True)]


def recording(link: mmgamp.Link) -> np.ndarray:
    """Whole frames and whole turns of the carrier, so that it loops without a seam."""
    rng = np.random.default_rng(0)
    period = mmgamp.Frame(link).length * link.sps
    H = mmgamp.ChannelSource(rx=link.rx, tx=link.tx)[0].H
    frame, tails = np.hsplit(H @ shaped_frame(link), [period])
    frame[:, : tails.shape[1]] += tails
    frame *= 0.1 / np.sqrt(np.mean(abs(frame[:, :200]) ** 2))
    samples = np.roll(np.tile(frame, max(LOOP_SAMPLES // period, 2)), period // 2, axis=1)
    count = samples.shape[1]
    samples *= np.exp(2j * np.pi * round(CFO * count) / count * np.arange(count))
    noise = rng.standard_normal((link.rx, 2 * count)).view(complex) / np.sqrt(2)
    return (samples + 0.1 * 10 ** (-SNR_DB / 20) * noise).astype(np.complex64)


def run_live(link: mmgamp.Link, method: str, loop: np.ndarray, rate: float, seconds: float):
    """Whether the rate was held, and each frame's delay."""
    graph, radio, arrivals = gr.top_block(), PacedRadio(loop, rate, seconds), Arrivals()
    receiver = mmgamp.receiver(link, method, "radio")
    for port in range(link.rx):
        graph.connect((radio, port), (receiver, port))
    graph.msg_connect(receiver, "csi", arrivals, "csi")
    mmgamp.run_flowgraph(graph)
    frame = mmgamp.Frame(link)
    sent = radio.position // (frame.length * link.sps) - 1
    held = not radio.dropped and len(arrivals.seen) >= sent
    return held, arrivals.delays(radio.began, frame.closing_slice.stop * link.sps / rate)


def highest_rate(link: mmgamp.Link, method: str, loop: np.ndarray, seconds: float) -> float:
    low, high = -1, len(RATES)
    while high - low > 1:
        middle = (low + high) // 2
        held = any(run_live(link, method, loop, RATES[middle], seconds)[0] for _ in range(TRIES))
        low, high = (middle, high) if held else (low, middle)
    if low < 0:
        raise SystemExit(f"not even {RATES[0]:g} samples a second are held")
    return RATES[low]


def flat_out(loop: np.ndarray, count: int, link: mmgamp.Link | None, method: str) -> float:
    """Samples a CPU second of the receiver, or without a link of the stock correlators."""
    graph = gr.top_block()
    receiver = link and mmgamp.receiver(link, method, "radio")
    word = np.exp(2j * np.pi * np.random.default_rng(1).random(128)).tolist()
    for port, row in enumerate(loop):
        chain = [blocks.vector_source_c(row.tolist(), True), blocks.head(8, count)]
        if receiver:
            graph.connect(*chain, (receiver, port))
        else:
            finder = digital.corr_est_cc(word, 2, 0, 0.999, digital.THRESHOLD_ABSOLUTE)
            graph.connect(*chain, finder, blocks.null_sink(8))
    return timed(count, lambda: mmgamp.run_flowgraph(graph)).cpu


def measure(name: str, seconds: float) -> list[str]:
    fields, method = CASES[name]
    link = mmgamp.Link(**fields)
    loop = recording(link)
    flat_out(loop, loop.shape[1], link, method)  # loads the compiled loops
    rate = highest_rate(link, method, loop, seconds)
    delays = run_live(link, method, loop, rate / 2, seconds)[1]
    delays = delays[len(delays) // 2 :]  # once locked
    count = max(int(rate * seconds), 8 * loop.shape[1])
    cost = flat_out(loop, count, None, method) / flat_out(loop, count, link, method)
    median, worst = 1e3 * np.percentile(delays, [50, 99])
    return [name, f"{rate / 1e6:g}", f"{median:.0f}", f"{worst:.0f}", f"{cost:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=4.0, help="of each trial")
    args = parser.parse_args()
    logging.getLogger("gnuradio.mmgamp").setLevel(logging.ERROR)  # overflows are expected here
    sys.setswitchinterval(0.0005)  # a real source never waits for the GIL
    header = ["Link", "MS/s a channel", "Median delay, ms", "99th percentile", "CPU / stock"]
    print_table(header, (measure(name, args.seconds) for name in CASES))


if __name__ == "__main__":
    main()
