from concurrent.futures import Future
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio import mmgamp
from gnuradio.mmgamp.pipeline import estimation, runner
from gnuradio.mmgamp.pipeline.settings import Settings


def assert_identical(found, expected):
    assert found.keys() == expected.keys()
    for name, value in expected.items():
        assert np.asarray(found[name]).tobytes() == np.asarray(value).tobytes(), name


def test_other_processes_give_identical_results(air, small_batches):
    alone = mmgamp.estimate_recording(air.samples, air.link)
    assert_identical(mmgamp.estimate_recording(air.samples, air.link, workers=2), alone)


def test_a_cluster_gives_identical_results(air, small_batches):
    distributed = pytest.importorskip("distributed")
    options = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **options) as cluster:
        found = mmgamp.estimate_recording(
            air.samples, air.link, scheduler=cluster.scheduler_address
        )
    assert_identical(found, mmgamp.estimate_recording(air.samples, air.link))


def test_the_detector_never_runs_far_ahead_of_slow_workers(air, monkeypatch):
    class Slow:
        def done(self):
            return False

        def result(self):
            return [], []

    def pool(*_):
        yield runner.Pool(lambda *_: Slow(), 2)

    monkeypatch.setattr(estimation, "worker_pool", contextmanager(pool))
    monkeypatch.setattr(estimation, "aligned", list)
    taken = []

    def batches():
        for number in range(50):
            taken.append(number)
            yield estimation.Batch(["frame"], number)

    spread = estimation.Estimation(Settings.of(air.link), 3, workers=2)
    leads = [(batch.done, taken[-1] - batch.done) for batch, _ in spread.of(batches())]
    assert [done for done, _ in leads] == taken and max(lead for _, lead in leads) == 4


@pytest.mark.parametrize(
    ("detecting", "estimating", "length", "started"),
    [(0.1, 0.25, 100, [3]), (0.01, 1, 100, [8]), (1, 0.25, 100, []), (0.1, 0.25, 12, [])],
)
def test_only_as_many_workers_start_as_save_time(
    air, monkeypatch, detecting, estimating, length, started
):
    clock, counts = [0.0], []

    def spend(seconds, result):
        clock[0] += seconds
        return result

    @contextmanager
    def pool(count, _):
        counts.append(count)
        yield runner.Pool(lambda *_: Future(), count)

    monkeypatch.setattr(runner, "available_cores", lambda: 8)
    monkeypatch.setattr(estimation, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    monkeypatch.setattr(estimation, "worker_pool", pool)
    monkeypatch.setattr(estimation, "aligned", list)
    monkeypatch.setattr(estimation, "_with_warnings", lambda *_: spend(estimating, ([], [])))
    batches = (spend(detecting, estimation.Batch(["frame"], done)) for done in range(12))
    spread = estimation.Estimation(Settings.of(air.link), 3, workers=None, length=length)
    assert len(list(spread.of(batches))) == 12 and counts == started
