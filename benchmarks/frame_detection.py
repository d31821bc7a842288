"""How many frames the synchroniser finds, how many it invents, and what it costs in accuracy.

    python benchmarks/frame_detection.py [--frames 1000] [--samples 1e7]

Every frame has its own channel and goes to 8 receivers through a fractional delay, a carrier
offset of 0.01 cycles a sample, 20 ppm of clock drift and DC.
"""

import argparse
import logging

import numpy as np
from gnuradio.mmgamp import ChannelSource, FrameEstimator, FrameRejected, Link
from gnuradio.mmgamp.reception.scoring import synchronised_nmse
from gnuradio.mmgamp.simulation.impairments import Impairments
from gnuradio.mmgamp.simulation.simulated_radio import SimulatedRadio
from gnuradio.mmgamp.simulation.stored_channels import StoredChannels
from gnuradio.mmgamp.sync.detections import AlignedFrame
from gnuradio.mmgamp.sync.preamble.synchroniser import Synchroniser
from gnuradio.mmgamp.sync.waveform.search import WaveformSearch

RX = 8
FAULTS = Impairments(delay=500.4, cfo=0.01, clock_ppm=20, dc=0.5)


def received(link, source, snr_db, frames, antenna_gains=1.0):
    """Yield (frame, true H) for each frame that is found."""
    radio, search = SimulatedRadio(link, source, snr_db, FAULTS), Synchroniser(link, RX)
    symbols = (radio.frame.symbols().T * antenna_gains).T
    truths = {}
    for number in range(frames + 1):
        if number < frames:
            samples, [(start, _, channel)] = radio.process(symbols)
            truths[start] = channel.H * antenna_gains
            seen = search.push(samples)
        else:
            seen = search.push(radio.flush()) + search.flush()
        for frame in (each for each in seen if isinstance(each, AlignedFrame)):
            start = min(truths, key=lambda start: abs(start - frame.start))
            if abs(start - frame.start) <= 1:
                yield frame, truths.pop(start)


def one_path(link, frames):
    """A path of unit gain whose angle of departure steps through every direction."""
    sines = np.linspace(-1, 1, frames)[:, None, None, None]
    H = np.ones((RX, 1)) * np.exp(1j * np.pi * sines * np.arange(link.tx))
    return ChannelSource.for_link(link, stored=StoredChannels(H, None, "one path"))


def detection(frames):
    print(f"frames found and estimated, of {frames}, at 0 dB")
    for tx in (4, 6, 64):
        link = Link(tx=tx, rx=RX)
        dead, phases = np.arange(tx) != 1, np.exp(2j * np.pi * np.random.default_rng(0).random(tx))
        cases = {
            "the paper's clusters": (ChannelSource.for_link(link), 1.0),
            "one path, every direction": (one_path(link, frames), 1.0),
            "the same, one antenna dead": (one_path(link, frames), dead),
            "the same, random tx phases": (one_path(link, frames), phases),
        }
        estimator = FrameEstimator(link, "ls")
        for name, (source, gains) in cases.items():
            found = sum(fits(estimator, f) for f, _ in received(link, source, 0, frames, gains))
            print(f"  {tx:2d} tx, {name:28s}{found / frames:7.1%}", flush=True)


def fits(estimator, frame):
    try:
        estimator(frame.symbols)
    except FrameRejected:
        return False
    return True


def accuracy(frames):
    print("NMSE of auto (dB), 4 tx: synchronised / told the timing and carrier")
    link = Link(rx=RX)
    source, estimator = ChannelSource.for_link(link), FrameEstimator(link)
    for snr_db in (0, 15, 30):
        ours = [
            synchronised_nmse(link, estimator(frame.symbols).H, H)
            for frame, H in received(link, source, snr_db, frames)
        ]
        ideal = SimulatedRadio(link, source, snr_db, shaped=False)
        told = [
            synchronised_nmse(
                link, estimator(ideal.process(ideal.frame.symbols())[0]).H, source[n].H
            )
            for n in range(frames)
        ]
        ours_db, told_db = 10 * np.log10([np.mean(ours), np.mean(told)])
        print(f"  {snr_db:2d} dB: {ours_db:.1f} / {told_db:.1f}")


def false_frames(samples):
    print(f"frames and rejections reported in {samples:.0e} samples without any: link / --pilots")
    rng, piece = np.random.default_rng(0), 100_000

    def noise(channels):
        return rng.standard_normal((channels, 2 * piece), np.float32).view(np.complex64)

    def tone(first):
        return 100 * np.exp(2j * np.pi * 0.0317 * (first + np.arange(piece)))

    cases = {
        "noise, 8 channels": (RX, lambda first: noise(RX)),
        "noise, 1 channel": (1, lambda first: noise(1)),
        "a tone 37 dB over noise": (RX, lambda first: noise(RX) + tone(first)),
        "another signal, 37 dB over": (RX, lambda first: noise(RX) + 70 * noise(1)),
    }
    waveform = np.exp(2j * np.pi * rng.random((1, 128)))
    for name, (channels, make) in cases.items():
        searches = Synchroniser(Link(), channels), WaveformSearch(waveform, channels)
        counts = np.zeros(2, int)
        for first in range(0, samples, piece):
            block = make(first)
            counts += [len(search.push(block)) for search in searches]
        counts += [len(search.flush()) for search in searches]
        print(f"  {name:28s}{counts[0]} / {counts[1]}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--frames", type=int, default=1000)
    parser.add_argument("--samples", type=float, default=1e7)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    detection(options.frames)
    accuracy(options.frames // 5)
    false_frames(int(options.samples))
