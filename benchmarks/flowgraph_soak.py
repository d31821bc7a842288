"""100,000 small frames through the whole simulated chain: none may be lost, nor memory grow.

Transmitter, emulator, receiver and result sink at 4×4; --beamform adds the beamformer and the
rate meter, and takes four times as long. Linux only.
"""

import argparse
import resource
import tempfile
from pathlib import Path

import numpy as np
from flowgraph_tools import print_table, timed
from gnuradio import gr, mmgamp
from gnuradio.mmgamp.blocks.support.base import MessageBlock


class MemoryProbe(MessageBlock):
    """Notes the resident memory in MB after every tenth of the frames."""

    def __init__(self, frames: int) -> None:
        super().__init__("memory_probe", {"csi": "arrived"})
        self.step, self.count, self.megabytes = frames // 10, 0, []

    def arrived(self, message) -> None:
        self.count += 1
        if self.count % self.step == 0:
            pages = int(Path("/proc/self/statm").read_text().split()[1])
            self.megabytes.append(pages * resource.getpagesize() / 1e6)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=100_000)
    parser.add_argument("--method", default="lmmse")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--beamform", action="store_true")
    args = parser.parse_args()
    link, graph, probe = mmgamp.Link(tx=4, rx=4), gr.top_block(), MemoryProbe(args.frames)
    receiver = mmgamp.receiver(link, args.method, workers=args.workers)
    emulator = mmgamp.channel_emulator(link, hold=10)
    graph.connect(mmgamp.transmitter(link, args.frames), emulator, receiver)
    last = receiver, "csi"
    if args.beamform:
        beamformer, meter = mmgamp.svd_beamformer(), mmgamp.rate_meter(print_frames=False)
        graph.msg_connect(*last, beamformer, "csi")
        graph.msg_connect(beamformer, "weights", meter, "csi")
        last = meter, "rate"
    graph.msg_connect(*last, probe, "csi")
    with tempfile.TemporaryDirectory() as folder:
        graph.msg_connect(*last, mmgamp.result_sink(f"{folder}/soak.npz"), "csi")
        rates = timed(args.frames, lambda: mmgamp.run_flowgraph(graph))
        saved = mmgamp.load_results(f"{folder}/soak.npz")["frame"]
    complete = np.array_equal(saved, np.arange(args.frames))
    header = [
        "Frames sent",
        "Saved",
        "In order",
        "Frames/s",
        "MB at 10%",
        "MB at 50%",
        "MB at 100%",
    ]
    counts = [f"{args.frames:,}", f"{len(saved):,}", "yes" if complete else "no"]
    memory = [f"{probe.megabytes[tenth]:.0f}" for tenth in (0, 4, -1)]
    print_table(header, [[*counts, f"{rates.wall:,.0f}", *memory]])
    raise SystemExit(0 if complete else 1)


if __name__ == "__main__":
    main()
