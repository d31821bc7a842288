import contextlib
import os
import socket
import subprocess
import sys
import threading
import time

import pytest
from gnuradio.mmgamp.errors import MmgampError
from gnuradio.mmgamp.experiments.setting import Setting
from gnuradio.mmgamp.experiments.study import run_study
from gnuradio.mmgamp.pipeline import runner

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)


def test_a_tasks_error_is_raised_and_interrupts_the_others():
    with pytest.raises(TypeError):
        list(runner.run_tasks(time.sleep, [600, "no number"], workers=2))


def test_a_dead_process_is_explained():
    with pytest.raises(MmgampError, match="worker process died"):
        list(runner.run_tasks(os._exit, [1, 1], workers=2))


def test_workers_do_not_outlive_a_killed_parent():
    script = (
        "import time; from gnuradio.mmgamp.pipeline import runner\n"
        "for _ in runner.run_tasks(time.sleep, [0, 600, 600], 2): print(flush=True)"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as parent:
        assert parent.stdout.readline() == b"\n"
        parent.kill()
        # The workers share the pipe, so it ends only when they have all gone.
        assert parent.communicate(timeout=60)[0] == b""


@pytest.fixture
def cluster(tmp_path):
    """A Dask scheduler and two workers, each a process of its own."""
    distributed = pytest.importorskip("distributed")
    contact = tmp_path / "scheduler.json"
    with contextlib.ExitStack() as stack:

        def start(role, *flags):
            command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *LOOPBACK, *flags]
            process = subprocess.Popen([*command, "--scheduler-file", contact], cwd=tmp_path)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        flags = "--no-nanny", "--nthreads", "1", "--local-directory", tmp_path
        workers = [start("worker", *flags) for _ in range(2)]
        wait_for(contact.exists)
        with distributed.Client(scheduler_file=contact, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
            address = client.scheduler.address
        yield address, workers


def test_a_cluster_that_loses_a_worker_gives_the_local_results(cluster, tmp_path):
    address, workers = cluster
    plan = [(Setting(8, 8, 16, snr), ("ls", "lmmse")) for snr in (0.0, 10.0)]
    trials, rows_at_kill = tmp_path / "study" / "trials.csv", []

    def kill_one_midway():
        wait_for(lambda: trials.exists() and trials.stat().st_size > 2000)
        workers[0].kill()
        rows_at_kill.append(trials.read_text().count("\n"))

    killer = threading.Thread(target=kill_one_midway)
    killer.start()
    remote = run_study(plan, 100, trials.parent, scheduler=address)
    killer.join()
    assert rows_at_kill[0] < 400 and workers[0].wait() != 0
    local = run_study(plan, 100, workers=1)
    assert [p._replace(median_seconds=0) for p in remote] == [
        p._replace(median_seconds=0) for p in local
    ]


def test_an_absent_scheduler_is_explained(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("gnuradio.mmgamp.pipeline.cluster.CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(MmgampError, match="no Dask scheduler answers"):
            list(runner.run_tasks(abs, [1], scheduler=address))


def test_missing_dask_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(MmgampError, match="pip install distributed"):
        list(runner.run_tasks(abs, [1], scheduler="unused"))
