"""The phase of a stream along its payload, from the reference symbols in it."""

from __future__ import annotations

import numpy as np

# FFT points per sample of a tone. The nearest point then errs by at most π / 128 at the ends of
# the span, which is −37 dB on average over it.
_OVERSAMPLING = 64
_MAX_FFT = 2**16  # longer spans get a coarser grid; the smoothing follows what is left


def strongest_tone(values: np.ndarray, positions: np.ndarray) -> float:
    """The ν, in cycles per unit of the whole `positions`, that maximises the periodogram

        Σ_rows |Σ_n values[row, n] exp(−j 2π ν positions[n])|².

    It is the maximum-likelihood frequency of a tone that has its own phase in each row.
    """
    offsets = positions - positions.min()
    step = int(np.gcd.reduce(offsets))
    if not step:
        return 0.0
    span = int(offsets.max()) // step + 1
    size = 2 ** int(np.ceil(np.log2(max(min(_OVERSAMPLING * span, _MAX_FFT), 2 * span))))
    spread = np.zeros((len(values), size), complex)
    spread[:, offsets // step] = values
    return float(np.fft.fftfreq(size, step)[np.argmax(np.sum(abs(np.fft.fft(spread)) ** 2, 0))])


def tracked_gain(matched: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """g(t) = c · exp(jφ(t)) for every t, if matched[t] = weights[t] · g(t) + noise.

    weights: (times,), the SNR of the reference symbols at each time up to a factor; 0 for none.

    φ is a steady rotation, plus the phase of a moving sum over what that leaves. A short window
    follows phase noise and a long one averages noise, so its width is chosen by leave-one-out
    cross-validation: the one whose neighbours best predict each reference.
    """
    times = np.flatnonzero(weights)
    if len(times) < 2:
        return np.full(len(weights), matched.sum() / weights.sum() if len(times) else 0j)
    rate = 2 * np.pi * strongest_tone(matched[None, times], times)
    steady = matched[times] * np.exp(-1j * rate * times)
    running, index = np.concatenate([[0], np.cumsum(steady)]), np.arange(len(times))
    sums = np.array(
        [
            running[np.minimum(index + reach + 1, len(times))]
            - running[np.maximum(index - reach, 0)]
            for reach in 2 ** np.arange(len(times).bit_length() + 1)
        ]
    )
    agreement = np.sum((steady * np.exp(-1j * np.angle(sums - steady))).real, axis=1)
    best, every = np.argmax(agreement), np.arange(len(weights))
    phase = np.interp(every, times, np.unwrap(np.angle(sums[best]))) + rate * every
    return abs(agreement[best]) / weights.sum() * np.exp(1j * phase)
