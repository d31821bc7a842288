"""The USRP examples and the testbed guide's radio steps, on stand-ins. No UHD block is made."""

import glob
import re
import runpy
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pytest
from gnuradio import mmgamp
from gnuradio.mmgamp.cli.main import main
from radio_bench import error_db, gaussian

pytest.importorskip("gnuradio.uhd")
import gnuradio
from usrp_stand_in import Sink, Source, uhd_with

RATE, FRAMES, LEAD, CFO = 1.25e6, 8, 5000, 0.002
H = np.array([[0.8, 0.3j], [-0.2 + 0.1j, 0.5j]])
TWO_BOARDS = "addr0=a,addr1=b"


def through_the_air(sent):
    samples = H @ np.pad(sent, ((0, 0), (LEAD, 1000)))
    noise = 0.004 * gaussian(np.random.default_rng(0), *samples.shape)
    return samples * np.exp(2j * np.pi * CFO * np.arange(samples.shape[1])) + noise


@pytest.mark.parametrize(
    ("model", "address"), [("B210", ""), ("n320", f"{TWO_BOARDS},master_clock_rate=250e6")]
)
def test_the_receiver_measures_what_the_transmitter_sends(
    model, address, start_example, wait_until
):
    period = 2 * 10_288
    sink = Sink(2, FRAMES * period)
    example = start_example(
        "usrp_transmitter", ("transmitter", "beams"), uhd_with(sink, model), address=address
    )
    wait_until(lambda: sink.sent.shape[1] == FRAMES * period)
    example.stop()
    assert 0.3 < abs(sink.sent).max() <= 0.7 + 1e-6

    cut = LEAD + 3 * period + 400  # inside frame 3
    source = Source(2, through_the_air(sink.sent), sink.get_samp_rate(), overflow=(cut, 3000))
    example = start_example("usrp_receiver", uhd=uhd_with(source, model), address=address)
    example.graph.wait()
    assert sink.faults == source.faults == []
    wait_until(lambda: "frame" in example.graph.beam_map_sink.caption.text())
    wait_until(lambda: "1 rejected" in example.graph.status_sink.legend.text())
    results = example.results(len(mmgamp.load_results("results.npz")["H"]))

    seconds = np.array([sum(result["rx_time"]) for result in results]) - source.start_time
    frames = (seconds * RATE - LEAD) / period
    np.testing.assert_allclose(frames, frames.round(), atol=0.002)
    # A busy machine makes the live receiver skip frames, but not all that follow the overflow.
    assert 3 not in frames.round() and frames.max() > 3
    for result in results:
        assert result["cfo"] == pytest.approx(CFO, abs=1e-5)
        np.testing.assert_allclose(result["H"] / result["H"][0, 0], H / H[0, 0], atol=0.02)


@pytest.fixture
def guide(checkout, tmp_path, monkeypatch):
    """The words of the guide's command that starts so, after its first step has been run."""
    monkeypatch.chdir(tmp_path)
    text = (checkout / "docs" / "testbed.md").read_text()

    def command(start):
        words = shlex.split(re.search(rf"^(?:\$ )?({re.escape(start)}.*)", text, re.MULTILINE)[1])
        return [name for word in words for name in sorted(glob.glob(word)) or [word]]

    assert main(command("gr-mmgamp waveform --tx 2")[1:]) == 0
    return command


def played_files():
    files = [np.fromfile(f"sounding/tx_ch{n}.cf32", np.complex64) for n in range(2)]
    return np.array(files)


def test_the_guides_live_steps(guide, checkout, environment, tmp_path, start_example, wait_until):
    for name in ("transmitter", "receiver"):
        graph = (checkout / "examples" / f"usrp_{name}.grc").read_text()
        graph = graph.replace("source: typed", "source: file")
        graph = graph.replace("path: link.json", "path: sounding/link.json")
        (tmp_path / f"{name}.grc").write_text(graph.replace(f"id: usrp_{name}", f"id: my_{name}"))
    subprocess.run(
        [sys.executable, shutil.which("grcc"), "-o", ".", "transmitter.grc", "receiver.grc"],
        env={**environment, "GRC_BLOCKS_PATH": str(checkout / "grc")},
        check=True,
        timeout=100,
    )
    files = played_files()
    sink = Sink(2, files.shape[1])
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(tmp_path)
        start_example("my_transmitter", ("transmitter", "beams"), uhd_with(sink, "X310"))
        wait_until(lambda: sink.sent.shape[1] == files.shape[1])
        source = Source(2, through_the_air(sink.sent), sink.get_samp_rate())
        example = start_example("my_receiver", uhd=uhd_with(source, "n310"))
    assert error_db([example.results(1)[0]["H"]], H) < -35
    assert sink.faults == source.faults == []
    assert example.graph.link == mmgamp.load_link("sounding/link.json")


def test_the_guides_recorder(guide, monkeypatch):
    words = guide("uhd_rx_cfile")
    script = shutil.which(words[0]) or pytest.skip("uhd_rx_cfile is not installed")
    source = Source(2, through_the_air(played_files()), RATE)
    monkeypatch.setattr(gnuradio, "uhd", uhd_with(source, "X310"))
    monkeypatch.setattr(sys, "argv", words)
    program = runpy.run_path(script)
    assert program["uhd"] is gnuradio.uhd, "a real USRP block would search the network"
    program["rx_cfile_block"](*program["get_options"]()).run()
    assert source.faults == []
    assert main(guide("gr-mmgamp estimate room.*")[1:]) == 0
    estimates = mmgamp.load_results("room.npz")["H"]
    assert len(estimates) == 12 and error_db(estimates, H) < -35
