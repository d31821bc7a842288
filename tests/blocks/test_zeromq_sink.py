"""The plain format, read as a program without GNU Radio reads it."""

import gc
import json

import numpy as np
import pytest
from gnuradio import gr, mmgamp
from gnuradio.mmgamp.blocks.support.pdu import status_message
from graph_tools import collect, run, wait_until

zmq = pytest.importorskip("zmq")
ANY_PORT = "tcp://127.0.0.1:*"


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_a_subscriber_gets_every_estimate_and_the_status():
    link, graph = mmgamp.Link(tx=4, rx=8, taps=3), gr.top_block()
    sink, receiver = mmgamp.zeromq_sink(ANY_PORT), mmgamp.receiver(link, "ls")
    graph.connect(mmgamp.transmitter(link, 3), mmgamp.channel_emulator(link), receiver)
    graph.msg_connect(receiver, "csi", sink, "csi")
    sent = collect(graph, receiver, "csi")
    status = status_message(False, [-20, -np.inf], 0, 1, 2, "no signal")
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.rcvtimeo = 10_000
        socket.subscribe(b"")
        socket.connect(sink.endpoint)
        wait_until(lambda: sink._on_status(status) or socket.poll(20))
        run(graph)
        topic, text = socket.recv_multipart()
        assert (topic, strict(text)["level_db"]) == (b"status", [-20, None])
        for expected in sent:
            while (parts := socket.recv_multipart())[0] != b"csi":
                pass
            csi = strict(parts[1])
            assert (csi["version"], csi["frame"]) == (1, expected["frame"])
            assert csi["nmse"] == expected["nmse"]
            for key in ("H", "taps", "true_H"):
                array = np.frombuffer(parts[csi[key]["part"]], "<c8").reshape(csi[key]["shape"])
                np.testing.assert_array_equal(array, expected[key])
            gains = [complex(*path["gain"]) for path in csi["true_paths"]]
            assert gains == expected["true_paths"]["gain"].tolist()
    assert len(sent) == 3


@pytest.mark.timeout(20)
def test_a_sink_that_is_dropped_frees_its_port():
    address = mmgamp.zeromq_sink(ANY_PORT).endpoint
    gc.collect()
    assert mmgamp.zeromq_sink(address).endpoint == address


def test_a_port_in_use_or_a_bad_address_is_named():
    first = mmgamp.zeromq_sink(ANY_PORT)
    for address in (first.endpoint, "5556"):
        with pytest.raises(mmgamp.MmgampError, match=f"cannot publish on '{address}'"):
            mmgamp.zeromq_sink(address)
