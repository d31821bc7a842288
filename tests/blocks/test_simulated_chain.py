import numpy as np
import pytest
from gnuradio import blocks, gr, mmgamp
from gnuradio.mmgamp.model.frame import Frame
from gnuradio.mmgamp.reception.frame_estimator import FrameEstimator
from graph_tools import Sink, collect, gaussian, nmse_db, run, simulate, source, wait_until

LINK = mmgamp.Link(tx=4, rx=6, num_pilots=16)


def stacked(results, key="H"):
    return np.array([result[key] for result in results])


@pytest.mark.parametrize("chunk", [1, 7, 287, 5000])
def test_n_frames_give_the_same_n_results_at_any_chunking(chunk):
    results = simulate(LINK, 6, chunk, method="lmmse")
    assert [result["frame"] for result in results] == list(range(6))
    assert [result["offset"] for result in results] == [n * Frame(LINK).length for n in range(6)]
    np.testing.assert_array_equal(stacked(results), stacked(simulate(LINK, 6, method="lmmse")))


@pytest.mark.parametrize(
    ("rx", "tx", "pilots"), [(1, 1, 1), (1, 8, 8), (8, 1, 4), (3, 5, 40), (256, 256, 256)]
)
def test_sizes(rx, tx, pilots):
    link = mmgamp.Link(tx=tx, rx=rx, num_pilots=pilots)
    results = simulate(link, 3, emulator={"snr_db": 50}, method="ls")
    assert stacked(results).shape == (3, rx, tx)
    assert nmse_db(stacked(results), stacked(results, "true_H")) < -35


def test_fewer_pilots_than_antennas():
    link = mmgamp.Link(tx=32, rx=32, num_pilots=24)
    results = simulate(link, 2, emulator={"snr_db": 20, "subpaths": 1})
    assert nmse_db(stacked(results), stacked(results, "true_H")) < -15
    for result in results:
        found, true = (
            np.exp(1j * np.pi * np.sin(np.radians(result[key]["rx_azimuth"])))
            for key in ("paths", "true_paths")
        )
        assert abs(found - true[0]).min() < 0.05


@pytest.mark.parametrize(
    "fields",
    [
        {"taps": 4},
        {"subcarriers": 16, "num_pilots": 8},
        {"rx_codebook": "dft", "rx_chains": 2, "tx_codebook": "random", "guard": 2},
        {"rx_codebook": "dft", "subcarriers": 16, "num_pilots": 8},
        {"adc_bits": 4},
    ],
    ids=["taps", "ofdm", "hybrid", "hybrid ofdm", "few-bit"],
)
def test_every_kind_of_link_reaches_a_rate(fields):
    link = mmgamp.Link(**{"tx": 4, "rx": 4, **fields})
    graph, receiver = gr.top_block(), mmgamp.receiver(link)
    beamformer, meter = mmgamp.svd_beamformer(), mmgamp.rate_meter(False)
    graph.connect(mmgamp.transmitter(link, 2), mmgamp.channel_emulator(link, 20), receiver)
    graph.msg_connect(receiver, "csi", beamformer, "csi")
    graph.msg_connect(beamformer, "weights", meter, "csi")
    results = collect(graph, meter, "rate")
    run(graph)
    assert len(results) == 2
    for result in results:
        assert nmse_db(result["H"], result["true_H"]) < -12
        assert 0.7 * result["perfect_rate"] < result["rate"] <= result["perfect_rate"] + 1e-6
        assert result["powers"].ndim == (2 if link.taps or link.subcarriers else 1)


def test_the_block_gives_the_librarys_numbers():
    graph, emulator, sink = gr.top_block(), mmgamp.channel_emulator(LINK), Sink(LINK.rx)
    estimator = mmgamp.channel_estimator(LINK)
    graph.connect(mmgamp.pilot_framer(LINK, 2), emulator, estimator)
    graph.connect(emulator, sink)
    results = collect(graph, estimator, "csi")
    run(graph)
    for result, frame in zip(results, np.hsplit(sink.samples, 2), strict=True):
        expected = FrameEstimator(LINK)(np.ascontiguousarray(frame))
        np.testing.assert_allclose(result["H"], expected.H, atol=1e-6)
        assert result["nmse"] == pytest.approx(expected.nmse)


def test_the_emulator_applies_a_files_matrices_and_the_stated_noise(tmp_path):
    stored = gaussian(np.random.default_rng(0), 2, 6, 4)
    np.save(tmp_path / "h.npy", stored)
    graph, sink = gr.top_block(), Sink(6)
    emulator = mmgamp.channel_emulator(LINK, 20, path=tmp_path / "h.npy", normalise=False)
    graph.connect(mmgamp.pilot_framer(LINK, 4), emulator, sink)
    run(graph)
    clean = np.hstack([stored[n % 2] @ Frame(LINK).symbols() for n in range(4)])
    assert np.mean(abs(sink.samples - clean) ** 2) == pytest.approx(0.01, rel=0.06)


