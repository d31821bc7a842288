"""The two loops that touch every sample. Their NumPy twins work by FFT: see their callers."""

import numpy as np

from .jit import kernel

_TILE = 1024  # outputs whose inputs and sums stay in the first-level cache
TAP_GROUP = 4  # taps of a correlation per pass over a tile; a template is padded to a multiple


@kernel
def polyphase(
    samples: np.ndarray,
    dc: np.ndarray,
    frequency: float,
    phase: float,
    start: float,
    delays: np.ndarray,
    step: float,
    table: np.ndarray,
    out: np.ndarray,
) -> None:
    """Mix down, then filter at t = start + delays[c] + k·step, into out (channels, k).

        out[c, k] = Σ_m h(t - m) (samples[c, m] - dc[c]) e^(-j2π(phase + frequency·(m - delays[c])))

    Row p of `table` is h for a fraction p / (rows - 1) of a sample; its first tap meets sample
    floor(t).
    """
    count, taps = samples.shape[1], table.shape[1]
    carrier = np.empty(count, np.complex64)
    phasor, turn = 1.0 + 0.0j, np.exp(-2j * np.pi * frequency)
    for m in range(count):
        carrier[m] = phasor
        phasor *= turn
    real, imag = np.empty(count, np.float32), np.empty(count, np.float32)
    for c in range(len(samples)):
        row, offset = samples[c], dc[c]
        for m in range(count):
            mixed = (row[m] - offset) * carrier[m]
            real[m], imag[m] = mixed.real, mixed.imag
        rotation = np.complex64(np.exp(2j * np.pi * (frequency * delays[c] - phase)))
        for k in range(out.shape[1]):
            time = start + delays[c] + k * step
            first = int(time)
            weights = table[int((time - first) * (len(table) - 1) + 0.5)]
            some_real, some_imag = real[first : first + taps], imag[first : first + taps]
            i = q = np.float32(0)
            for tap in range(taps):
                i += weights[tap] * some_real[tap]
                q += weights[tap] * some_imag[tap]
            out[c, k] = np.complex64(complex(i, q)) * rotation


@kernel
def add_correlation(
    row: np.ndarray, mean: complex, template: np.ndarray, power: np.ndarray, energy: np.ndarray
) -> None:
    """With x = row - mean: power[n] += |Σ_k x[n + k] conj(template[k])|², energy[n] += |x[n]|²."""
    taps = len(template)
    real, imag = np.zeros(_TILE + taps, np.float32), np.zeros(_TILE + taps, np.float32)
    i, q = np.empty(_TILE, np.float32), np.empty(_TILE, np.float32)
    mean_real, mean_imag = np.float32(mean.real), np.float32(mean.imag)
    for first in range(0, len(row), _TILE):
        piece, energies = row[first : first + _TILE + taps], energy[first : first + _TILE]
        for n in range(len(piece)):
            real[n], imag[n] = piece[n].real - mean_real, piece[n].imag - mean_imag
        for n in range(len(energies)):
            energies[n] += real[n] * real[n] + imag[n] * imag[n]
        i[:], q[:] = 0, 0
        powers = power[first : first + _TILE]
        for k in range(0, taps, TAP_GROUP):
            x, y = real[k:], imag[k:]
            a, b, c, d = template[k], template[k + 1], template[k + 2], template[k + 3]
            for n in range(len(powers)):
                x0, x1, x2, x3 = x[n], x[n + 1], x[n + 2], x[n + 3]
                y0, y1, y2, y3 = y[n], y[n + 1], y[n + 2], y[n + 3]
                i[n] += (a.real * x0 + a.imag * y0 + b.real * x1 + b.imag * y1) + (
                    c.real * x2 + c.imag * y2 + d.real * x3 + d.imag * y3
                )
                q[n] += (a.real * y0 - a.imag * x0 + b.real * y1 - b.imag * x1) + (
                    c.real * y2 - c.imag * x2 + d.real * y3 - d.imag * x3
                )
        for n in range(len(powers)):
            powers[n] += i[n] * i[n] + q[n] * q[n]
