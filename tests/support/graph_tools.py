"""Small helpers that build and run real flowgraphs."""

import threading
import time

import numpy as np
import pmt
from gnuradio import blocks, gr, mmgamp
from gnuradio.mmgamp.blocks.support import failure
from gnuradio.mmgamp.blocks.support.base import MessageBlock
from gnuradio.mmgamp.blocks.support.wire import from_pmt

TIME_OUT = 20


class Collector(MessageBlock):
    def __init__(self, convert=mmgamp.decode_pdu, pause=0.0):
        super().__init__("collector", {"in": "keep"})
        self.convert, self.pause, self.items, self.longest_queue = convert, pause, [], 0

    def keep(self, message):
        self.longest_queue = max(self.longest_queue, self.nmsgs(pmt.intern("in")))
        time.sleep(self.pause)
        self.items.append(self.convert(message))


def collect(graph, block, port):
    collector = Collector(from_pmt if port in ("rejected", "beams") else mmgamp.decode_pdu)
    graph.msg_connect(block, port, collector, "in")
    return collector.items


def run(graph, chunk=None):
    """Run to the end, at most `chunk` items a call, and fail rather than hang."""
    late = threading.Event()
    watchdog = threading.Timer(TIME_OUT, lambda: (late.set(), graph.stop()))
    watchdog.start()
    graph.run(chunk or 10**7)
    watchdog.cancel()
    watchdog.join()
    failure.raise_error(graph)
    assert not late.is_set(), "the flowgraph did not end by itself"


def wait_until(condition):
    deadline = time.monotonic() + TIME_OUT
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def tag(offset, key, value=pmt.PMT_T):
    return gr.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))


def source(samples, tags=(), repeat=False):
    return blocks.vector_source_c(samples.T.ravel().tolist(), repeat, len(samples), list(tags))


def frames_source(frames):
    length = frames[0].shape[1]
    return source(np.hstack(frames), [tag(n * length, "frame") for n in range(len(frames))])


def chopper(width, chunk):
    """A stock block that passes on at most `chunk` items a call."""
    block = blocks.copy(8 * width)
    block.set_max_noutput_items(chunk)
    return block


class Sink:
    def __init__(self, width):
        self.width, self.block = width, blocks.vector_sink_c(width)

    def to_basic_block(self):
        return self.block.to_basic_block()

    @property
    def samples(self):
        return np.array(self.block.data(), np.complex64).reshape(-1, self.width).T

    def tags(self, key):
        found = [t for t in self.block.tags() if pmt.symbol_to_string(t.key) == key]
        return sorted(((t.offset, from_pmt(t.value)) for t in found), key=lambda pair: pair[0])


def simulate(link, frames, chunk=None, emulator=None, **estimator):
    """The csi of framer -> emulator -> estimator."""
    graph, block = gr.top_block(), mmgamp.channel_estimator(link, **estimator)
    chain = [mmgamp.pilot_framer(link, frames), mmgamp.channel_emulator(link, **(emulator or {}))]
    if chunk:
        chain = [chain[0], chopper(link.tx, chunk), chain[1], chopper(link.rx_channels, chunk)]
    graph.connect(*chain, block)
    results = collect(graph, block, "csi")
    run(graph)
    return results


def nmse_db(estimate, truth):
    return 10 * np.log10(np.sum(abs(estimate - truth) ** 2) / np.sum(abs(truth) ** 2))


def gaussian(rng, *shape):
    return ((rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)).astype("c8")
