import gc
import subprocess
import sys
import threading
import weakref

import numpy as np
import pytest
from gnuradio import mmgamp
from gnuradio.mmgamp.simulation.channels import ChannelSource

gr = pytest.importorskip("gnuradio.gr")
pytestmark = [pytest.mark.usefixtures("application"), pytest.mark.timeout(60)]
SINKS = ("beam_map_sink", "singular_value_sink", "history_sink", "response_sink")


def csi(H, **fields):
    from gnuradio.mmgamp.blocks.support.pdu import encode

    usual = {"frame": 0, "noise_var": 0.1, "nmse": 0.0, "method": "auto"}
    return encode({"H": H, "rx_array": "ula", "tx_array": "ula", **usual, **fields})


def shown(sink, *messages):
    for message in messages:
        sink.receive(message)
    sink.refresh()
    return sink


def test_the_map_rings_a_path_where_its_power_is():
    line = mmgamp.Array.parse("ula", 16)
    H = line.steering(30) @ line.steering(-30).T  # it arrives at 30° and leaves at -30°
    pilots = mmgamp.make_pilots("tight", 16, 16, 0)
    found = mmgamp.estimate(H @ pilots, pilots, noise_var=0.1)
    sink = shown(mmgamp.beam_map_sink(), csi(found.H, paths=found.paths[:1]))
    image = sink.estimate.image
    up, across = np.unravel_index(image.image.argmax(), image.image.shape)
    peak = image.mapToParent(across + 0.5, up + 0.5)
    assert (peak.x(), peak.y()) == pytest.approx((-0.5, 0.5))
    np.testing.assert_allclose(sink.estimate.rings.getData(), [[-0.5], [0.5]], atol=0.01)
    assert sink.caption.text() == "frame 0, auto, 1 path found, peak 24.1 dB"


def test_the_truth_appears_when_known_and_sets_the_scale():
    H = np.ones((4, 4))
    sink = shown(mmgamp.beam_map_sink(), csi(H))
    assert sink.truth.plot.scene() is None
    shown(sink, csi(H / 10, true_H=H))
    assert sink.truth.plot.scene() is not None
    assert sink.estimate.image.image.max() == pytest.approx(-20, abs=1e-4)
    shown(sink, csi(H / 10, true_H=H, scale_known=False))
    assert sink.estimate.image.image.max() == 0
    assert "level unknown" in sink.caption.text()


def test_the_water_level_is_the_closed_form():
    # Floors 1/4, 1/2 and 100 hold unit power up to the level 7/8.
    H = np.diag([2, 2**0.5, 0.1])
    sink = shown(mmgamp.singular_value_sink(), csi(H, noise_var=1.0, true_H=2 * H))
    np.testing.assert_allclose(sink.water.yData, 10 * np.log10(8 / 7), atol=1e-4)
    np.testing.assert_allclose(sink.open.yData[:2], [6.02, 3.01], atol=0.01)
    assert sink.closed.yData[2] == pytest.approx(-20, abs=1e-4)
    np.testing.assert_allclose(sink.truth.yData, [12.04, 9.03, -13.98], atol=0.01)
    assert "2 of 3 streams open" in sink.caption.text()


def test_a_beamformers_own_choice_is_shown():
    weights = {"singular_values": np.ones(4), "powers": np.ones(1), "water_level": np.nan}
    sink = shown(mmgamp.singular_value_sink(), csi(np.eye(4), streams=1, **weights))
    assert "1 of 4 streams open" in sink.caption.text()
    assert sink.water.yData is None


def test_the_history_keeps_the_latest_frames_also_those_never_drawn():
    frames = [csi(np.eye(2), frame=n, rate=2.0 * n, true_nmse=10.0**-n) for n in range(6)]
    sink = shown(mmgamp.history_sink(frames=3), *frames)
    np.testing.assert_allclose(sink.curves["rate"].getData(), [[3, 4, 5], [6, 8, 10]])
    np.testing.assert_allclose(sink.curves["true_nmse"].yData, [-30, -40, -50])
    assert sink.caption.text() == "NMSE -50.0 dB, rate bound 10.0 bit/s/Hz"


