import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, mmgamp
from gnuradio.mmgamp.blocks.support.radio_clock import RadioClock
from gnuradio.mmgamp.cli.main import main
from gnuradio.mmgamp.reception.scoring import synchronised_nmse
from graph_tools import Sink, chopper, collect, gaussian, nmse_db, run, source, tag, wait_until

LINK = mmgamp.Link(tx=2, rx=4, num_pilots=32, sample_rate=1e6)
SPAN = mmgamp.Frame(LINK).length * LINK.sps
H = gaussian(np.random.default_rng(3), 4, 2)


def rx_time(seconds, fraction):
    return pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))


def transmitted(frames, **options):
    graph, sinks = gr.top_block(), [Sink(1), Sink(1)]
    transmitter = mmgamp.transmitter(LINK, frames, output="radio", **options)
    for port, sink in enumerate(sinks):
        graph.connect((transmitter, port), sink)
    run(graph)
    return np.vstack([sink.samples for sink in sinks])


def over_the_air(samples, channel=H):
    padded = np.pad(channel @ samples, ((0, 0), (100, 0)))
    return padded + 1e-3 * gaussian(np.random.default_rng(0), *padded.shape)


def receive(samples, tags=(), calibrator=None, **options):
    graph, receiver = gr.top_block(), mmgamp.receiver(LINK, "ls", "radio", **options)
    for port, row in enumerate(samples):
        between = [(calibrator, port)] if calibrator else []
        graph.connect(source(row[None], tags), *between, (receiver, port))
    results, rejected = collect(graph, receiver, "csi"), collect(graph, receiver, "rejected")
    run(graph)
    return results, rejected


def worst_error(results):
    return max(synchronised_nmse(LINK, result["H"], H) for result in results)


def test_the_transmitter_sends_what_the_waveform_command_writes(tmp_path):
    assert (
        main(
            ["waveform", *["--tx", "2", "--num-pilots", "32", "--frames", "3", "-o"], str(tmp_path)]
        )
        == 0
    )
    written, sent = np.fromfile(tmp_path / "tx_ch1.cf32", np.complex64), transmitted(3)
    assert abs(sent).max() == pytest.approx(0.7, abs=0.02)
    assert nmse_db(sent[1, :SPAN], written[:SPAN]) < -60


def test_a_live_receiver_counts_the_frames_that_it_cannot_align_in_time(monkeypatch, caplog):
    monkeypatch.setattr("gnuradio.mmgamp.sync.preamble.synchroniser._LIVE_SHARE", 1e-9)
    monkeypatch.setattr("gnuradio.mmgamp.sync.preamble.synchroniser._LIVE_BURST", 1e-9)
    monkeypatch.setattr("gnuradio.mmgamp.blocks.support.frame_estimation.LIVE_WAIT_SECONDS", 1e3)
    results, rejected = receive(over_the_air(transmitted(20)), live=True)
    assert (len(results), rejected) == (1, [])
    assert worst_error(results) < 1e-3
    assert "receiver: skipped 19 of 20 frames" in caplog.text


def test_a_phased_array_gets_the_commands_one_stream(tmp_path):
    assert main(["waveform", "--tx", "8", "--tx-codebook", "dft", "-o", str(tmp_path)]) == 0
    graph, sink = gr.top_block(), Sink(1)
    link = mmgamp.load_link(tmp_path / "link.json")
    graph.connect(mmgamp.transmitter(link, 1, output="radio"), sink)
    run(graph)
    sent = sink.samples[0]
    assert nmse_db(sent, np.fromfile(tmp_path / "tx_ch0.cf32", np.complex64, len(sent))) < -60


def test_a_usrps_tags_give_times_and_only_the_cut_frame_is_lost():
    samples, cut, lost = over_the_air(transmitted(6)), 100 + 2 * SPAN + SPAN // 2, 77
    tags = [
        tag(0, "rx_time", rx_time(2**32, 0.9995)),
        tag(0, "rx_rate", pmt.from_double(1e6)),
        tag(cut, "rx_time", rx_time(2**32 + 1, (cut + lost) / 1e6 - 0.0005)),
    ]
    results, rejected = receive(np.delete(samples, np.s_[cut : cut + lost], axis=1), tags)
    assert [result["frame"] for result in results] == [0, 1, 3, 4, 5]
    assert [rejection["frame"] for rejection in rejected] == [2]
    assert "overflow" in rejected[0]["reason"]
    assert worst_error(results) < 1e-3
    first = results[0]["offset"]
    for result in results:
        seconds, fraction = result["rx_time"]
        expected = 0.9995 + (first + result["frame"] * SPAN) / 1e6
        assert 0 <= fraction < 1
        assert seconds - 2**32 + fraction == pytest.approx(expected, abs=1e-7)


