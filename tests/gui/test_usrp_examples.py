"""The USRP examples, with stock blocks in the place of the radios. No UHD block is ever made."""

from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio import mmgamp

gr = pytest.importorskip("gnuradio.gr")
blocks = pytest.importorskip("gnuradio.blocks")
uhd = pytest.importorskip("gnuradio.uhd")
pmt = pytest.importorskip("pmt")

NOW, RATE, FRAMES = 7.0, 1e6, 8
H = np.array([[0.8, 0.3j], [-0.2 + 0.1j, 0.5j]])


class StandIn(gr.hier_block2):
    """A stock block behind each port; it notes calls, if gr-uhd's class has such a method."""

    def __init__(self, real_class, ends):
        ports = (
            gr.io_signature(len(ends), len(ends), gr.sizeof_gr_complex),
            gr.io_signature(0, 0, 0),
        )
        sends = real_class is uhd.usrp_sink
        gr.hier_block2.__init__(self, "stand-in", *(ports if sends else ports[::-1]))
        self.real_class, self.calls = real_class, []
        for port, chain in enumerate(ends):
            self.connect(*([(self, port), *chain] if sends else [*chain, (self, port)]))

    def __getattr__(self, name):
        if not name.startswith(("set_", "clear_")):
            return super().__getattr__(name)
        assert hasattr(self.real_class, name), f"gr-uhd has no {name}"
        return lambda *arguments: self.calls.append((name, *arguments))

    def get_time_now(self):
        return uhd.time_spec(NOW)


def uhd_with(radio):
    def make(address, stream_args, *rest):
        assert (stream_args.cpu_format, list(stream_args.channels)) == ("fc32", [0, 1])
        return radio

    names = {"usrp_sink": make, "usrp_source": make}
    return SimpleNamespace(**names, stream_args=uhd.stream_args, time_spec=uhd.time_spec)


def source_tags(offset, seconds):
    """What gr-uhd puts on every channel at the start, and after each overflow."""
    time = pmt.make_tuple(pmt.from_uint64(int(seconds)), pmt.from_double(seconds % 1))
    values = {"rx_time": time, "rx_rate": pmt.to_pmt(RATE), "rx_freq": pmt.to_pmt(2.45e9)}
    return [gr.python_to_tag((offset, pmt.intern(k), v, pmt.PMT_F)) for k, v in values.items()]


def assert_synchronised(calls):
    for board in (0, 1):
        assert ("set_clock_source", "external", board) in calls
        assert ("set_time_source", "external", board) in calls
    assert ("set_samp_rate", RATE) in calls
    assert "set_time_unknown_pps" in [call[0] for call in calls]
    timed, *tunes, cleared, start = calls[-5:]
    assert tunes == [("set_center_freq", 2.45e9, channel) for channel in (0, 1)]
    assert (timed[0], cleared[0], start[0]) == (
        "set_command_time",
        "clear_command_time",
        "set_start_time",
    )
    assert NOW < timed[1].get_real_secs() < start[1].get_real_secs()


@pytest.fixture
def sent(start_example, wait_until):
    """The transmitter example's radio, and the samples of its first frames."""
    sinks = [blocks.vector_sink_c() for _ in range(2)]
    period = 2 * 10_288
    heads = [blocks.head(gr.sizeof_gr_complex, FRAMES * period) for _ in sinks]
    radio = StandIn(uhd.usrp_sink, list(zip(heads, sinks, strict=True)))
    example = start_example("usrp_transmitter", ("transmitter", "beams"), uhd_with(radio))
    wait_until(lambda: all(sink.nitems_read(0) == FRAMES * period for sink in sinks))
    example.stop()
    return radio, np.array([sink.data() for sink in sinks])


def test_the_transmitter_starts_on_time_and_stays_in_range(sent):
    radio, samples = sent
    assert_synchronised(radio.calls)
    assert 0.3 < max(abs(samples.real).max(), abs(samples.imag).max()) <= 0.7 + 1e-6


def test_the_receiver_measures_what_the_transmitter_sends(
    sent, start_example, wait_until, monkeypatch
):
    # These samples come faster than a radio's, and the damaged frame must not be skipped.
    monkeypatch.setattr("gnuradio.mmgamp.sync.preamble.synchroniser._LIVE_BURST", 1e3)
    samples = np.pad(sent[1], ((0, 0), (5000, 1000)))
    period = sent[1].shape[1] // FRAMES
    noise = np.random.default_rng(0).normal(scale=0.003, size=(2, *samples.shape))
    carrier = np.exp(2j * np.pi * 0.002 * np.arange(samples.shape[1]))
    received = H @ samples * carrier + noise[0] + 1j * noise[1]
    cut, lost = 5000 + 3 * period + 400, 3000  # inside the fourth frame
    received = np.delete(received, np.s_[cut : cut + lost], axis=1)
    tags = source_tags(0, 8.0) + source_tags(cut, 8.0 + (cut + lost) / RATE)
    sources = [[blocks.vector_source_c(row.tolist(), tags=tags)] for row in received]
    radio = StandIn(uhd.usrp_source, sources)

    example = start_example("usrp_receiver", uhd=uhd_with(radio))
    example.graph.wait()
    wait_until(lambda: "frame" in example.graph.beam_map_sink.caption.text())
    saved = mmgamp.load_results("results.npz")
    results = example.results(len(saved["H"]))

    assert_synchronised(radio.calls)
    assert saved["rejected"]["start"] == pytest.approx([5000 + 3 * period], abs=100)
    assert len(results) + results[-1]["skipped"] <= FRAMES - 1
    for result in results:
        frame = (sum(result["rx_time"]) - 8.0) * RATE / period - 5000 / period
        assert frame == pytest.approx(round(frame), abs=0.002)
        assert round(frame) != 3
        assert result["cfo"] == pytest.approx(0.002, abs=1e-5)
        np.testing.assert_allclose(result["H"] / result["H"][0, 0], H / H[0, 0], atol=0.02)
