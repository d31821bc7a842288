"""SIGTERM and SIGHUP to a program with a running flowgraph."""

import signal
import subprocess
import sys

import pytest

SCRIPT = """
import signal, sys, time
from gnuradio import gr, mmgamp
from gnuradio.mmgamp.blocks.support.base import MessageBlock

class Sink(MessageBlock):
    def __init__(self):
        super().__init__("sink", {{"csi": "count"}})
        self.frames = 0
    def count(self, message):
        self.frames += 1
        time.sleep(0.002)
        if self.frames == 20:
            print("running", flush=True)
    def finish(self):
        time.sleep(0.1)
        print("closed")

{before}
link, graph = mmgamp.Link(tx=2, rx=2, num_pilots=8), gr.top_block()
receiver = mmgamp.receiver(link, "ls")
graph.connect(mmgamp.transmitter(link), mmgamp.channel_emulator(link), receiver)
graph.msg_connect(receiver, "csi", Sink(), "csi")
{after}
graph.run()
"""
AS_COMPANION = """
def sig_handler(sig, frame):
    graph.stop()
    graph.wait()
    sys.exit(0)
signal.signal(signal.SIGTERM, sig_handler)
"""
DEFAULT, NOHUP = (f"signal.signal(signal.SIGHUP, signal.SIG_{how})" for how in ("DFL", "IGN"))


@pytest.mark.parametrize(
    ("before", "after", "sent", "status"),
    [
        (DEFAULT, "", ["SIGHUP", "SIGHUP"], -signal.SIGHUP),
        (DEFAULT, AS_COMPANION, ["SIGHUP"], 0),
        (NOHUP, "", ["SIGHUP", "SIGTERM"], -signal.SIGTERM),
    ],
    ids=["closed terminal", "generated script", "nohup"],
)
def test_a_signal_lets_the_sinks_close(before, after, sent, status):
    command = [sys.executable, "-c", SCRIPT.format(before=before, after=after)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as program:
        try:
            assert program.stdout.readline() == "running\n"
            for name in sent:
                program.send_signal(getattr(signal, name))
            assert program.wait(30) == status
            assert program.stdout.read() == "closed\n"
        finally:
            program.kill()
