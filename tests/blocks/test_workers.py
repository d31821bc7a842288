import signal

import numpy as np
import pytest
from gnuradio import gr, mmgamp
from graph_tools import collect, nmse_db, run, simulate, wait_until

LINK = mmgamp.Link(tx=8, rx=8, num_pilots=16)


def test_workers_give_the_same_results_in_the_same_order():
    alone, shared = (simulate(LINK, 41, 100, method="lmmse", workers=n) for n in (1, 2))
    assert [result["frame"] for result in shared] == list(range(41))
    for one, other in zip(alone, shared, strict=True):
        np.testing.assert_array_equal(one["H"], other["H"])
        np.testing.assert_array_equal(one["true_H"], other["true_H"])


def test_a_killed_worker_is_an_error_and_the_others_end():
    graph, estimator = gr.top_block(), mmgamp.channel_estimator(LINK, "ls", workers=2)
    processes = [worker.process for worker in estimator._estimation.pool.workers]
    graph.connect(mmgamp.pilot_framer(LINK), mmgamp.channel_emulator(LINK), estimator)
    processes[0].kill()
    with pytest.raises(mmgamp.MmgampError, match="a worker process ended"):
        run(graph)
    assert all(process.poll() is not None for process in processes)


def test_a_live_estimator_skips_whole_frames_and_never_holds_the_stream_up():
    graph, estimator = gr.top_block(), mmgamp.channel_estimator(LINK, "ls", live=True)
    process, framer = estimator._estimation.pool.workers[0].process, mmgamp.pilot_framer(LINK, 300)
    graph.connect(framer, mmgamp.channel_emulator(LINK, 40), estimator)
    results = collect(graph, estimator, "csi")
    process.send_signal(signal.SIGSTOP)
    graph.start()
    try:
        wait_until(lambda: framer.sent == 300 and estimator.skipped > 250)
    finally:
        process.send_signal(signal.SIGCONT)
    graph.wait()
    assert len(results) + estimator.skipped == 300
    assert results[-1]["skipped"] > 250
    assert all(nmse_db(result["H"], result["true_H"]) < -30 for result in results)