def test_only_a_jump_in_time_or_a_retune_breaks_the_stream():
    clock = RadioClock(1000.0)
    assert not clock.breaks_stream(0, "rx_time", rx_time(5, 0.5))
    assert not clock.breaks_stream(0, "rx_freq", pmt.from_double(1e9))
    assert not clock.breaks_stream(750, "rx_time", rx_time(6, 0.25))
    assert not clock.breaks_stream(750, "rx_freq", pmt.from_double(1e9))
    assert clock.breaks_stream(800, "rx_time", rx_time(6, 0.301))
    assert clock.breaks_stream(900, "rx_freq", pmt.from_double(2e9))
    with pytest.raises(mmgamp.MmgampError, match="rx_time"):
        clock.breaks_stream(950, "rx_time", pmt.from_double(7))


def impaired(link, chunk, **impairments):
    graph, meter = gr.top_block(), mmgamp.rate_meter(False)
    receiver = mmgamp.receiver(link, "lmmse", "samples")
    emulator = mmgamp.channel_emulator(link, 20, output="samples", **impairments)
    head = blocks.head(8 * link.tx, 5 * mmgamp.Frame(link).length)
    graph.connect(mmgamp.transmitter(link), head, chopper(link.tx, chunk), emulator)
    graph.connect(emulator, chopper(link.rx_channels, chunk), receiver)
    graph.msg_connect(receiver, "csi", meter, "csi")
    results = collect(graph, meter, "rate")
    run(graph)
    return results


def test_impaired_frames_all_arrive_with_their_own_truth_at_any_chunking():
    faults = {"delay": 700.4, "cfo": 0.008, "clock_ppm": 30, "dc": 0.1j}
    whole, chopped = (impaired(LINK, chunk, **faults) for chunk in (10000, 37))
    assert len(whole) == 5
    for one, other in zip(whole, chopped, strict=True):
        np.testing.assert_array_equal(one["H"], other["H"])
        assert one["cfo"] == pytest.approx(0.008, abs=1e-4)
        assert one["true_nmse"] < 0.01
        assert one["rate"] > 0.9 * one["perfect_rate"]


@pytest.mark.parametrize("band", [{"taps": 6}, {"subcarriers": 16, "num_pilots": 8}])
def test_wideband_frames_are_scored_after_synchronisation(band):
    results = impaired(mmgamp.Link(tx=2, rx=4, **band), 10000, delay=30, cfo=0.001)
    assert len(results) == 5
    assert np.median([result["true_nmse"] for result in results]) < 0.03


def test_noise_alone_is_an_error_that_says_so():
    with pytest.raises(mmgamp.MmgampError, match="no frame was found in 5000 samples"):
        receive(gaussian(np.random.default_rng(0), 4, 5000))


@pytest.mark.parametrize("where", ["block", "receiver"])
def test_a_receive_calibration_undoes_gains_and_delays(where):
    gains, delays = np.exp(1j * np.arange(4)) * [1, 2, 0.5, 1], [0, 3, 1, 7]
    samples = np.pad(over_the_air(transmitted(2)), ((0, 0), (0, 10)))
    skewed = np.array(
        [g * np.roll(row, d) for g, d, row in zip(gains, delays, samples, strict=True)]
    )
    calibration = mmgamp.Calibration("rx", gains, delays)
    if where == "block":
        options = {"calibrator": mmgamp.array_calibration(LINK, calibration, ports="separate")}
    else:
        options = {"calibration": calibration}
    results, _ = receive(skewed, **options)
    assert len(results) == 2
    assert worst_error(results) < 1e-3


