"""The Recording Source on breaks and on pipes."""

import json
import os
import threading

import numpy as np
import pytest
from gnuradio import gr, mmgamp
from graph_tools import Sink, run, wait_until
from recordings_bench import received

pytestmark = pytest.mark.timeout(60)
LINK, SAMPLES = mmgamp.Link(tx=2, rx=4), received()


def test_a_retune_is_tagged_and_jitter_is_not(tmp_path):
    SAMPLES.T.tofile(tmp_path / "a.sigmf-data")
    header = {"core:datatype": "cf32_le", "core:num_channels": 4, "core:sample_rate": 1e6}
    captures = [
        {"core:sample_start": start, "core:frequency": hertz, "core:datetime": time}
        for start, hertz, time in (
            (0, 1e9, "2024-01-31T12:00:00.000100Z"),
            (1000, 1e9, "2024-01-31T12:00:00.000900Z"),
            (2000, 2e9, "2024-01-31T12:00:00.002200Z"),
        )
    ]
    (tmp_path / "a.sigmf-meta").write_text(json.dumps({"global": header, "captures": captures}))
    graph, sink = gr.top_block(), Sink(4)
    graph.connect(mmgamp.recording_source(LINK, tmp_path / "a"), sink)
    run(graph)
    np.testing.assert_array_equal(sink.samples, SAMPLES)
    assert sink.tags("rx_freq") == [(0, 1e9), (2000, 2e9)]
    assert [offset for offset, _ in sink.tags("overflow")] == [2000]
    assert [offset for offset, _ in sink.tags("rx_time")] == [0, 2000]


@pytest.mark.skipif(os.name != "posix", reason="no mkfifo")
@pytest.mark.parametrize("ends", [True, False])
def test_a_pipe_is_played_and_a_silent_one_can_be_stopped(tmp_path, ends):
    os.mkfifo(path := tmp_path / "a.cf32")
    samples, finished = np.tile(SAMPLES, 3), threading.Event()

    def write():
        with open(path, "wb") as file:
            file.write(samples.T.tobytes())
            file.flush()
            ends or finished.wait(60)

    threading.Thread(target=write, daemon=True).start()
    graph, sink = gr.top_block(), Sink(4)
    graph.connect(player := mmgamp.recording_source(LINK, path), sink)
    if ends:
        run(graph)
    else:
        graph.start()
        wait_until(lambda: sink.samples.shape[1] == 2 * player.batch)
        graph.stop()
        graph.wait()
        finished.set()
    np.testing.assert_array_equal(sink.samples, samples[:, : None if ends else 2 * player.batch])
