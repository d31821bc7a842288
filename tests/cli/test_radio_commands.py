import json
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from gnuradio.mmgamp.cli.main import main
from gnuradio.mmgamp.files.link_file import load_link
from gnuradio.mmgamp.files.results import load_results
from gnuradio.mmgamp.model.pulse import shaped_frame
from radio_bench import error_db, gaussian, record

SIMULATED = "sim/rx.sigmf-meta --link sim/link.json"
SWEEPS = "--tx 8 --tx-codebook dft --num-pilots 8 --rx-codebook dft --rx-chains 2 --guard 3"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(line, status=0):
        capsys.readouterr()
        returned = main(shlex.split(line))
        printed = capsys.readouterr()
        assert returned == status, printed.err
        return printed.err if status else printed.out

    return command


def scored(run, flags=""):
    report = json.loads(run(f"estimate {SIMULATED} --truth sim/truth.npz --json {flags}"))
    return report, 10 * np.log10(np.mean(report["true_nmse"]))


def test_a_waveform_goes_through_the_air_and_gives_the_channel(run):
    run("waveform --tx 2 --frames 3 --gap 10 --format sc16 -o out")
    sent = np.array([np.fromfile(f"out/tx_ch{n}.sc16", "<i2") / 32767 for n in range(2)]).view(
        complex
    )
    assert abs(sent).max() == pytest.approx(0.7, abs=1e-3)
    H = gaussian(np.random.default_rng(0), 3, 2)
    np.save("rx.npy", record(sent, H, 25, frames=1, delay=0.4, cfo=0.005, ppm=20, dc=0.1))
    assert "3 frames estimated" in run("estimate rx.npy --link out/link.json -o H.mat --plot H.png")
    results = load_results("H.mat")
    assert error_db(results["H"], H) < -33
    assert np.diff(results["start"]).tolist() == [sent.shape[1] // 3] * 2
    assert Path("H.png").read_bytes().startswith(b"\x89PNG")

    np.save("S.npy", sent[:, : sent.shape[1] // 3].T)
    run("estimate rx.npy --pilots S.npy -o H.npz")
    assert error_db(load_results("H.npz")["H"], H) < -35


def test_a_driver_that_follows_the_schedule_sends_the_links_frame(run):
    np.save("book.npy", gaussian(np.random.default_rng(0), 4, 5))
    run("waveform --tx-codebook book.npy --sps 1 --guard 2 --frames 1 -o out")
    chain, schedule = (
        np.fromfile("out/tx_ch0.cf32", "<c8"),
        json.loads(Path("out/schedule.json").read_text()),
    )
    sent = np.zeros((4, schedule["period"]), complex)
    for switch in schedule["switches"]:
        beam = schedule["weights"]["tx"][str(switch["beams"][0])]
        weights = np.array(beam["real"]) + 1j * np.array(beam["imag"])
        sent[:, switch["sample"] :] = np.outer(weights, chain[switch["sample"] :])
    Path("book.npy").unlink()
    assert error_db([sent], shaped_frame(load_link("out/link.json"))) < -60


@pytest.mark.parametrize(
    ("flags", "limit_db"),
    [
        ("", -32),
        ("--tx 32 --rx 32 --num-pilots 16", -14),
        ("--taps 6 --num-pilots 128", -26),
        ("--subcarriers 32 --pilot-subcarriers=-13:-1,1:13 --num-pilots 4", -24),
        (SWEEPS, -18),
        (f"{SWEEPS} --subcarriers 16", -22),
        (f"{SWEEPS} --taps 4 --dwell 12", -19),
        (f"{SWEEPS.replace('dft', 'random')} --num-pilots 32 --adc-bits 4", -16),
        ("--adc-bits 3 --tx 16 --rx 16", -22),
        ("--adc-bits 1 --tx 16 --rx 16 --num-pilots 128", -13),
        ("--adc-bits 4 --taps 4 --num-pilots 128", -22),
    ],
)
def test_every_kind_of_link_is_simulated_and_estimated(run, flags, limit_db):
    run(f"simulate --frames 3 --snr 22 -o sim {flags}")
    report, nmse_db = scored(run)
    assert (report["frames"], report["rejected"]) == (3, [])
    assert nmse_db < limit_db


@pytest.mark.parametrize(("flag", "named"), [("", "marked"), ("--unmarked", "closing word")])
def test_an_overflow_costs_one_frame_which_the_results_list(run, flag, named):
    run(f"simulate --frames 5 --overflow 2550:37 {flag} -o sim")
    assert "4 frames estimated, 1 rejected" in run(f"estimate {SIMULATED} -o H.npz")
    results = load_results("H.npz")
    assert named in str(results["rejected"])
    assert results["start"].tolist() == np.delete(np.load("sim/truth.npz")["start"], 2).tolist()


def test_taps_can_be_asked_of_a_flat_link_afterwards(run):
    run("waveform --tx 1 --frames 3 -o out")
    taps = gaussian(np.random.default_rng(0), 5, 2, 1)
    np.save("rx.npy", record(np.fromfile("out/tx_ch0.cf32", "<c8")[None], taps, 30, frames=1))
    assert "echo_db" in run("estimate rx.npy --link out/link.json -o H.npz")
    flat = load_results("H.npz")
    np.testing.assert_allclose(abs(flat["H"] / flat["dac_gain"]), [abs(taps.sum(0))] * 3, atol=0.05)
    run("estimate rx.npy --link out/link.json --taps 12 -o H.npz")
    np.testing.assert_allclose(abs(load_results("H.npz")["H"]), [abs(taps.sum(0))] * 3, atol=0.05)


def test_calibration_brings_both_ends_back_to_the_ideal_array(run):
    link, rx = "--tx 8 --rx 16 --snr 10", "--rx-phases random"
    run(f"simulate {link} --frames 8 -o sim")
    ideal = scored(run)[1]
    run(f"simulate {link} {rx} --tx-phases random --angle 25 -o horn")
    run("calibrate horn/rx.sigmf-meta --angle 25 -o rx.json")
    run("calibrate horn/rx.sigmf-meta --angle 25 --end tx --link horn/link.json -o tx.json")
    run(f"simulate {link} {rx} --tx-phases random --frames 8 -o sim")
    assert scored(run)[1] > -5
    assert scored(run, "--calibration rx.json --calibration tx.json --track")[1] < ideal + 1


def test_a_calibrated_waveform_leaves_skewed_channels_in_step(run):
    faults = {"gain_db": [0, -6], "phase_deg": [0, 90], "delay_samples": [0, 1.4]}
    header = {"format": "gr-mmgamp calibration", "version": 1, "end": "tx"}
    Path("tx.json").write_text(json.dumps(header | faults))
    run("waveform --tx 2 --frames 2 --calibration tx.json -o out")
    files = np.array([np.fromfile(f"out/tx_ch{n}.cf32", "<c8") for n in range(2)])
    sent = record(files, np.diag([1, 0.5012j]), 300, frames=1, skews=np.array([0, 1.4]))
    H = gaussian(np.random.default_rng(0), 2, 2)
    np.save("rx.npy", record(sent, H, 40, frames=1))
    run("estimate rx.npy --link out/link.json -o H.npz")
    assert error_db(load_results("H.npz")["H"], H) < -40


def test_the_likely_cause_of_no_frame_is_named_with_the_flag_that_mends_it(run):
    run("simulate --frames 2 --swap-iq -o sim")
    assert "--swap-iq" in run(f"estimate {SIMULATED} -o H.npz", 1)
    assert not Path("H.npz").exists() and scored(run, "--swap-iq")[1] < -24
    run("simulate --frames 2 -o sim")
    np.fromfile("sim/rx.sigmf-data", "<c8").reshape(-1, 8).T.tofile("planar.cf32")
    line = "estimate planar.cf32 --layout interleaved --link sim/link.json"
    assert "--layout planar" in run(line, 1)


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("estimate sim/rx.sigmf-meta", "--link"),
        (f"estimate {SIMULATED} --truth sim/truth.npz -o sim/truth.npz --force", "also an input"),
        (f"estimate {SIMULATED} --plot sim/link.json", ".png"),
        (f"estimate {SIMULATED} --resume", "--output"),
        (f"estimate {SIMULATED} --each -o one.npz", "folder"),
        (f"estimate {SIMULATED} --truth sim/link.json", "npz"),
        ("waveform --tx 2 -o sim", "another link"),
        ("waveform --frames 1e9 --gap 1e6 -o big", "disk"),
        ("waveform --peak 2 -o out", "--peak"),
        ("simulate --adc-bits 2 --subcarriers 64 -o out", "not supported"),
        ("simulate --rx-phases 1,2 -o out", "8 numbers"),
        ("calibrate sim/rx.sigmf-meta --end tx -o tx.json", "--link"),
        ("calibrate sim/rx.sigmf-meta -o rx.json", "second path"),
    ],
)
def test_mistakes_are_named_and_change_no_file(run, line, named):
    run("simulate --frames 2 -o sim")
    before = {path: path.read_bytes() for path in Path().rglob("*.*")}
    assert named in run(line, 1)
    assert {path: path.read_bytes() for path in Path().rglob("*.*")} == before


def test_many_recordings_give_the_same_results_on_any_workers(run):
    distributed = pytest.importorskip("distributed")
    for seed in range(2):
        run(f"simulate --frames 2 --seed {seed} -o day{seed}")
    np.save("blank.npy", np.zeros((8, 2000), np.complex64))
    line = "estimate --each day0/rx.sigmf-meta day1/rx.sigmf-meta --link day0/link.json --method ls"
    assert "1 of 3 recordings" in run(f"{line} blank.npy -o one --workers 1", 1)
    run(f"{line} -o two --workers 2")
    options = {
        "processes": False,
        "protocol": "tcp",
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        run(f"{line} -o 'dask/{{name}}.mat' --scheduler {cluster.scheduler_address}")
    for name in ("day0_rx", "day1_rx"):
        H, *others = (
            load_results(p.format(name))["H"] for p in ("one/{}.npz", "two/{}.npz", "dask/{}.mat")
        )
        np.testing.assert_array_equal(others, [H, H])


def test_ctrl_c_keeps_the_frames_done_so_far(run):
    run("simulate --frames 20 --rx 1 --tx 1 -o sim")
    np.tile(np.fromfile("sim/rx.sigmf-data", "<c8"), 300).tofile("long.cf32")
    line = "-m gnuradio.mmgamp estimate long.cf32 --link sim/link.json --method ls -o H.npz"
    with subprocess.Popen(
        [sys.executable, *line.split()], stdout=subprocess.PIPE, text=True
    ) as child:
        next(row for row in child.stdout if "..." in row)
        child.send_signal(signal.SIGINT)
        assert "wrote H.npz" in child.stdout.read() and child.wait() == 130
    results = load_results("H.npz")
    assert 20 <= len(results["H"]) < 6000 and not results["complete"]
