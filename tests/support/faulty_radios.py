"""Frames of any link through the simulator's faults, and what the receiver makes of them."""

import numpy as np
from gnuradio.mmgamp import ChannelSource, Frame, FrameEstimator, FrameRejected
from gnuradio.mmgamp.reception.scoring import synchronised_nmse
from gnuradio.mmgamp.simulation.impairments import Impairments
from gnuradio.mmgamp.simulation.simulated_radio import SimulatedRadio
from gnuradio.mmgamp.sync.preamble.synchroniser import Synchroniser
from radio_bench import search_all


def db(ratio):
    return 10 * np.log10(ratio)


def simulate(link, snr_db=30, frames=4, seed=0, **faults):
    """Samples of a channel that stays as it is, and that channel as an Estimate's would be."""
    band = {"taps": link.taps} if link.taps else {}
    if link.subcarriers:
        band = {"subcarriers": link.subcarriers, "taps": link.cyclic_prefix // 2}
    source = ChannelSource(rx=link.rx, tx=link.tx, seed=seed, hold=0, **band)
    radio = SimulatedRadio(link, source, snr_db, Impairments(**{"delay": 300.3, **faults}))
    layout = Frame(link)
    sent = [layout.at(n).symbols() for n in range(frames)] + [np.zeros((link.tx, 100), "c8")]
    samples, starts = radio.process(np.hstack(sent))
    channel = starts[0][2]
    return np.hstack([samples, radio.flush()]), channel.taps if link.taps else channel.H


def receive(link, samples, method="lmmse"):
    """The estimates, and the reason for each frame that has none."""
    frames, rejections = search_all(Synchroniser(link, len(samples)), samples)
    outcomes = FrameEstimator(link, method).from_frames(frames)
    reasons = [each.reason for each in rejections]
    reasons += [str(each) for each in outcomes if isinstance(each, FrameRejected)]
    return [each for each in outcomes if not isinstance(each, FrameRejected)], reasons


def errors_db(link, estimates, truth):
    """The true and the predicted mean NMSE."""
    found = [each.taps if link.taps else each.H for each in estimates]
    actual = np.mean([synchronised_nmse(link, each, truth) for each in found])
    return db(actual), db(np.mean([each.nmse for each in estimates]))


def random_faults(rng, link):
    """Each fault is there one time in three, at a size that a real testbed may have."""
    flat, rms = not link.delay_spread, 1 / np.sqrt(link.sps)
    kinds = {
        "clock_ppm": rng.uniform(-40, 40),
        "dc": rng.uniform(0, 1) * rms,
        "tx_leak_db": rng.uniform(-30, -10),
        "tx_image_db": rng.uniform(-40, -22),
        "rx_image_db": rng.uniform(-40, -20),
        "phase_noise_deg": rng.uniform(0.05, 1.5) / (1 if flat else 3),
        "tones": ((rng.uniform(-0.25, 0.25), rng.uniform(-20, 8)),),
        "jammers": ((rng.uniform(-60, 60), rng.uniform(-25, -5)),),
        "bursts": ((int(rng.integers(5, 30)), int(rng.integers(500, 900)), rng.uniform(-5, 10)),),
        "clip": rng.uniform(1.5, 3) * rms,
        "tx_backoff_db": rng.uniform(6, 15),
        "rx_backoff_db": rng.uniform(6, 15),
    }
    if flat:
        kinds["echoes"] = ((rng.uniform(0.3, 12), rng.uniform(-25, -5)),)
    if flat and link.tx_codebook is None:
        kinds["tx_delays"] = tuple(rng.uniform(0, 3, link.tx))
    faults = {name: size for name, size in kinds.items() if rng.random() < 1 / 3}
    return faults | {"cfo": rng.uniform(-0.09, 0.09) * rng.choice([0.05, 1])}