def test_a_predicted_rate_is_not_drawn_as_the_bound():
    sink = shown(mmgamp.history_sink(), csi(np.eye(2), nmse=0.1, rate=5.0, predicted_rate=5.0))
    assert sink.caption.text() == "predicted NMSE -10.0 dB, predicted rate 5.0 bit/s/Hz"
    assert "true" not in sink.legend.text()


@pytest.mark.parametrize(
    ("rx", "tx", "options", "label"),
    [
        (1, 1, {}, "Receive antenna"),
        (8, 2, {"tx_array": "none"}, "Arrival azimuth (°)"),
        (16, 4, {"rx_array": "upa:4x4", "tx_array": "upa:2x2"}, "azimuth at the horizon"),
        (4, 4, {"subcarriers": 16}, "Arrival azimuth (°)"),
        (4, 4, {"taps": 5}, "Arrival azimuth (°)"),
    ],
)
def test_every_kind_of_link_is_drawn(rx, tx, options, label):
    channel = ChannelSource(rx, tx, **options)[0]
    fields = {key: value for key, value in options.items() if key.endswith("array")}
    if "taps" in options:
        fields.update(taps=channel.taps, true_taps=channel.taps)
    message = csi(channel.H, true_H=channel.H, true_paths=channel.paths, **fields)
    beams = shown(mmgamp.beam_map_sink(), message)
    np.testing.assert_array_equal(beams.estimate.image.image, beams.truth.image.image)
    assert label in beams.estimate.plot.getAxis("left").labelText
    values = shown(mmgamp.singular_value_sink(), message)
    assert values.open.yData[0] == pytest.approx(values.truth.yData[0], abs=1e-3)
    assert len(values.truth.yData) == min(rx, tx)


@pytest.mark.parametrize("kind", ["taps", "subcarriers"])
def test_two_echoes_ripple_the_response_and_peak_at_their_delays(kind):
    taps = np.zeros((16, 2, 3), complex)
    taps[0], taps[10] = 1, 0.1j
    taps[:, 1, 2] *= 2
    H, extra = np.fft.fft(taps, 64, axis=0), {}
    if kind == "taps":
        H, extra = H[0], {"taps": taps}
    sink = shown(mmgamp.response_sink(rx=1, tx=2), csi(H, symbol_rate=20e6, **extra))
    megahertz, gain_db = sink.pair.getData()
    expected = 20 * np.log10(2 * abs(1 + 0.1j * np.exp(-2j * np.pi * megahertz * 0.5)))
    np.testing.assert_allclose(gain_db, expected, atol=1e-4)
    np.testing.assert_allclose(sink.mean.yData, expected + 10 * np.log10(1.5 / 4), atol=1e-4)
    assert megahertz[0] == -10
    profile = dict(zip(*sink.profile.getData(), strict=True))
    assert [profile[0], profile[500]] == pytest.approx([1.76, -18.24], abs=0.01)
    assert profile[250] < -50
    assert "(MHz)" in sink.band_plot.getAxis("bottom").labelText
    assert "(ns)" in sink.delay_plot.getAxis("bottom").labelText


def test_the_response_of_a_flat_link_or_a_missing_antenna_says_so():
    assert "flat link" in shown(mmgamp.response_sink(), csi(np.eye(2))).caption.text()
    with pytest.raises(mmgamp.MmgampError, match=r"rx is 2.* from 0 to 1"):
        shown(mmgamp.response_sink(rx=2), csi(np.eye(2)))


def test_the_status_shows_lock_levels_counts_and_the_reason():
    from gnuradio.mmgamp.blocks.support.pdu import status_message

    sink = shown(mmgamp.status_sink(), status_message(True, [-20, -np.inf], 1200, 2, 30, ""))
    assert sink.caption.text() == "Locked"
    assert sink.legend.text() == "1200 frames, 2 rejected, 30 skipped"
    assert sink.bars.opts["y1"][0] == -20
    assert np.isfinite(sink.bars.opts["y1"][1])
    shown(sink, status_message(False, [-70, -70], 1200, 2, 30, "only noise <here>"))
    assert sink.caption.text().startswith("Not locked")
    assert sink.reason.toPlainText() == "only noise <here>"
    with pytest.raises(mmgamp.MmgampError, match="status port of a receiver"):
        shown(sink, csi(np.eye(2)))


