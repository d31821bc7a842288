import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, mmgamp
from gnuradio.mmgamp.blocks.support import feedback, pdu
from graph_tools import Sink, chopper, collect, gaussian, run, source

LINK = mmgamp.Link(tx=8, rx=8, num_pilots=16, payload=2000)
DONE = pmt.cons(pmt.intern("done"), pmt.from_long(1))


def loop(frames=4, lag=0, chunk=5000, payload=None, link=LINK, synchronise=False, **emulation):
    graph, sink = gr.top_block(), Sink(2)
    transmitter = mmgamp.transmitter(link, frames, "qpsk" if payload is None else "input")
    precoder, combiner = mmgamp.stream_precoder(link, lag), mmgamp.stream_combiner(link, 2)
    estimator, beamformer = mmgamp.channel_estimator(link, "lmmse"), mmgamp.svd_beamformer()
    meter = mmgamp.rate_meter(False)
    chain = [chopper(8, chunk), mmgamp.channel_emulator(link, **emulation)]
    chain += [mmgamp.frame_sync(link)] if synchronise else []
    if payload is not None:
        graph.connect(source(payload), transmitter)
    graph.connect(transmitter, precoder, *chain, estimator)
    graph.connect(chain[-1], combiner, sink)
    graph.msg_connect(estimator, "csi", beamformer, "csi")
    graph.msg_connect(beamformer, "weights", precoder, "weights")
    graph.msg_connect(beamformer, "weights", combiner, "weights")
    graph.msg_connect(combiner, "measured", meter, "csi")
    results = collect(graph, meter, "rate")
    run(graph)
    return results, sink.samples


def dense_sinr(result):
    coupling = abs(result["combiner"].conj().T @ result["true_H"] @ result["precoder"]) ** 2
    wanted = np.diag(coupling) * result["powers"]
    return wanted / (coupling @ result["powers"] - wanted + result["true_noise_var"])


def test_the_measured_sinr_agrees_with_the_bound():
    results, _ = loop()
    assert [result["frame"] for result in results] == [0, 1, 2, 3]
    for result in results:
        expected = dense_sinr(result)
        np.testing.assert_allclose(result["sinr"], expected, rtol=1e-3)
        np.testing.assert_allclose(result["measured_sinr"], expected, rtol=0.15, atol=0.05)
        assert result["rate"] == pytest.approx(np.log2(1 + expected).sum(), rel=1e-4)
        assert result["measured_rate"] == pytest.approx(result["rate"], rel=0.02)


@pytest.mark.parametrize("lag", [0, 2])
def test_every_run_gives_the_same_symbols(lag):
    first = loop(5, lag, doppler=0.01)[1]
    for chunk in (5000, 333, 61):
        np.testing.assert_array_equal(loop(5, lag, chunk, doppler=0.01)[1], first)


def test_the_users_symbols_come_out_at_unit_gain():
    sent = gaussian(np.random.default_rng(0), 8, 4000)
    _, received = loop(0, payload=sent, snr_db=50, spread_deg=30)
    assert np.mean(abs(received - sent[:2]) ** 2) < 1e-3


def test_symbols_that_are_not_sent_are_counted_aloud(caplog):
    loop(3, lag=1, hold=0)
    assert not caplog.text  # the framer's own QPSK
    sent = gaussian(np.random.default_rng(0), 8, 6000)
    results, _ = loop(0, lag=1, payload=sent, hold=0)
    carried = sum(2000 * result["streams"] for result in results)
    assert "no weights yet" in caplog.text
    assert f"{sent.size - carried} symbols were dropped" in caplog.text


def test_stale_weights_are_judged_on_the_channel_that_the_payload_met():
    results, symbols = loop(4, lag=1)
    assert [(r["frame"], r["weights_frame"]) for r in results] == [(1, 0), (2, 1), (3, 2)]
    assert not symbols[:, :2000].any()
    for result in results:
        assert result["rate"] < 0.5 * result["perfect_rate"]
        assert result["measured_rate"] == pytest.approx(result["rate"], rel=0.1, abs=0.1)


