"""The time to search 8 channels for frames, over that of one bare convolution with the preamble.

Searching and aligning are timed apart: the search costs the same for every sample, and aligning
costs the same for every frame that is found. Times are CPU times on one thread, best of 5.
"""

import time

import numpy as np
from gnuradio.mmgamp import ChannelSource, Frame, Link
from gnuradio.mmgamp.dsp.threads import single_threaded_blas
from gnuradio.mmgamp.model.pulse import shaped_frame
from gnuradio.mmgamp.sync.preamble.synchroniser import Synchroniser
from scipy.signal import oaconvolve

LINK = Link(rx=8)
SAMPLES = 2**20


def recording(frames):
    rng = np.random.default_rng(0)
    samples = 0.2 * rng.standard_normal((LINK.rx, 2 * SAMPLES), np.float32).view(np.complex64)
    arrived = ChannelSource.for_link(LINK)[0].H @ shaped_frame(LINK)
    for start in np.arange(frames) * (SAMPLES // max(frames, 1)):
        samples[:, start : start + arrived.shape[1]] += arrived
    return samples


def search(samples):
    synchroniser = Synchroniser(LINK, LINK.rx)
    return synchroniser.push(samples) + synchroniser.flush()


def seconds(work, *arguments):
    began = time.process_time()
    work(*arguments)
    return time.process_time() - began


def main():
    preamble = shaped_frame(LINK)[:1, : Frame(LINK).preamble_slice.stop * LINK.sps]
    recordings = {frames: recording(frames) for frames in (0, 12, 256)}
    rounds = [
        [seconds(oaconvolve, recordings[0], preamble, "full", 1)]
        + [seconds(search, samples) for samples in recordings.values()]
        for _ in range(5)
    ]
    bare, *ours = np.min(rounds, axis=0)
    print(f"{SAMPLES:,} samples on {LINK.rx} channels; oaconvolve takes {bare:.2f} s")
    for (frames, samples), taken in zip(recordings.items(), ours, strict=True):
        found = len(search(samples))
        print(f"  {frames:3d} frames ({found} found): {taken / bare:.2f} times as long")
    each = (ours[-1] - ours[0]) / 256
    equivalent = SAMPLES * each / bare
    print(f"aligning a frame: {1e3 * each:.1f} ms, as long as convolving {equivalent:,.0f} samples")


if __name__ == "__main__":
    with single_threaded_blas():
        main()
