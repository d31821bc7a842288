"""Recordings made by a plain, slow route that shares no code with the product's impairments."""

import numpy as np
from gnuradio.mmgamp.model.pulse import shaped_frame
from gnuradio.mmgamp.sync.detections import AlignedFrame, Rejection
from scipy.fft import next_fast_len
from scipy.ndimage import map_coordinates
from scipy.signal import resample

LEAD = 700


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def record(sent, H, snr_db, frames=4, delay=0.0, cfo=0.0, ppm=0.0, dc=0.0, skews=0.0, seed=99):
    """`frames` copies of `sent` through H, (rx, tx) or (taps, rx, tx), after LEAD samples."""
    stream = np.pad(np.tile(sent, frames), ((0, 0), (LEAD, 300)))
    clean = sum(tap @ np.roll(stream, n, 1) for n, tap in enumerate(H.reshape(-1, *H.shape[-2:])))
    index = np.arange(clean.shape[1])
    skews = np.broadcast_to(skews, len(clean))[:, None]
    size = next_fast_len(len(index))
    fine = resample(np.pad(clean, ((0, 0), (0, size - len(index)))), 4 * size, axis=1)
    times = 4 * (index * (1 + 1e-6 * ppm) - delay - skews)
    moved = np.array([map_coordinates(row, [t]) for t, row in zip(times, fine, strict=True)])
    noise = 10 ** (-snr_db / 20) * gaussian(np.random.default_rng(seed), *moved.shape)
    return (moved * np.exp(2j * np.pi * cfo * (index - skews)) + dc + noise).astype(np.complex64)


def record_link(link, H, snr_db, **faults):
    return record(shaped_frame(link), H, snr_db, **faults)


def split(detections):
    return [[s for s in detections if isinstance(s, kind)] for kind in (AlignedFrame, Rejection)]


def search_all(search, samples):
    return split(search.push(samples) + search.flush())


def error_db(estimates, truth):
    """The mean NMSE after one complex gain per estimate."""
    fits = [
        abs(np.vdot(e, truth)) ** 2 / (np.vdot(e, e) * np.vdot(truth, truth)).real
        for e in estimates
    ]
    return 10 * np.log10(max(1 - np.mean(fits), 1e-12))