def test_the_loop_closes_through_frame_sync():
    link = mmgamp.Link(tx=8, rx=8, num_pilots=256, payload=300)
    results, _ = loop(18, 15, link=link, synchronise=True, hold=0, output="samples", delay=40.3)
    assert [result["frame"] for result in results] == [15, 16, 17]
    for result in results:
        assert result["measured_rate"] == pytest.approx(result["rate"], rel=0.1)


def test_the_newest_weights_never_hold_a_frame_up():
    graph, sink = gr.top_block(), Sink(8)
    graph.connect(mmgamp.pilot_framer(LINK, 2, "qpsk"), mmgamp.stream_precoder(LINK, -1), sink)
    run(graph)
    assert len(sink.tags("payload")) == 2
    assert not sink.samples[:, -2000:].any()


def test_weights_that_never_come_are_an_error(monkeypatch):
    monkeypatch.setattr(feedback, "PATIENCE_SECONDS", 0.1)
    graph = gr.top_block()
    graph.connect(mmgamp.pilot_framer(LINK), mmgamp.stream_precoder(LINK), blocks.null_sink(64))
    with pytest.raises(mmgamp.MmgampError, match="no weights for frame 0"):
        run(graph)


def test_a_wideband_payload_is_refused_by_name():
    with pytest.raises(mmgamp.MmgampError, match="this one has taps"):
        mmgamp.stream_precoder(mmgamp.Link(rx=4, taps=4, payload=10))


def rated(csi, **options):
    graph, meter = gr.top_block(), mmgamp.rate_meter()
    beamformer = mmgamp.svd_beamformer(**options)
    graph.msg_connect(beamformer, "weights", meter, "csi")
    results = collect(graph, meter, "rate")
    beamformer.to_basic_block()._post(pmt.intern("csi"), pdu.encode({"method": "auto", **csi}))
    beamformer.to_basic_block()._post(pmt.intern("system"), DONE)
    run(graph)
    return results[0]


def test_without_the_truth_the_rate_is_labelled_a_prediction(capsys):
    csi = {"H": np.diag([2, 1, 0.1]), "noise_var": 1.0, "nmse": 0.0}
    result = rated(csi, water_filling="plain")
    np.testing.assert_allclose(result["powers"], [0.875, 0.125])
    assert result["water_level"] == pytest.approx(1.125)
    assert result["rate"] == pytest.approx(np.log2(4.5 * 1.125))
    assert result["rate_kind"] == "predicted"
    assert "true_nmse" not in result
    assert "predicted rate 2.3 bit/s/Hz" in capsys.readouterr().out


def test_beams_are_for_the_prediction_and_are_not_judged_on_todays_channel():
    now, later = np.diag([2.0, 0]), np.diag([0, 3j])
    csi = {"H": now, "noise_var": 1.0, "nmse": 0.5, "true_H": now + 0j, "true_noise_var": 1.0}
    result = rated(csi | {"H_predicted": later, "nmse_predicted": 0.0})
    np.testing.assert_allclose(abs(result["precoder"]), [[0], [1]])
    assert (result["rate"], result["rate_kind"]) == (pytest.approx(np.log2(10)), "predicted")
    assert result["true_nmse"] == 0


def test_error_aware_water_filling_opens_fewer_streams():
    rng = np.random.default_rng(0)
    H = gaussian(rng, 16, 1) @ gaussian(rng, 1, 16) + 0.3 * gaussian(rng, 16, 16)
    csi = {"H": H, "noise_var": 0.01, "nmse": 0.1, "method": "ls"}
    assert rated(csi)["streams"] < rated(csi, water_filling="plain")["streams"] / 2


def test_hardware_weights_can_be_set_and_cost_rate():
    H = gaussian(np.random.default_rng(0), 8, 8)
    csi = {"H": H, "noise_var": 0.1, "nmse": 0.01, "true_H": H, "true_noise_var": 0.1}
    result = rated(csi, tx_chains=2, rx_chains=2, phase_bits=2)
    np.testing.assert_allclose((result["tx_analogue"] * np.sqrt(8)) ** 4, 1, atol=1e-5)
    product = result["tx_analogue"] @ result["tx_digital"]
    np.testing.assert_allclose(product, result["precoder"], atol=1e-5)
    assert result["rx_analogue"].shape == (8, 2)
    assert 5 < result["rate"] < result["unconstrained_rate"]
