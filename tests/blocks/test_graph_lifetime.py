"""How graphs end: by themselves, by an error, or from outside."""

import gc
import subprocess
import sys
import weakref

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, mmgamp
from gnuradio.mmgamp.blocks.support.base import QUEUE_LIMIT
from gnuradio.mmgamp.model.frame import Frame
from graph_tools import Collector, collect, frames_source, gaussian, run, source, wait_until

LINK = mmgamp.Link(tx=2, rx=2, num_pilots=8)


def chain(graph, frames=0, link=LINK):
    estimator = mmgamp.channel_estimator(link, "ls")
    graph.connect(mmgamp.pilot_framer(link, frames), mmgamp.channel_emulator(link), estimator)
    return estimator


def test_no_message_is_lost_at_the_end_of_a_long_chain():
    for frames in (1, 2, 3, 30, 1, 2):
        graph, beamformer, meter = gr.top_block(), mmgamp.svd_beamformer(), mmgamp.rate_meter(False)
        graph.msg_connect(chain(graph, frames), "csi", beamformer, "csi")
        graph.msg_connect(beamformer, "weights", meter, "csi")
        stock = blocks.message_debug()
        graph.msg_connect(meter, "rate", stock, "store")
        run(graph)
        assert meter.summary()["frames"] == stock.num_messages() == frames


def test_a_block_outlives_the_first_of_its_senders():
    graph, meter = gr.top_block(), mmgamp.rate_meter(False)
    for frames in (1, 200):
        graph.msg_connect(chain(graph, frames), "csi", meter, "csi")
    run(graph)
    assert meter.frames == 201


def test_a_slow_reader_holds_its_sender_back():
    graph, reader = gr.top_block(), Collector(pause=0.002)
    graph.msg_connect(chain(graph, 300), "csi", reader, "in")
    run(graph)
    assert len(reader.items) == 300
    assert reader.longest_queue <= QUEUE_LIMIT


def test_inline_blocks_live_as_long_as_their_graph_and_no_longer():
    graph = gr.top_block()
    estimator = weakref.ref(chain(graph, 3))
    gc.collect()
    results = collect(graph, estimator(), "csi")
    run(graph)
    assert len(results) == 3
    del graph
    gc.collect()
    assert estimator() is None


def test_finished_graphs_give_their_buffers_back():
    gc.collect()
    before = gr.buffer_ncurrently_allocated()
    graph = gr.top_block()
    graph.connect(mmgamp.transmitter(LINK, 1), mmgamp.receiver(LINK, "ls"))
    run(graph)
    assert gr.buffer_ncurrently_allocated() > before
    del graph
    wait_until(lambda: gc.collect() >= 0 and gr.buffer_ncurrently_allocated() <= before)


class Wrapper(gr.hier_block2):
    def __init__(self):
        super().__init__("wrapper", gr.io_signature(1, 1, 16), gr.io_signature(0, 0, 0))
        self.connect(self, mmgamp.channel_estimator(LINK, "ls"))


def test_an_error_inside_a_users_inline_hierarchical_block_stops_the_graph():
    graph, endless = gr.top_block(), blocks.null_source(16)
    graph.connect(endless, Wrapper())
    graph.connect(endless, blocks.null_sink(16))
    gc.collect()
    with pytest.raises(mmgamp.MmgampError, match="channel_estimator: no 'frame' tag"):
        run(graph)


def test_a_users_nested_blocks_live_as_long_as_their_graph_and_no_longer():
    graph = gr.top_block()
    outer = gr.hier_block2("outer", gr.io_signature(1, 1, 16), gr.io_signature(0, 0, 0))
    inner = Wrapper()
    outer.connect(outer, inner)
    graph.connect(blocks.null_source(16), outer)
    inner = weakref.ref(inner)
    del outer
    gc.collect()
    with pytest.raises(mmgamp.MmgampError, match="no 'frame' tag"):
        run(graph)
    del graph
    wait_until(lambda: gc.collect() >= 0 and inner() is None)


