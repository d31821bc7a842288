"""CPU time and peak memory of reading one recording in each format, against numpy.fromfile.

python benchmarks/recording_readers.py [--megasamples 32]
"""

import argparse
import os
import subprocess
import tempfile
import time
import tracemalloc
import wave
from pathlib import Path

import h5py
import numpy as np
from gnuradio.mmgamp import open_recording
from gnuradio.mmgamp.files.sigmf_writer import write_sigmf
from gnuradio.mmgamp.sync.health import Health

CHANNELS = 2
PIECE = 2**18


def recordings(folder, samples):
    """Yield each format's name and the arguments that open it."""
    shorts = np.round(samples.view(np.float32) * 32767).astype("<i2")
    yield "bare cf32", (folder / "a.cf32", "cf32", CHANNELS, "interleaved")
    with write_sigmf(folder / "b", CHANNELS, 1e6) as writer:
        writer.write(samples.T)
    yield "SigMF cf32", (folder / "b",)
    with wave.open(str(folder / "c.wav"), "wb") as file:
        file.setparams((2 * CHANNELS, 2, 10**6, 0, "NONE", ""))
        file.writeframes(shorts.tobytes())
    yield "WAV, 16 bits", (folder / "c.wav",)
    with h5py.File(folder / "d.h5", "w") as file:
        file["rx"] = samples
    yield "HDF5 cf32", (folder / "d.h5",)
    os.mkfifo(folder / "pipe")
    with subprocess.Popen("cat a.cf32 > pipe", shell=True, cwd=folder):
        yield "pipe, cf32", (folder / "pipe", "cf32", CHANNELS)


def by_numpy(path):
    with open(path, "rb") as file:
        while (piece := np.fromfile(file, np.complex64, CHANNELS * PIECE)).size:
            piece.reshape(-1, CHANNELS).T.copy()


def by_reader(recording):
    for _ in recording.chunks():
        pass


def measure(work, *arguments):
    """CPU seconds and peak bytes."""
    tracemalloc.start()
    start = time.process_time()
    work(*arguments)
    used = time.process_time() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return used


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megasamples", type=float, default=32, help="over all channels")
    count = int(parser.parse_args().megasamples * 1e6) // CHANNELS
    parts = np.random.default_rng(0).standard_normal((count, 2 * CHANNELS), np.float32)
    samples = (0.1 * parts).view(np.complex64)
    with tempfile.TemporaryDirectory() as name:
        samples.tofile(Path(name, "a.cf32"))
        reference, _ = measure(by_numpy, Path(name, "a.cf32"))
        print(f"numpy.fromfile: {samples.size / reference / 1e6:.0f} MS/s")
        for label, arguments in recordings(Path(name), samples):
            seconds, peak = measure(by_reader, open_recording(*arguments))
            print(f"{label}: {seconds / reference:.1f}× its time, {peak / 1e6:.0f} MB")
    for length in (1000, 100_000):
        health, frame, start = Health(CHANNELS), samples[:length].T.copy(), time.process_time()
        for _ in range(200):
            health.check_clipping(frame)
        seconds = (time.process_time() - start) / 200
        print(f"clipping check of {length} samples, on one frame in 16: {seconds * 1e6:.0f} µs")


if __name__ == "__main__":
    main()
