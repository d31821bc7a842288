"""What the flowgraph benchmarks share: received frames, and timed runs over them."""

import time
from typing import NamedTuple

import numpy as np
import pmt
from gnuradio import blocks, gr, mmgamp
from gnuradio.mmgamp.simulation.simulated_radio import SimulatedRadio

SNR_DB = 10


class Rates(NamedTuple):
    """Frames per second of wall time, and of this process's CPU time."""

    wall: float
    cpu: float


def timed(frames: int, action) -> Rates:
    wall, cpu = time.perf_counter(), time.process_time()
    action()
    return Rates(frames / (time.perf_counter() - wall), frames / (time.process_time() - cpu))


def best(runs: list[Rates]) -> Rates:
    return Rates(*np.max(runs, axis=0))


def received_frames(link: mmgamp.Link, count: int) -> list[np.ndarray]:
    radio = SimulatedRadio(link, mmgamp.ChannelSource.for_link(link), SNR_DB, shaped=False)
    received, starts = radio.process(np.tile(radio.frame.symbols(), count + 1))
    # Cut at the frames' own starts, so that they can be played in a loop.
    return np.hsplit(received[:, starts[0][0] : starts[-1][0]], count)


def library_rate(link: mmgamp.Link, method: str, frames: list[np.ndarray], count: int) -> Rates:
    """The bare call `estimator(Y, noise_var)`, on measurements cut out beforehand."""
    layout = mmgamp.Frame(link)
    estimator = mmgamp.Estimator(layout.pilots, link.rx, method)
    estimator.warm_up()
    measured = [layout.measurements(frame) for frame in frames]
    return timed(count, lambda: [estimator(*measured[n % len(frames)]) for n in range(count)])


def frame_call_rate(link: mmgamp.Link, method: str, frames: list[np.ndarray], count: int) -> Rates:
    """The block's own work as a library call: it also checks the frame and measures its noise."""
    estimator = mmgamp.FrameEstimator(link, method)
    estimator.warm_up()
    return timed(count, lambda: [estimator(frames[n % len(frames)]) for n in range(count)])


def block_rate(block, frames: list[np.ndarray], count: int) -> Rates:
    """`count` frames from a stock source through `block`, whose PDUs a stock block stores."""
    channels, length = frames[0].shape
    key = pmt.intern("frame")
    tags = [gr.python_to_tag((n * length, key, pmt.PMT_T, pmt.PMT_F)) for n in range(len(frames))]
    source = blocks.vector_source_c(np.hstack(frames).T.ravel().tolist(), True, channels, tags)
    head, store = blocks.head(8 * channels, count * length), blocks.message_debug()
    for stock in (source, head):  # buffers of a few frames, as frame_sync and the emulator have
        stock.set_min_output_buffer(0, max(3 * length, 49152 // channels))
    graph = gr.top_block()
    graph.connect(source, head, block)
    graph.msg_connect(block, "csi", store, "store")
    rates = timed(count, lambda: mmgamp.run_flowgraph(graph))
    if store.num_messages() != count:
        raise SystemExit(f"{count} frames gave {store.num_messages()} estimates")
    return rates


def print_table(header: list[str], rows) -> None:
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