def test_a_stopped_sink_takes_the_messages_that_were_waiting():
    graph, reader = gr.top_block(), Collector(pause=0.002)
    graph.msg_connect(chain(graph), "csi", reader, "in")
    graph.start()
    wait_until(lambda: reader.longest_queue > QUEUE_LIMIT // 2)
    sent = len(reader.items) + reader.nmsgs(pmt.intern("in"))
    graph.stop()
    graph.wait()
    assert len(reader.items) >= sent


def test_an_error_in_a_handler_stops_an_endless_graph():
    graph = gr.top_block()
    graph.msg_connect(chain(graph), "csi", Collector(lambda message: 1 / 0), "in")
    with pytest.raises(ZeroDivisionError):
        mmgamp.run_flowgraph(graph)


def test_a_foreign_message_is_an_error():
    graph = gr.top_block()
    strobe = blocks.message_strobe(pmt.intern("hello"), 1)
    graph.msg_connect(strobe, "strobe", mmgamp.svd_beamformer(), "csi")
    with pytest.raises(mmgamp.MmgampError, match="svd_beamformer: expected a csi PDU"):
        run(graph)


def test_a_script_that_never_asks_still_exits_with_an_error():
    script = """
import atexit
from gnuradio import blocks, gr, mmgamp
atexit.register(print, "cleaned up")
graph = gr.top_block()
graph.connect(blocks.null_source(16), mmgamp.channel_estimator(mmgamp.Link(rx=2), "ls"))
graph.start()
graph.wait()
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=90
    )
    assert (done.returncode, done.stdout) == (1, "cleaned up\n")
    assert "no 'frame' tag" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("steps", [("lock", "unlock"), ("stop", "wait", "start")])
def test_a_graph_goes_on_after_a_restart(steps):
    graph = gr.top_block()
    results = collect(graph, chain(graph), "csi")
    graph.start()
    try:
        for _ in range(3):
            seen = len(results)
            wait_until(lambda seen=seen: len(results) > seen + 100)
            for step in steps:
                getattr(graph, step)()
    finally:
        graph.stop()
        graph.wait()
    assert np.all(np.diff([result["frame"] for result in results]) > 0)
    assert max(np.abs(result["H"] - result["true_H"]).max() for result in results) < 1


def received_frames(count):
    rng, symbols = np.random.default_rng(0), Frame(LINK).symbols()
    return [symbols + 0.01 * gaussian(rng, *symbols.shape) for _ in range(count)]


def test_bad_frames_are_rejected_with_their_cause_and_the_rest_go_on(caplog):
    frames = received_frames(4)
    frames[1][0, 50], frames[2] = np.nan, 0 * frames[2]
    graph, estimator = gr.top_block(), mmgamp.channel_estimator(LINK, "ls")
    graph.connect(frames_source(frames), estimator)
    results, rejected = collect(graph, estimator, "csi"), collect(graph, estimator, "rejected")
    run(graph)
    assert [result["frame"] for result in results] == [0, 3]
    assert [rejection["frame"] for rejection in rejected] == [1, 2]
    assert "NaN" in rejected[0]["reason"]
    assert "all zero" in rejected[1]["reason"]
    assert "NaN" in caplog.text


OTHER_SEED = mmgamp.Link(tx=2, rx=2, num_pilots=8, seed=1)
BEAMS = {"domain": "beam"}
MISTAKES = {
    "every frame was rejected: the pilots are all zero": lambda: [
        frames_source([0 * frame for frame in received_frames(2)])
    ],
    "'frame' tags are 100 items apart": lambda: [
        frames_source([frame[:, :100] for frame in received_frames(2)])
    ],
    "channel_estimator: its input was made for another link": lambda: [
        mmgamp.pilot_framer(OTHER_SEED)
    ],
    "channel_estimator: its input is in the beam domain": lambda: [
        mmgamp.pilot_framer(LINK),
        mmgamp.dft_combiner(LINK),
    ],
    "channel_emulator: its input is in the beam domain": lambda: [
        mmgamp.pilot_framer(LINK, **BEAMS),
        mmgamp.channel_emulator(LINK),
    ],
    "dft_precoder: its input is in the antenna domain": lambda: [
        mmgamp.pilot_framer(LINK),
        mmgamp.dft_precoder(LINK),
    ],
    "has 2 items per symbol, not 1": lambda: [mmgamp.transmitter(LINK, output="samples")],
    "channel_emulator: its input holds NaN": lambda: [
        source(np.full((2, 9), np.nan)),
        mmgamp.channel_emulator(LINK),
    ],
}


@pytest.mark.parametrize("cause", MISTAKES)
def test_a_miswired_graph_names_the_cause(cause):
    graph = gr.top_block()
    graph.connect(*MISTAKES[cause](), mmgamp.channel_estimator(LINK, "ls"))
    with pytest.raises(mmgamp.MmgampError, match=cause):
        run(graph)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: mmgamp.receiver("link.json"), "give an mmgamp.Link"),
        (lambda: mmgamp.receiver(mmgamp.Link()), "set `rx=`"),
        (lambda: mmgamp.receiver(LINK, "best"), "choose one of auto"),
        (lambda: mmgamp.receiver(LINK, workers=0), "workers is 0"),
        (lambda: mmgamp.transmitter(LINK, payload="qpsk"), "no room for a payload"),
        (lambda: mmgamp.channel_emulator(LINK, float("nan")), "SNR is nan"),
        (lambda: mmgamp.channel_emulator(LINK, cfo=0.01), "set output"),
        (lambda: mmgamp.svd_beamformer(phase_bits=2), "set tx_chains"),
        (lambda: mmgamp.result_sink("results.txt"), "npz"),
    ],
)
def test_bad_arguments_are_refused_at_once(make, cause):
    with pytest.raises(mmgamp.MmgampError, match=cause):
        make()
