"""What every stream block stands on: tags, long reads, and the end of the input."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, mmgamp
from gnuradio.mmgamp.blocks.support.stream import IDLE_PORT, FlushedBlock, Ports, StreamBlock
from gnuradio.mmgamp.model.frame import Frame
from graph_tools import Collector, collect, gaussian, run, source, tag

LINK = mmgamp.Link(tx=2, rx=3, num_pilots=8)


class Reader(StreamBlock):
    """Keeps what it reads, and publishes the count once the input has ended."""

    def __init__(self, channels):
        super().__init__("reader", Ports(channels, True), IDLE_PORT, outputs=["count"])
        self.reads, self.tags, self.count = [], [], 0

    def process(self, samples, tags):
        self.reads.append(samples.copy())
        self.tags += [(self.count + found.column, found.key) for found in tags]
        self.count += samples.shape[1]
        return samples.shape[1]

    def flush(self):
        self.publish("count", pmt.from_long(self.count))


def read_as_radio(sources):
    graph, reader, counts = gr.top_block(), Reader(len(sources)), Collector(pmt.to_long)
    block = FlushedBlock(reader, ["count"], from_radio=True)
    for port, channel in enumerate(sources):
        graph.connect(channel, (block, port))
    graph.msg_connect(block, "count", counts, "in")
    run(graph)
    return reader, counts.items


@pytest.mark.parametrize("lengths", [(1, 1), (5000, 300_000), (300_000, 290_001)])
def test_a_radios_samples_and_tags_all_arrive_before_the_flush(lengths):
    rows = [gaussian(np.random.default_rng(length), 1, length) for length in lengths]
    shortest = min(lengths)
    marks = [(0, "first"), (shortest - 1, "last")]
    reader, counts = read_as_radio([source(row, [tag(*mark) for mark in marks]) for row in rows])
    assert counts == [shortest]
    assert sorted(reader.tags) == marks
    np.testing.assert_array_equal(np.hstack(reader.reads), [row[0, :shortest] for row in rows])


def test_the_block_before_a_radio_input_gets_a_deep_buffer(tmp_path):
    np.zeros(1 << 18, np.complex64).tofile(tmp_path / "zeros")
    reader, _ = read_as_radio([blocks.file_source(8, str(tmp_path / "zeros"))])
    assert max(read.shape[1] for read in reader.reads) >= 1 << 16  # a stock buffer holds 8192


def test_vector_to_streams_and_back_repeats_no_frame():
    graph, estimator = gr.top_block(), mmgamp.channel_estimator(LINK, "ls")
    emulator = mmgamp.channel_emulator(LINK, 40)
    for before, after, width in (
        (mmgamp.pilot_framer(LINK, 5), emulator, 2),
        (emulator, estimator, 3),
    ):
        split, join = blocks.vector_to_streams(8, width), blocks.streams_to_vector(8, width)
        graph.connect(before, split)
        for port in range(width):
            graph.connect((split, port), (join, port))
        graph.connect(join, after)
    results = collect(graph, estimator, "csi")
    run(graph)
    assert [result["frame"] for result in results] == list(range(5))
    assert max(abs(result["H"] - result["true_H"]).max() for result in results) < 0.05


def test_different_frame_tags_on_one_item_mark_one_frame():
    rng, symbols = np.random.default_rng(0), Frame(LINK).symbols()
    received = gaussian(rng, 3, 2) @ symbols + 0.01 * gaussian(rng, 3, symbols.shape[1])
    graph, estimator = gr.top_block(), mmgamp.channel_estimator(LINK, "ls")
    graph.connect(
        source(received, [tag(0, "frame", pmt.from_long(n)) for n in range(3)]), estimator
    )
    results = collect(graph, estimator, "csi")
    run(graph)
    assert len(results) == 1
