import gc
import importlib

import numpy as np
import pytest
from gnuradio import blocks, mmgamp
from scipy.stats import norm


@pytest.fixture(autouse=True)
def no_earlier_windows():
    """Left to the collector, they might be destroyed on a scheduler's thread, which Qt forbids."""
    gc.collect()


@pytest.mark.parametrize(("subcarriers", "chains"), [(0, 0), (32, 0), (0, 2)])
def test_bit_errors_are_those_of_qpsk_at_the_true_sinr(
    subcarriers, chains, compiled, wait_until, monkeypatch
):
    monkeypatch.syspath_prepend(compiled)
    graph = importlib.import_module("bit_errors").bit_errors(chains=chains, subcarriers=subcarriers)
    errors, symbols, store = blocks.vector_sink_b(), blocks.vector_sink_c(), blocks.message_debug()
    graph.connect(graph.errors, errors)
    graph.connect(graph.data_combiner, symbols)
    graph.msg_connect(graph.data_combiner, "measured", store, "store")
    graph.throttle.set_sample_rate(1e6)
    graph.set_snr_db(-3)
    graph.start()
    try:
        wait_until(lambda: store.num_messages() > 7 and len(errors.data()) > 60_000)
    finally:
        graph.stop()
        graph.wait()
    starts = [tag.offset for tag in symbols.tags()][:7]
    expected = []
    for number in range(6):
        result = mmgamp.decode_pdu(store.get_message(number))
        coupling = (
            abs(result["combiner"].conj().swapaxes(-1, -2) @ result["true_H"] @ result["precoder"])
            ** 2
        )
        arriving = coupling * result["powers"][..., None, :]
        wanted = np.diagonal(arriving, 0, -2, -1)
        sinr = wanted / (arriving.sum(-1) - wanted + result["true_noise_var"])
        expected.append(np.mean(norm.sf(np.sqrt(sinr[wanted > 0]))))
    counted = np.mean(errors.data()[: 2 * starts[6]])
    assert counted == pytest.approx(np.average(expected, weights=np.diff(starts)), rel=0.25)
    assert 0.002 < counted < 0.2


def test_predicted_beams_keep_the_rate_that_stale_ones_lose(start_example, wait_until):
    example = start_example("predicted_beams", ("predicted_meter", "rate"))
    graph = example.graph
    graph.throttle.set_sample_rate(1e4)
    settled = example.results(10, lambda result: result["frame"] >= 30)
    rate, perfect = (
        np.mean([r[key] for r in settled]) for key in ("measured_rate", "perfect_rate")
    )
    assert rate > 0.9 * perfect
    wait_until(lambda: graph.stale_meter.frames > 35)
    stale = graph.stale_meter.summary()
    assert stale["measured_rate"] < 0.8 * stale["perfect_rate"]

    graph.set_speed(40)  # 1038 Hz at 28 GHz, and a frame lasts 54.8 µs
    shifts = [0.0]

    def faster(result):
        shifts.append(abs(result["true_paths"]["doppler"]).max())
        return shifts[-1] > 0.03

    example.results(1, faster)
    assert shifts[-1] == pytest.approx(2 * shifts[1]) and shifts[-1] < 0.0569
