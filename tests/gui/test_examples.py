import re
import signal
import subprocess
import sys

import numpy as np
import pytest
from gnuradio import mmgamp


def nmse_db(results):
    errors = [
        np.sum(abs(r["H"] - r["true_H"]) ** 2) / np.sum(abs(r["true_H"]) ** 2) for r in results
    ]
    return 10 * np.log10(np.mean(errors))


@pytest.fixture
def run_script(compiled, environment, tmp_path):
    def run(name, *flags):
        return subprocess.run(
            [sys.executable, compiled / name, *map(str, flags)],
            cwd=tmp_path,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=100,
        )

    return run


def printed_nmse(result):
    assert result.returncode == 0, result.stderr
    return [float(value) for value in re.findall(r", NMSE (\S+) dB", result.stdout)]


def test_first_link_shows_a_good_estimate(start_example, wait_until):
    example = start_example("first_link", ("receiver", "csi"))
    assert nmse_db(example.results(2)) < -14  # least squares reaches -10
    wait_until(lambda: "paths found" in example.graph.beam_map_sink.caption.text())


def test_paper_link_runs_the_papers_algorithm_and_ends(run_script):
    result = run_script("paper_link.py", "--frames", 3, "--method", "laplace")
    errors = printed_nmse(result)
    assert len(errors) == result.stdout.count("laplace") == 3
    assert np.mean(errors) < -11


def test_paper_link_runs_on_ray_traced_channels(start_example, shared_data):
    path = shared_data / "channels" / "nist_qd_lecture_60ghz_ula64.npz"
    results = start_example("paper_link", frames=2, channel_file=str(path)).results(2)
    for result, stored in zip(results, np.load(path)["H"], strict=False):
        unit_power = stored / np.sqrt(np.mean(abs(stored) ** 2))
        np.testing.assert_allclose(result["true_H"], unit_power, atol=1e-3)
    assert nmse_db(results) < -16


def test_payload_meets_its_bound(start_example, wait_until, capsys):
    example = start_example("payload")
    for result in example.results(3):
        np.testing.assert_allclose(result["measured_sinr"][:2], result["sinr"][:2], rtol=0.15)
        assert result["measured_rate"] == pytest.approx(result["rate"], rel=0.03)
    wait_until(lambda: "measured" in example.graph.history_sink.legend.text())
    example.stop()
    measured, bound = re.search(r"\(bound\): (\S+) \((\S+)\)", capsys.readouterr().out).groups()
    assert float(measured) == pytest.approx(float(bound), abs=0.6)


def test_showcase_follows_its_controls(start_example, wait_until):
    from PyQt5.QtWidgets import QDoubleSpinBox, QRadioButton

    example = start_example("showcase")
    assert nmse_db(example.results(1)) < -18
    window = example.graph
    next(button for button in window.findChildren(QRadioButton) if button.text() == "ls").click()
    window._snr_db_win.findChild(QDoubleSpinBox).setValue(30)
    later = example.results(1, lambda r: r["method"] == "ls" and r["true_noise_var"] < 0.002)
    power = np.mean(abs(later[0]["true_H"]) ** 2)
    assert nmse_db(later) == pytest.approx(-30 - 10 * np.log10(power), abs=0.5)
    wait_until(lambda: ", ls," in window.beam_map_sink.caption.text())
    wait_until(lambda: "streams open" in window.singular_value_sink.caption.text())
    wait_until(lambda: "rate bound" in window.history_sink.caption.text())


@pytest.mark.parametrize(
    ("name", "shape", "limit_db", "chains"),
    [
        ("phased_array", (32, 32), -12, 2),
        ("few_bit_converters", (32, 32), -14, None),
        ("wideband", (64, 16, 16), -20, None),
        ("hybrid_wideband", (32, 16, 16), -12, 1),
    ],
)
def test_front_ends(name, shape, limit_db, chains, start_example, wait_until):
    example = start_example(name)
    results = example.results(1)
    assert results[0]["H"].shape == shape
    assert nmse_db(results) < limit_db
    if chains:
        assert results[0]["streams"] <= chains
        assert 0 < results[0]["rate"] < results[0]["unconstrained_rate"]
    wait_until(lambda: "found" in example.graph.beam_map_sink.caption.text())


def test_recording_finds_the_captures_true_channels(run_script, checkout, tmp_path):
    result = run_script("recorded_data.py")
    assert result.returncode == 0, result.stderr
    found = mmgamp.load_results(tmp_path / "results.npz")["H"]
    truth = np.load(checkout / "tests" / "gui" / "capture_truth.npy")
    assert len(found) == len(truth) == result.stdout.count("predicted rate")
    for estimate, channel in zip(found, truth, strict=True):
        # A receiver cannot know the common phase, nor the level of the transmitter.
        match = abs(np.vdot(estimate, channel)) / np.linalg.norm(estimate) / np.linalg.norm(channel)
        assert match > 0.995


def test_zeromq_carries_estimates_to_both_clients(compiled, environment, checkout):
    any_port, printed = "tcp://127.0.0.1:*", []
    flags = "--address", any_port, "--plain-address", any_port
    command = [sys.executable, compiled / "zeromq_publisher.py", *flags]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as publisher:
        try:
            addresses = re.findall(r"tcp://127\.0\.0\.1:\d+", publisher.stdout.readline())
            for name, address in zip(("client", "plain_client"), addresses, strict=True):
                script = checkout / "examples" / f"zeromq_{name}.py"
                client = [sys.executable, script, "--address", address, "--frames", "3"]
                printed.append(subprocess.check_output(client, text=True, timeout=60))
            publisher.send_signal(signal.SIGINT)
            assert publisher.wait(20) == 0
        finally:
            publisher.kill()
    for text in printed:
        rows = re.findall(r"frame (\d+): H \(16, 8\), mean power (\S+)", text)
        frames, powers = np.array(rows, float).T
        assert np.diff(frames).tolist() == [1, 1]
        assert np.all((powers > 0.2) & (powers < 5))
