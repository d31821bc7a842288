"""What workers can gain on one long recording, and whether memory stays flat.

One process detects and saves, and the workers estimate. So the first process's share of the CPU
time bounds the gain on any number of cores. Run: gr-mmgamp python benchmarks/recording_workers.py
"""

import os
import time
import tracemalloc

import numpy as np
from gnuradio import mmgamp
from gnuradio.mmgamp.model.pulse import shaped_frame
from gnuradio.mmgamp.pipeline.runner import available_cores

CASES = {  # link, frames
    "2x2": (mmgamp.Link(tx=2, rx=2), 5000),
    "16x16": (mmgamp.Link(tx=16, rx=16), 1500),
    "2x4, 64 subcarriers": (mmgamp.Link(tx=2, rx=4, subcarriers=64, num_pilots=4), 1000),
}


def recording(link, frames):
    H = mmgamp.ChannelSource(rx=link.rx, tx=link.tx)[0].H
    clean = np.pad(np.tile(H @ shaped_frame(link), frames), ((0, 0), (1000, 1000)))
    noise = np.random.default_rng(0).normal(0, 0.05, (*clean.shape, 2)) @ [1, 1j]
    return (clean + noise).astype(np.complex64)


def timed(samples, link, workers):
    """The results, the seconds on the clock, and this process's CPU seconds."""
    wall, cpu = time.perf_counter(), time.process_time()
    results = mmgamp.estimate_recording(samples, link, workers=workers)
    return results, time.perf_counter() - wall, time.process_time() - cpu


def peak_bytes(samples, link, repeats):
    tracemalloc.start()
    for _ in mmgamp.iter_frames((samples for _ in range(repeats)), link, method="ls"):
        pass
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main():
    workers = max(available_cores(), 2)
    load = f", load {os.getloadavg()[0]:.1f}" if hasattr(os, "getloadavg") else ""
    print(f"{workers} workers{load}\nlink                  gain  bound on any cores  identical")
    for name, (link, frames) in CASES.items():
        timed(recording(link, 3), link, 1)
        samples = recording(link, frames)
        alone, wall, cpu = timed(samples, link, 1)
        spread, spread_wall, spread_cpu = timed(samples, link, workers)
        same = all(alone[key].tobytes() == spread[key].tobytes() for key in alone)
        print(f"{name:20}  {wall / spread_wall:4.1f}  {cpu / spread_cpu:18.1f}  {same}")
    link = CASES["2x2"][0]
    short, long = (peak_bytes(recording(link, 50), link, repeats) for repeats in (16, 128))
    print(f"memory for eight times the length: {long / short:.2f} times")


if __name__ == "__main__":
    main()