def test_a_calibration_is_never_applied_twice():
    calibration = mmgamp.Calibration("rx", [1, 1j, 1, 1], [0] * 4)
    block = mmgamp.array_calibration(LINK, calibration, ports="separate")
    with pytest.raises(mmgamp.MmgampError, match="calibrated already"):
        receive(over_the_air(transmitted(1)), calibrator=block, calibration=calibration)


def test_a_transmit_calibration_predistorts_within_the_peak():
    gains = np.array([0.4j, 1])
    sent = transmitted(2, calibration=mmgamp.Calibration("tx", gains, [0, 0]))
    assert abs(sent).max() < 0.72
    assert worst_error(receive(over_the_air(sent, H * gains))[0]) < 1e-3


def test_a_recording_gives_the_same_file_as_the_command(tmp_path):
    flags = ["--tx", "2", "--rx", "4", "--frames", "5", "--cfo", "0.003", "-o"]
    assert main(["simulate", *flags, str(tmp_path)]) == 0
    recording, link_file = str(tmp_path / "rx.sigmf-meta"), str(tmp_path / "link.json")
    assert main(["estimate", recording, "--link", link_file, "-o", str(tmp_path / "a.npz")]) == 0
    link, graph = mmgamp.load_link(link_file), gr.top_block()
    receiver, sink = (
        mmgamp.receiver(link, input="samples"),
        mmgamp.result_sink(tmp_path / "b.npz", link=link),
    )
    graph.connect(mmgamp.recording_source(link, recording), receiver)
    for port in ("csi", "rejected"):
        graph.msg_connect(receiver, port, sink, port)
    run(graph)
    command, flowgraph = (mmgamp.load_results(tmp_path / name) for name in ("a.npz", "b.npz"))
    assert len(flowgraph["H"]) == 5
    assert flowgraph["complete"]
    assert flowgraph["link"] == command["link"]
    for key in ("H", "start", "cfo", "noise_var", "nmse", "snr", "sps", "dac_gain"):
        np.testing.assert_allclose(flowgraph[key], command[key], rtol=1e-4, atol=1e-6)


def test_a_repeated_recording_marks_its_seam(tmp_path):
    samples = gaussian(np.random.default_rng(0), 4, 50)
    for channel, row in enumerate(samples):
        row.tofile(tmp_path / f"rx_ch{channel + 8}.cf32")
    graph, sink = gr.top_block(), Sink(4)
    player = mmgamp.recording_source(LINK, str(tmp_path / "rx_ch*.cf32"), repeat=True)
    graph.connect(player, blocks.head(32, 150), sink)
    run(graph)
    np.testing.assert_array_equal(sink.samples, np.tile(samples, 3))
    assert [offset for offset, _ in sink.tags("overflow")] == [50, 100]


def test_the_sink_saves_rejections_and_what_came_before_a_stop(tmp_path):
    graph, sink = gr.top_block(), mmgamp.result_sink(tmp_path / "out.csv")
    overflow = [(SPAN + SPAN // 2, 50)]
    emulator = mmgamp.channel_emulator(LINK, 20, output="samples", overflows=overflow)
    receiver, meter = mmgamp.receiver(LINK, "ls", "samples"), mmgamp.rate_meter(False)
    graph.connect(mmgamp.transmitter(LINK), emulator, receiver)
    graph.msg_connect(receiver, "csi", meter, "csi")
    graph.msg_connect(meter, "rate", sink, "csi")
    graph.msg_connect(receiver, "rejected", sink, "rejected")
    graph.start()
    try:
        wait_until(lambda: sink._writer.frames > 5 + 64)
        assert len(mmgamp.load_results(tmp_path / "out.csv")["H"]) > 5  # while it runs
    finally:
        graph.stop()
        graph.wait()
    saved = mmgamp.load_results(tmp_path / "out.csv")
    assert list(saved["frame"][:3]) == [0, 2, 3]
    assert np.all(saved["rate"] > 0)
    assert len(saved["rejected"]) == 1


def test_the_sink_names_its_own_way_to_replace_a_file(tmp_path):
    (tmp_path / "mine.npz").write_text("notes")
    with pytest.raises(mmgamp.MmgampError, match="`overwrite=True`"):
        mmgamp.result_sink(tmp_path / "mine.npz")
