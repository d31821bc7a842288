import numpy as np
import pytest
from gnuradio import blocks, digital, gr, mmgamp
from graph_tools import Sink, chopper, collect, gaussian, run, source

FLAT = mmgamp.Link(tx=4, rx=4, num_pilots=32, payload=300)
OFDM = {"subcarriers": 32, "num_pilots": 8, "payload": 600}
HYBRID = {"tx_codebook": "dft", "rx_codebook": "dft", "rx_chains": 2, "num_pilots": 4, "guard": 2}
CHAINS = {"tx_chains": 1, "rx_chains": 2}


def carry(link, symbols, lag=0, beams=None, between=(), receiver=None, **emulation):
    """The symbols that come out, the rate meter's PDUs, and the combiner."""
    graph, sink, meter = gr.top_block(), Sink(1), mmgamp.rate_meter(False)
    framer, combiner = mmgamp.data_framer(link, lag), mmgamp.data_combiner(link, lag)
    estimator = mmgamp.channel_estimator(link, **(receiver or {"method": "lmmse"}))
    beamformer = mmgamp.svd_beamformer(**(beams or {}))
    chain = [mmgamp.channel_emulator(link, **emulation), *between]
    graph.connect(source(symbols[None]), chopper(1, 333), framer, *chain, estimator)
    graph.connect(chain[-1], combiner, sink)
    graph.msg_connect(estimator, "csi", beamformer, "csi")
    graph.msg_connect(beamformer, "weights", framer, "weights")
    graph.msg_connect(beamformer, "weights", combiner, "weights")
    graph.msg_connect(combiner, "measured", meter, "csi")
    results = collect(graph, meter, "rate")
    run(graph)
    return sink.samples[0], results, combiner


def qam(count):
    points = np.array(digital.constellation_16qam().points(), np.complex64)
    return np.random.default_rng(0).choice(points / np.sqrt(np.mean(abs(points) ** 2)), count)


def error_db(received, sent):
    assert received.shape == sent.shape
    return 10 * np.log10(np.mean(abs(received - sent) ** 2))


@pytest.mark.parametrize(
    ("fields", "beams"),
    [
        ({"payload": 300}, {}),
        (OFDM | {"pilot_subcarriers": [*range(-12, 0), *range(1, 13)]}, {}),
        ({"taps": 5, "payload": 600}, {}),
        (HYBRID | {"payload": 300}, CHAINS),
        (OFDM | HYBRID, CHAINS),
    ],
    ids=["flat", "ofdm", "taps", "hybrid", "hybrid ofdm"],
)
def test_every_symbol_arrives_in_order_at_the_rate_of_the_bound(fields, beams):
    sent = qam(2501)
    link = mmgamp.Link(tx=4, rx=4, **fields)
    received, results, _ = carry(link, sent, beams={"streams": 2, **beams}, snr_db=35)
    assert error_db(received, sent) < -25
    for result in results if link.pilot_subcarriers is None else ():
        assert result["measured_rate"] == pytest.approx(result["rate"], rel=0.04)


def test_closed_streams_and_the_first_payloads_take_no_data():
    sent = qam(4000)
    received, results, _ = carry(FLAT, sent, lag=2, snr_db=15, hold=0)
    assert results[0]["frame"] == 2 and results[0]["streams"] < 4
    expected = np.mean([np.mean(1 / result["sinr"]) for result in results])
    assert error_db(received, sent) == pytest.approx(10 * np.log10(expected), abs=1)


def test_the_phase_is_followed_through_a_carrier_offset():
    sent = qam(1500)
    moving = {"snr_db": 30, "hold": 0, "doppler": 0.2, "continuous": True}
    one_path = {"clusters": 1, "subpaths": 1}
    received, results, _ = carry(FLAT, sent, 1, {"streams": 1}, **moving, **one_path)
    assert error_db(received, sent) < 1 - 10 * np.log10(results[0]["sinr"][0])


@pytest.mark.parametrize("band", [{}, OFDM], ids=["flat", "ofdm"])
def test_data_crosses_a_radio_with_offsets_and_phase_noise(band):
    link = mmgamp.Link(**{"tx": 2, "rx": 2, "num_pilots": 512, "payload": 600, **band})
    sent, faults = qam(1500), {"delay": 40, "cfo": 0.003, "phase_noise_deg": 0.2}
    between = [mmgamp.frame_sync(link)]
    options = {"snr_db": 35, "hold": 0, "output": "samples", **faults}
    received, _, _ = carry(link, sent, 24, {"streams": 1}, between, **options)
    assert error_db(received, sent) < -22


class Losing(gr.basic_block):
    """Leaves out one whole frame with its tags, as frame_sync does when it rejects one."""

    def __init__(self, first, last):
        super().__init__("losing", [(np.complex64, (4,))], [(np.complex64, (4,))])
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.first, self.last = first, last

    def general_work(self, inputs, outputs):
        at, count = self.nitems_read(0), min(len(inputs[0]), len(outputs[0]))
        if self.first <= at < self.last:
            self.consume_each(min(count, self.last - at))
            return 0
        count = min(count, self.first - at) if at < self.first else count
        outputs[0][:count] = inputs[0][:count]
        for tag in self.get_tags_in_window(0, 0, count):
            self.add_item_tag(0, tag.offset - at + self.nitems_written(0), tag.key, tag.value)
        self.consume_each(count)
        return count


def test_a_lost_frame_leaves_zeros_and_a_warning(caplog):
    sent, length = qam(2000), mmgamp.Frame(FLAT).length
    between = [Losing(4 * length, 5 * length)]
    received, _, combiner = carry(FLAT, sent, 3, {"streams": 1}, between, snr_db=40, hold=0)
    per_frame = 300 - 19  # every 16th is a reference
    assert np.flatnonzero(received == 0).tolist() == list(range(per_frame, 2 * per_frame))
    assert combiner.lost == per_frame and "zeros replace" in caplog.text
    assert error_db(received[2 * per_frame :], sent[2 * per_frame :]) < -30


def test_digital_weights_for_a_phased_array_are_refused():
    with pytest.raises(mmgamp.MmgampError, match="rx_chains to 2"):
        carry(mmgamp.Link(tx=4, rx=4, payload=300, **HYBRID), qam(100))


def test_a_payload_too_short_for_data_is_refused():
    with pytest.raises(mmgamp.MmgampError, match="at least 160"):
        mmgamp.data_framer(mmgamp.Link(rx=4, subcarriers=64, payload=100))


def test_a_framer_says_that_part_of_a_payload_was_left(caplog):
    graph, symbols = gr.top_block(), gaussian(np.random.default_rng(0), 4, 310)
    graph.connect(source(symbols), mmgamp.pilot_framer(FLAT, 0, "input"), blocks.null_sink(32))
    run(graph)
    assert "last 10 symbols were not sent" in caplog.text