def test_a_status_that_is_old_does_not_say_locked():
    from gnuradio.mmgamp.blocks.support.pdu import status_message

    sink = shown(mmgamp.status_sink(), status_message(True, [-20], 5, 0, 0, ""))
    sink._heard_at -= 60
    assert shown(sink).caption.text().startswith("No report for 60 s")
    sink.finish()
    assert shown(sink).caption.text() == "Ended"


def simulated(sink, frames):
    link = mmgamp.Link(tx=4, rx=4, num_pilots=8)
    graph, receiver = gr.top_block(), mmgamp.receiver(link, method="ls")
    graph.connect(mmgamp.transmitter(link, frames=frames), mmgamp.channel_emulator(link), receiver)
    graph.msg_connect((receiver, "csi"), (sink, "csi"))
    return graph


@pytest.mark.parametrize("name", SINKS)
def test_a_frozen_window_holds_nothing_back_and_then_draws_the_newest_frame(name, wait_until):
    sink, drawn = getattr(mmgamp, name)(), []
    sink.draw = lambda fields: drawn.append(fields["frame"])
    sink.widget.show()
    mmgamp.run_flowgraph(simulated(sink, frames=150))
    assert drawn == []
    wait_until(lambda: drawn)
    sink.refresh()
    sink.widget.close()
    assert drawn == [149]


@pytest.mark.parametrize("name", SINKS)
def test_the_collector_leaves_plots_alone_in_the_schedulers_threads(name):
    canvas = weakref.ref(getattr(mmgamp, name)().canvas)
    collector = threading.Thread(target=gc.collect)
    collector.start()
    collector.join()
    assert canvas().ci.items


def test_drawing_gives_way_to_a_busy_flowgraph_but_not_for_ever():
    from gnuradio.mmgamp.gui.display import may_draw

    assert may_draw(pause=0.5, qt_cpu=0.05, all_cpu=0.15)
    assert not may_draw(pause=0.5, qt_cpu=0.05, all_cpu=0.55)
    assert not may_draw(pause=0.5, qt_cpu=0.2, all_cpu=0.2)
    assert not may_draw(pause=0.5, qt_cpu=0.05, all_cpu=0.15, speed=0.3)
    assert may_draw(pause=2.1, qt_cpu=1.0, all_cpu=3.0)


@pytest.mark.parametrize("name", SINKS)
def test_a_foreign_message_is_an_error_and_not_a_crash(name, wait_until):
    import pmt
    from gnuradio.mmgamp.blocks.support.failure import raise_error

    sink = getattr(mmgamp, name)()
    graph = simulated(sink, frames=1)
    sink.receive(pmt.intern("hello"))
    sink.widget.show()
    wait_until(lambda: sink.failed)
    sink.widget.close()
    with pytest.raises(mmgamp.MmgampError, match=f"{name}: expected a csi PDU"):
        raise_error(graph)


@pytest.mark.parametrize(
    ("name", "option"),
    [
        ("beam_map_sink", {"view": "sky"}),
        ("beam_map_sink", {"range_db": 0}),
        ("singular_value_sink", {"update_time": -1}),
        ("history_sink", {"frames": 1}),
        ("response_sink", {"rx": -1}),
    ],
)
def test_a_bad_parameter_is_named(name, option):
    with pytest.raises(mmgamp.MmgampError, match=next(iter(option))):
        getattr(mmgamp, name)(**option)


def test_a_display_in_a_graph_without_qt_says_what_to_set():
    code = "from gnuradio import mmgamp; mmgamp.history_sink()"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.returncode == 1
    assert "Generate Options to QT GUI" in result.stderr
