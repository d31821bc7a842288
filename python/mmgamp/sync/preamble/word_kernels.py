"""The sums over a frame's sync words, which WordFit names and explains.

They loop over slots and channels only, so they also run well enough interpreted, with NumPy's
inner product in place of the compiled one.
"""

import math

import numpy as np

from ...dsp.jit import inline, kernel, numba_module

_BEAMS, _SLOTS = 4, 12
_BURST = 2.0  # times the median slot's residual: four standard errors with 16 symbols
_BEST_MATCH = 0.9999
# Rows of the sums for each channel. From FITTED on, the opening's is followed by the closing's.
SIGNAL, NOISE, SILENT, WEIGHT, FITTED, RESIDUAL, SCORE, INFORMATION = 0, 1, 2, 3, 4, 6, 8, 10
ROWS = 12
# Places in the summary, after the totals of those rows. Links come in pairs, slopes in eights.
LINK_REAL, LINK_IMAG, LINK_ENERGY, EVIDENCE, SLOPE_SCORE, SLOPE_INFORMATION = 12, 14, 16, 18, 20, 28
GROUPS, LEAST_CONTRAST, LEAST_WEIGHT, SKEW = 36, 40, 41, 42
SUMMARY = 43
_LEAST_SKEW = 0.01  # symbols: -37 dB of interference, which the estimator removes as an echo


def _inner(a: np.ndarray, b: np.ndarray) -> complex:
    real = imag = np.float32(0)
    for n in range(len(a)):
        real += a[n].real * b[n].real + a[n].imag * b[n].imag
        imag += a[n].real * b[n].imag - a[n].imag * b[n].real
    return complex(real, imag)


def _numpy_inner(a: np.ndarray, b: np.ndarray) -> complex:
    return complex(np.vdot(a, b))


inner = kernel(_inner) if numba_module() else _numpy_inner


@kernel
def flat_fit(
    symbols: np.ndarray,
    starts: np.ndarray,
    sequences: np.ndarray,
    gains: np.ndarray,
    fitted: np.ndarray,
) -> None:
    """Fill in one gain for each slot and channel, and the symbols that it gives."""
    length = sequences.shape[1]
    for s in range(_SLOTS):
        for c in range(len(symbols)):
            gains[s, c, 0] = (
                inner(sequences[s], symbols[c, starts[s] : starts[s] + length]) / length
            )
            np.multiply(sequences[s], gains[s, c, 0], fitted[s, c])


@kernel
def word_sums(
    symbols: np.ndarray,
    starts: np.ndarray,
    gains: np.ndarray,
    fitted: np.ndarray,
    delay_probes: np.ndarray,
    quiet: tuple[int, int],
    residual: np.ndarray,
    slot_weights: np.ndarray,
    sums: np.ndarray,
    summary: np.ndarray,
) -> None:
    """Fill in the last four, of which `sums` and `summary` must come as zeros."""
    _channel_sums(symbols, starts, gains, fitted, delay_probes, residual, slot_weights, sums)
    for c in range(len(symbols)):
        for row in range(SIGNAL, SILENT):
            summary[row] += sums[row, c]
    # Single precision leaves -90 dB, and a dead channel's tiny noise must not make it count.
    floor = 1e-9 * summary[SIGNAL] / len(symbols) + 1e-300
    least = 0.1 * summary[NOISE] / len(symbols)
    summary[NOISE] += floor * len(symbols)
    for c in range(len(symbols)):
        silence = symbols[c, quiet[0] : quiet[1]]
        sums[SILENT, c] = inner(silence, silence).real / len(silence) + floor
        sums[NOISE, c] += floor
        sums[WEIGHT, c] = 1 / max(sums[NOISE, c], least)
        for row in range(SILENT, ROWS):
            sums[row, c] *= sums[WEIGHT, c] if row >= SCORE else 1.0
            sums[row, c] += floor if RESIDUAL <= row < SCORE else 0.0
            summary[row] += sums[row, c]
    _carrier_sums(gains, fitted, residual, sums[WEIGHT], slot_weights, summary)
    _extremes(gains, sums, slot_weights, summary)


@inline
def _channel_sums(
    symbols: np.ndarray,
    starts: np.ndarray,
    gains: np.ndarray,
    fitted: np.ndarray,
    delay_probes: np.ndarray,
    residual: np.ndarray,
    slot_weights: np.ndarray,
    sums: np.ndarray,
) -> None:
    channels, span = fitted.shape[1:]
    dof = span - gains.shape[2]
    energies, totals = np.empty((_SLOTS, channels)), np.zeros(_SLOTS)
    for s in range(_SLOTS):
        for c in range(channels):
            np.subtract(symbols[c, starts[s] : starts[s] + span], fitted[s, c], residual[s, c])
            energies[s, c] = inner(residual[s, c], residual[s, c]).real
            totals[s] += energies[s, c]
    usual = 0.0
    for s in range(_SLOTS):  # the upper median, without the cost of compiling a sort
        below = 0
        for other in range(_SLOTS):
            below += totals[other] < totals[s]
        usual = max(usual, _BURST * totals[s]) if below <= _SLOTS // 2 else usual
    for s in range(_SLOTS):
        weight = slot_weights[s] = usual / totals[s] if totals[s] > usual > 0 else 1.0
        word, probe = s // _BEAMS - 1, delay_probes[s]
        probe_energy = inner(probe, probe).real
        for c in range(channels):
            power, gain = inner(fitted[s, c], fitted[s, c]).real, complex(gains[s, c, 0])
            sums[SIGNAL, c] += power / (_SLOTS * (dof + 1))
            sums[NOISE, c] += weight * energies[s, c] / (_SLOTS * dof)
            if word >= 0:
                sums[FITTED + word, c] += weight * power / gains.shape[2]
                sums[RESIDUAL + word, c] += weight * energies[s, c] / dof
                score = (gain.conjugate() * inner(probe, residual[s, c, : len(probe)])).real
                sums[SCORE + word, c] += 2 * weight * score
                sums[INFORMATION + word, c] += 2 * weight * abs(gain) ** 2 * probe_energy


