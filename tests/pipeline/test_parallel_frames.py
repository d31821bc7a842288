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

    monkeypatch.setattr(estimation, "worker_pool", runner.contextlib.contextmanager(pool))
    monkeypatch.setattr(estimation, "aligned", list)
    taken = []

    def batches():
        for number in range(50):
            taken.append(number)
            yield estimation.Batch(["frame"], number)

    spread = estimation.Estimation(Settings.of(air.link), 3, workers=2)
    leads = [(batch.done, taken[-1] - batch.done) for batch, _ in spread.of(batches())]
    assert [done for done, _ in leads] == taken and max(lead for _, lead in leads) == 4
