import numpy as np
import pytest
from gnuradio import blocks, gr, mmgamp
from gnuradio.mmgamp.blocks.support.wire import from_pmt
from graph_tools import frames_source, run

LINK = mmgamp.Link(tx=2, rx=3, num_pilots=8)


def emulated(link, emulator, count):
    """Each frame's symbols (channels, length), and its true H."""
    graph, frame = gr.top_block(), mmgamp.Frame(link)
    sink = blocks.vector_sink_c(link.rx_channels)
    graph.connect(frames_source([frame.at(n).symbols() for n in range(count)]), emulator, sink)
    run(graph)
    truths = [from_pmt(tag.value) for tag in sink.tags() if "tru" in str(tag.key)]
    received = np.reshape(sink.data(), (count, frame.length, -1)).swapaxes(1, 2)
    return received, [np.reshape(truth["true_H"], (link.rx, link.tx)) for truth in truths]


def test_an_array_of_matrices_is_played_in_turn():
    matrices = np.arange(1, 13).reshape(2, 3, 2) * 1j
    emulator = mmgamp.channel_emulator(LINK, np.inf, path=matrices, normalise=False)
    received, _ = emulated(LINK, emulator, 3)
    np.testing.assert_allclose(
        received, matrices[[0, 1, 0]] @ mmgamp.Frame(LINK).symbols(), atol=1e-5
    )
    with pytest.raises(mmgamp.MmgampError, match="no paths to move"):
        emulator.set_doppler(0.1)


def test_pilots_and_beams_that_change_with_the_frame_pass():
    beams = {"tx_codebook": "random", "rx_codebook": "random", "rx_beams": 2}
    link = mmgamp.Link(tx=4, rx=4, num_pilots=2, cycle=3, **beams)
    received, truths = emulated(link, mmgamp.channel_emulator(link, np.inf, model="cdl-a"), 5)
    for number, H in enumerate(truths):
        frame = mmgamp.Frame(link).at(number)
        expected = frame.combiner.conj().T @ H @ frame.pilots
        np.testing.assert_allclose(frame.measurements(received[number])[0], expected, atol=1e-4)


def test_the_doppler_can_be_set_on_a_still_channel():
    emulator = mmgamp.channel_emulator(LINK, hold=0, model="rician")
    emulator.set_doppler(0.02)
    moving = mmgamp.ChannelSource.for_link(LINK, model="rician", motion=mmgamp.Motion(0.02))
    _, truths = emulated(LINK, emulator, 4)
    np.testing.assert_allclose(truths, [moving[n].H for n in range(4)], atol=1e-5)