@inline
def _carrier_sums(
    gains: np.ndarray,
    fitted: np.ndarray,
    residual: np.ndarray,
    weights: np.ndarray,
    slot_weights: np.ndarray,
    summary: np.ndarray,
) -> None:
    channels, span = fitted.shape[1:]
    length = span - gains.shape[2] + 1
    ramp, turned = np.empty(span, np.complex64), np.empty(span, np.complex64)
    combined = np.empty(span, np.complex64)
    for n in range(span):
        ramp[n] = n - (span - 1) / 2
    for s in range(_BEAMS, _SLOTS):
        pair, before = s // _BEAMS - 1, s - _BEAMS
        both = length * 2 / (1 / slot_weights[s] + 1 / slot_weights[before])
        combined[:], matched = 0, 0j
        for c in range(channels):
            np.multiply(fitted[s, c], ramp, turned)
            weight = 4 * math.pi * weights[c] * slot_weights[s]
            summary[SLOPE_SCORE + before] += weight * inner(turned, residual[s, c]).imag
            summary[SLOPE_INFORMATION + before] += weight * 2 * math.pi * inner(turned, turned).real
            first, second = gains[before, c], gains[s, c]
            energy = inner(first, first).real + inner(second, second).real
            summary[LINK_ENERGY + pair] += both * weights[c] * energy
            matched += weights[c] * inner(first, second)
            np.multiply(residual[s, c], np.complex64(weights[c] * np.conj(first[0])), turned)
            np.add(combined, turned, combined)
        summary[LINK_REAL + pair] += both * matched.real
        summary[LINK_IMAG + pair] += both * matched.imag
        summary[SLOPE_INFORMATION + before] += 1e-12
        explained = length * abs(matched) ** 2
        match = explained / (explained + inner(combined, combined).real + 1e-300)
        summary[EVIDENCE + pair] -= (length - 1) * math.log(1 - min(match, _BEST_MATCH))


@inline
def _extremes(
    gains: np.ndarray, sums: np.ndarray, slot_weights: np.ndarray, summary: np.ndarray
) -> None:
    information = summary[INFORMATION] + summary[INFORMATION + 1] + 1e-12
    late = (summary[SCORE] + summary[SCORE + 1]) / information
    summary[LEAST_CONTRAST], summary[LEAST_WEIGHT] = math.inf, 1.0
    for s in range(_SLOTS):
        summary[LEAST_WEIGHT] = min(summary[LEAST_WEIGHT], slot_weights[s])
    for c in range(sums.shape[1]):
        for word in range(2):
            contrast = sums[FITTED + word, c] / sums[RESIDUAL + word, c]
            summary[LEAST_CONTRAST] = min(summary[LEAST_CONTRAST], contrast)
        information = sums[INFORMATION, c] + sums[INFORMATION + 1, c] + 1e-12
        step = abs((sums[SCORE, c] + sums[SCORE + 1, c]) / information - late)
        if step > _LEAST_SKEW:
            summary[SKEW] = max(summary[SKEW], step * math.sqrt(information))
        for group in range(_BEAMS):  # Σ |Σ_b Walsh(group, b) g_b|²
            for b in range(_BEAMS):
                for other in range(_BEAMS):
                    sign = -1 if 0 < ((b ^ other) & group) < 3 else 1
                    overlap = inner(gains[_BEAMS + b, c], gains[_BEAMS + other, c]).real
                    summary[GROUPS + group] += sign * overlap


@kernel
def add_tone(
    symbols: np.ndarray,
    starts: np.ndarray,
    residual: np.ndarray,
    slot_weights: np.ndarray,
    quiet: tuple[int, int],
    frequency: float,
    pivot: float,
    scale: float,
    sums: np.ndarray,
) -> None:
    """Add `scale` times the correlation of residual and silence with exp(j2πf(k - pivot))."""
    channels, span = residual.shape[1:]
    silent = quiet[1] - quiet[0]
    tone = np.empty(max(span, silent), np.complex64)
    phasor, step = 1.0 + 0.0j, np.exp(2j * math.pi * frequency)
    for n in range(len(tone)):
        tone[n] = phasor
        phasor *= step
    for s in range(_SLOTS):
        turn = scale * slot_weights[s] * np.exp(-2j * math.pi * frequency * (starts[s] - pivot))
        for c in range(channels):
            sums[c] += turn * inner(tone[:span], residual[s, c])
    turn = scale * np.exp(-2j * math.pi * frequency * (quiet[0] - pivot))
    for c in range(channels):
        sums[c] += turn * inner(tone[:silent], symbols[c, quiet[0] : quiet[1]])
