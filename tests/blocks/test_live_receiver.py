"""What a receiver says and does while a radio's stream runs."""

import numpy as np
import pmt
import pytest
from gnuradio import gr, mmgamp
from gnuradio.mmgamp.blocks.support.wire import from_pmt
from gnuradio.mmgamp.model.pulse import shape
from gnuradio.mmgamp.reception.scoring import synchronised_nmse
from graph_tools import Collector, collect, gaussian, run, source, tag, wait_until
from scipy.signal import resample

LINK = mmgamp.Link(tx=2, rx=2, sample_rate=1e6)
SPAN = mmgamp.Frame(LINK).length * LINK.sps
H = np.array([[1, 0.4j], [-0.3, 0.8]])


def heard(frames, link=LINK):
    sent = np.pad(shape(link, np.tile(mmgamp.Frame(link).symbols(), frames), 0.1), [(0,), (200,)])
    return H @ sent + 1e-3 * gaussian(np.random.default_rng(0), *sent.shape)


def receiver_of(samples, tags=(), repeat=False, **options):
    graph, receiver = gr.top_block(), mmgamp.receiver(LINK, input="samples", **options)
    graph.connect(source(samples, tags, repeat), receiver)
    return graph, receiver


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (0.01 * gaussian(np.random.default_rng(1), 2, 50_000), "is the transmitter on"),
        (heard(40, mmgamp.Link(tx=2, rx=2, seed=5)), "another link"),
        (heard(40, mmgamp.Link(tx=2, rx=2, sps=4)), "different sample rates"),
        (heard(40) * np.exp(0.6j * np.pi * np.arange(heard(40).shape[1])), "carrier is off"),
    ],
    ids=["noise", "link", "rate", "offset"],
)
def test_an_endless_stream_without_frames_is_explained(samples, cause, monkeypatch, caplog):
    monkeypatch.setattr("gnuradio.mmgamp.blocks.support.status.PATIENCE", 0.1)
    monkeypatch.setattr("gnuradio.mmgamp.blocks.support.status.INTERVAL", 0.05)
    graph, receiver = receiver_of(samples, repeat=True)
    statuses = Collector(from_pmt)
    graph.msg_connect(receiver, "status", statuses, "in")
    graph.start()
    try:
        wait_until(lambda: any(cause in status["reason"] for status in statuses.items))
    finally:
        graph.stop()
        graph.wait()
    assert cause in caplog.text
    assert not statuses.items[-1]["locked"]
    power_db = 10 * np.log10(np.mean(abs(samples) ** 2, axis=1))
    np.testing.assert_allclose(statuses.items[-1]["level_db"], power_db, atol=1)


def test_a_rate_that_the_radio_rounded_is_followed_and_named(caplog):
    samples = heard(14)[:, :8192]
    graph, receiver = receiver_of(
        resample(samples, 8200, axis=1), [tag(0, "rx_rate", pmt.from_double(1e6 * 8200 / 8192))]
    )
    results = collect(graph, receiver, "csi")
    run(graph)
    assert len(results) >= 13
    assert max(synchronised_nmse(LINK, result["H"], H) for result in results) < 1e-3
    assert "run both ends at 1000976" in caplog.text


def test_frames_keep_the_transmitters_count_after_skipping(monkeypatch):
    monkeypatch.setattr("gnuradio.mmgamp.sync.preamble.synchroniser._LIVE_SHARE", 0.2)
    monkeypatch.setattr("gnuradio.mmgamp.sync.preamble.synchroniser._LIVE_BURST", 1e-4)
    monkeypatch.setattr("gnuradio.mmgamp.blocks.support.frame_estimation.LIVE_WAIT_SECONDS", 1e3)
    graph, receiver = receiver_of(heard(1500), method="ls", live=True)
    results = collect(graph, receiver, "csi")
    run(graph)
    assert 1 < len(results) < 1500
    counted = [(result["offset"] - results[0]["offset"]) / SPAN for result in results]
    assert [result["frame"] for result in results] == np.rint(counted).tolist()


def test_frames_that_wait_for_a_batch_come_out_while_the_stream_pauses():
    class Pausing(gr.sync_block):
        def __init__(self, samples):
            super().__init__("pausing", None, [(np.complex64, 2)])
            self.left = samples.T

        def work(self, _, outputs):
            count = min(len(self.left), len(outputs[0]), SPAN)
            outputs[0][:count], self.left = self.left[:count], self.left[count:]
            return count

    graph, receiver = gr.top_block(), mmgamp.receiver(LINK, input="samples")
    radio = Pausing(np.pad(heard(30), ((0, 0), (0, 2000))))
    graph.connect(radio, receiver)
    results = collect(graph, receiver, "csi")
    graph.start()
    try:
        wait_until(lambda: len(results) == 30)
    finally:
        graph.stop()
        graph.wait()
    assert [result["frame"] for result in results] == list(range(30))


def test_the_prediction_is_the_channel_of_that_later_frame():
    link, graph = mmgamp.Link(tx=8, rx=8, num_pilots=16), gr.top_block()
    receiver = mmgamp.receiver(link, track=True, predict=3)
    emulator = mmgamp.channel_emulator(link, snr_db=25, doppler=0.06, clusters=3, subpaths=1)
    graph.connect(mmgamp.transmitter(link, frames=24), emulator, receiver)
    results = collect(graph, receiver, "csi")
    run(graph)
    now, then = results[-4], results[-1]["true_H"]
    assert mmgamp.true_nmse(now["H_predicted"], then) < 0.01 < mmgamp.true_nmse(now["H"], then)
