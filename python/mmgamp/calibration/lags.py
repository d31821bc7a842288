"""Channels at either end that are out of step by whole samples."""

from typing import NamedTuple

import numpy as np
from scipy import fft

IN_STEP = 8  # samples that filters and cables add; a match this near needs no further search
LEAST_COHERENCE = 0.02  # squared; a shared signal weaker than this may be crosstalk
CHANCE = 30.0  # squared coherence times samples: Exp(1) on noise, so passed once in 10¹³
_PARTS = 4  # a phase jump can cancel a match over the whole, but not in each quarter
_SAME_HEIGHT = 0.7  # of a peak's power: what falling between two samples can leave of it
_FITTED = 2  # symbols; a match this near is what a fraction of a symbol's delay leaves
_FAINT = 0.05  # of a mean transmit channel's energy: a weaker copy is an echo, and no channel


class Lag(NamedTuple):
    samples: int  # positive if the channel is later than the reference
    ambiguous: bool  # the signal repeats, and matches about as well at another lag


def whole_lags(samples: np.ndarray, reference: int) -> list[Lag]:
    """Each channel's lag: the k that maximises |Σ y[t + k] y_ref[t]*|, for samples (channels, n).

    The lag is 0 where a match as good lies within IN_STEP samples, and where nothing matches.
    """
    count = samples.shape[1]
    centred = samples - samples.mean(axis=1, keepdims=True)
    energies = np.sum(abs(centred).astype(float) ** 2, axis=1)
    centred /= (np.sqrt(energies[:, None]) + 1e-30).astype(np.float32)
    size = fft.next_fast_len(2 * count)
    lags = np.arange(size) - size // 2
    matched = fft.fft(centred[reference], size).conj()
    found = []
    for row in centred:
        coherence = abs(fft.fftshift(fft.ifft(fft.fft(row, size) * matched))) ** 2
        # The sum over three lags barely depends on where the peak lies between them.
        height = np.convolve(coherence, np.ones(3), "same")
        good = lags[height >= _SAME_HEIGHT * height.max()]
        if (
            coherence.max() < max(CHANCE / count, LEAST_COHERENCE)
            or abs(good).min() <= IN_STEP
            or _coherence_in_step(row, centred[reference]) >= _SAME_HEIGHT * coherence.max()
        ):
            found.append(Lag(0, False))
        else:
            found.append(Lag(int(lags[coherence.argmax()]), bool(np.any(np.diff(good) > 1))))
    return found


def _coherence_in_step(row: np.ndarray, reference: np.ndarray) -> float:
    """The squared coherence within IN_STEP samples, with a free phase in each part."""
    parts = zip(np.array_split(row, _PARTS), np.array_split(reference, _PARTS), strict=True)
    matches = [
        np.correlate(np.pad(own, IN_STEP), other, "valid") for own, other in parts if own.size
    ]
    return float(np.sum(np.abs(matches), axis=0).max() ** 2)


def stray_transmitter(residual: np.ndarray, sent: np.ndarray, gains: np.ndarray) -> tuple[int, int]:
    """The transmit channel whose symbols best match a residual, and their lag; lag 0 if none.

    The match |Σ r[t + k] sₙ[t]*|² / ‖sₙ‖² is the residual's variance times Exp(1) on noise.

    residual: r, (symbols,), one frame less the fit of the channels that are in step.
    sent: s, (tx, symbols up to the payload).
    gains: (tx,), of that fit.
    """
    size = fft.next_fast_len(len(residual) + sent.shape[1])
    lags, energies = np.arange(size), np.sum(abs(sent) ** 2, axis=1)
    lags[len(residual) :] -= size
    spectrum = fft.fft(residual, size)
    best = max(
        CHANCE * np.mean(abs(residual[: sent.shape[1]]) ** 2),
        _FAINT * np.mean(abs(gains) ** 2 * energies),
    )
    found = 0, 0
    for channel, (row, energy) in enumerate(zip(sent, energies, strict=True)):
        match = abs(fft.ifft(spectrum * fft.fft(row, size).conj())) ** 2 / energy
        match[abs(lags) <= _FITTED] = 0
        if match.max() > best:
            best, found = match.max(), (channel, int(lags[match.argmax()]))
    return found