def test_measured_60_ghz_channels(shared_data):
    link = mmgamp.Link(tx=64, rx=64)
    path = shared_data / "channels" / "nist_qd_lecture_60ghz_ula64.npz"
    results = simulate(link, 3, emulator={"path": path})
    assert nmse_db(stacked(results), stacked(results, "true_H")) < -18


def test_the_papers_beam_domain_chain_matches_the_antenna_domain():
    link = mmgamp.Link(tx=8, rx=4, num_pilots=16, rx_array="upa:2x2")
    graph, estimator = gr.top_block(), mmgamp.channel_estimator(link, "ls", domain="beam")
    graph.connect(
        mmgamp.pilot_framer(link, 3, domain="beam"),
        mmgamp.dft_precoder(link),
        mmgamp.channel_emulator(link),
        mmgamp.dft_combiner(link),
        estimator,
    )
    results = collect(graph, estimator, "csi")
    run(graph)
    assert nmse_db(stacked(results), stacked(simulate(link, 3, method="ls"))) < -90


def test_the_dft_combiner_puts_a_plane_wave_in_one_beam():
    link = mmgamp.Link(rx=8)
    graph, sink = gr.top_block(), Sink(8)
    waves = np.exp(2j * np.pi * np.outer(np.arange(8), np.arange(8)) / 8)
    graph.connect(source(waves), mmgamp.dft_combiner(link), sink)
    run(graph)
    power = abs(sink.samples) ** 2
    np.testing.assert_allclose(power.max(axis=0), 8, rtol=1e-5)
    assert sorted(power.argmax(axis=0)) == list(range(8))


def test_the_framer_carries_its_input_and_ends_with_it():
    link = mmgamp.Link(tx=4, rx=4, payload=5)
    layout, payload = Frame(link), gaussian(np.random.default_rng(0), 4, 17)
    graph, sink = gr.top_block(), Sink(4)
    graph.connect(source(payload), mmgamp.transmitter(link, payload="input"), sink)
    run(graph)
    expected = [layout.symbols(payload[:, 5 * n : 5 * n + 5] / 2) for n in range(3)]
    np.testing.assert_allclose(sink.samples, np.hstack(expected), atol=1e-7)
    assert sink.tags("frame") == [(n * layout.length, {"frame": n}) for n in range(3)]


def test_a_frame_count_ends_a_graph_whose_payload_does_not():
    link = mmgamp.Link(tx=2, rx=2, payload=5)
    graph, sink = gr.top_block(), Sink(2)
    graph.connect(blocks.null_source(16), mmgamp.pilot_framer(link, 3, "input"), sink)
    run(graph)
    assert sink.samples.shape[1] == 3 * Frame(link).length


def test_the_beam_schedule_describes_what_is_sent():
    link = mmgamp.Link(tx=4, rx=4, num_pilots=4, tx_codebook="dft", rx_codebook="dft", guard=2)
    graph, transmitter, sink = gr.top_block(), mmgamp.transmitter(link, 2), Sink(4)
    graph.connect(transmitter, sink)
    schedules = collect(graph, transmitter, "beams")
    run(graph)
    for offset, switch in sink.tags("tx_beam"):
        guard, sent = sink.samples[:, offset : offset + 2], sink.samples[:, offset + 2]
        assert not guard.any()
        assert abs(np.vdot(switch["weights"], sent)) == pytest.approx(1, abs=1e-5)
    for end in ("tx", "rx"):
        announced = [
            schedule["offset"] + switch["offset"]
            for schedule in schedules
            for switch in schedule["switches"]
            if switch["end"] == end
        ]
        assert len(announced) > 8
        assert announced == [offset for offset, _ in sink.tags(f"{end}_beam")]


@pytest.mark.parametrize("workers", [1, 2])
def test_snr_and_method_change_while_running(workers):
    graph, emulator = gr.top_block(), mmgamp.channel_emulator(LINK, 0)
    receiver = mmgamp.receiver(LINK, "ls", workers=workers)
    graph.connect(mmgamp.transmitter(LINK), emulator, receiver)
    results = collect(graph, receiver, "csi")
    graph.start()
    try:
        wait_until(lambda: results)
        emulator.set_snr_db(30)
        receiver.set_method("lmmse")
        wait_until(lambda: results[-1]["method"] == "lmmse" and results[-1]["noise_var"] < 0.01)
    finally:
        graph.stop()
        graph.wait()
    assert (results[0]["method"], results[0]["true_noise_var"]) == ("ls", 1)
    ratios = stacked(results, "noise_var") / stacked(results, "true_noise_var")
    assert np.all(abs(np.log(ratios)) < 0.3)


def test_tracking_follows_moving_paths():
    link = mmgamp.Link(tx=16, rx=16, num_pilots=16)
    moving = {"drift": 0.05, "doppler": 0.01, "subpaths": 1}
    tracked, cold = (simulate(link, 8, emulator=moving, track=track) for track in (True, False))
    truth = stacked(cold, "true_H")
    assert nmse_db(truth[0], truth[-1]) > -20
    assert not np.array_equal(stacked(tracked), stacked(cold))
    assert nmse_db(stacked(tracked), truth) < nmse_db(stacked(cold), truth) + 1
