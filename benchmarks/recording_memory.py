"""Peak memory and time of `gr-mmgamp estimate` as an 8-channel recording grows to 4 GB.

    python benchmarks/recording_memory.py [--gigabytes 4] [--folder DIR]

The recording is written to a temporary folder, with a frame every 2^15 samples.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from gnuradio.mmgamp import ChannelSource, Link, save_link
from gnuradio.mmgamp.model.pulse import shaped_frame

LINK = Link(rx=8)
PERIOD = 2**15


def grow(path, gigabytes):
    """Append periods of noise and one frame, interleaved, until the file has this size."""
    rng = np.random.default_rng(0)
    samples = 0.1 * rng.standard_normal((LINK.rx, 2 * PERIOD), np.float32).view(np.complex64)
    arrived = ChannelSource.for_link(LINK)[0].H @ shaped_frame(LINK)
    samples[:, : arrived.shape[1]] += arrived
    period = samples.T.tobytes()
    with open(path, "ab") as file:
        while file.tell() < gigabytes * 1e9:
            file.write(period)
        return file.tell() // len(period)


def estimate(folder):
    """Frames estimated, CPU seconds and peak resident megabytes of the whole command."""
    command = [sys.executable, "-m", "gnuradio.mmgamp", "estimate", "rx.cf32", "--json"]
    command += ["--link", "link.json", "--layout", "interleaved", "-o", "out.npz"]
    Path(folder, "out.npz").unlink(missing_ok=True)
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE) as process:
        frames = json.load(process.stdout)["frames"]
        usage = os.wait4(process.pid, 0)[2]
    unit = 1 if sys.platform == "darwin" else 1024
    return frames, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--gigabytes", type=float, default=4)
    parser.add_argument("--folder", help="where there is room for the recording")
    options = parser.parse_args()
    print("  GB  frames sent  estimated  seconds  seconds per GB  peak MB")
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        save_link(LINK, Path(folder, "link.json"))
        for size in options.gigabytes * np.array([0.25, 0.5, 1]):
            sent = grow(Path(folder, "rx.cf32"), size)
            frames, seconds, peak = estimate(folder)
            print(
                f"{size:4.1f}{sent:13d}{frames:11d}{seconds:9.1f}{seconds / size:16.1f}{peak:9.0f}"
            )


if __name__ == "__main__":
    main()
