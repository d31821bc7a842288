"""The sums over a frame's sync words. They loop over slots and channels only, so they also run
well enough interpreted, with NumPy's inner product in place of the compiled one."""

import numpy as np

from ...dsp.jit import inline, kernel, numba_module

_BEAMS, _SLOTS = 4, 12
BURST = 2.0  # times the median slot's residual: four standard errors with 16 symbols
# Rows of the sums for each channel. Those of the opening word are followed by the closing's.
SIGNAL, NOISE, SILENT, WEIGHT, FITTED, RESIDUAL, SCORE, INFORMATION = 0, 1, 2, 3, 4, 6, 8, 10
_ROWS = 12


def _inner(a: np.ndarray, b: np.ndarray) -> complex:
    real = imag = np.float32(0)
    for n in range(len(a)):
        real += a[n].real * b[n].real + a[n].imag * b[n].imag
        imag += a[n].real * b[n].imag - a[n].imag * b[n].real
    return complex(real, imag)


def _numpy_inner(a: np.ndarray, b: np.ndarray) -> complex:
    return complex(np.vdot(a, b))


inner = inline(_inner) if numba_module() else _numpy_inner


@kernel
def flat_fit(
    symbols: np.ndarray, starts: np.ndarray, sequences: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One gain for each slot and channel (slots, channels, 1), and the symbols that it gives."""
    length = sequences.shape[1]
    gains = np.empty((_SLOTS, len(symbols), 1), np.complex64)
    fitted = np.empty((_SLOTS, len(symbols), length), np.complex64)
    for s in range(_SLOTS):
        for c in range(len(symbols)):
            gains[s, c, 0] = (
                inner(sequences[s], symbols[c, starts[s] : starts[s] + length]) / length
            )
            np.multiply(sequences[s], gains[s, c, 0], fitted[s, c])
    return gains, fitted


@kernel
def channel_sums(
    symbols: np.ndarray,
    starts: np.ndarray,
    gains: np.ndarray,
    fitted: np.ndarray,
    delay_probes: np.ndarray,
    quiet: tuple[int, int],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sums of each channel (rows, channels), each slot's weight, and the residual."""
    channels, span = fitted.shape[1:]
    dof = span - gains.shape[2]
    residual, sums = np.empty_like(fitted), np.zeros((_ROWS, channels))
    energies, totals = np.empty((_SLOTS, channels)), np.zeros(_SLOTS)
    for s in range(_SLOTS):
        for c in range(channels):
            np.subtract(symbols[c, starts[s] : starts[s] + span], fitted[s, c], residual[s, c])
            energies[s, c] = inner(residual[s, c], residual[s, c]).real
            totals[s] += energies[s, c]
    slot_weights = np.ones(_SLOTS)
    usual = BURST * np.median(totals)
    for s in range(_SLOTS):
        weight = slot_weights[s] = usual / totals[s] if totals[s] > usual else 1.0
        word, probe = s // _BEAMS - 1, delay_probes[s]
        probe_energy = inner(probe, probe).real
        for c in range(channels):
            power, gain = inner(fitted[s, c], fitted[s, c]).real, complex(gains[s, c, 0])
            sums[SIGNAL, c] += power / (_SLOTS * (dof + 1))
            sums[NOISE, c] += weight * energies[s, c] / (_SLOTS * dof)
            if word >= 0:
                sums[FITTED + word, c] += weight * power / gains.shape[2]
                sums[RESIDUAL + word, c] += weight * energies[s, c] / dof
                score = (gain.conjugate() * inner(probe, residual[s, c])).real
                sums[SCORE + word, c] += 2 * weight * score
                sums[INFORMATION + word, c] += 2 * weight * abs(gain) ** 2 * probe_energy
    # Single precision leaves -90 dB, and a dead channel's tiny noise must not make it count.
    floor = 1e-9 * sums[SIGNAL].mean() + 1e-300
    least = 0.1 * sums[NOISE].mean()
    for c in range(channels):
        silence = symbols[c, quiet[0] : quiet[1]]
        sums[SILENT, c] = inner(silence, silence).real / len(silence) + floor
        sums[NOISE, c] += floor
        sums[WEIGHT, c] = 1 / max(sums[NOISE, c], least)
        for row in range(SCORE, _ROWS):
            sums[row, c] *= sums[WEIGHT, c]
    return sums, slot_weights, residual


@kernel
def carrier_sums(
    gains: np.ndarray,
    fitted: np.ndarray,
    residual: np.ndarray,
    weights: np.ndarray,
    slot_weights: np.ndarray,
) -> np.ndarray:
    """Complex pairs: (score, information) of the frequency within each of the last eight slots;
    then, for each word and the next, the weighted correlation of their gains; its energies as
    (first, second); and the share of the next that the first's combining weights explain.
    """
    channels, span = fitted.shape[1:]
    length = span - gains.shape[2] + 1
    sums = np.zeros(2 * _BEAMS + 4 + 2 * _BEAMS, np.complex128)
    ramp = (np.arange(span) - (span - 1) / 2).astype(np.complex64)
    turned, combined = np.empty(span, np.complex64), np.empty(span, np.complex64)
    for s in range(_BEAMS, _SLOTS):
        pair, before = s // _BEAMS - 1, s - _BEAMS
        both = 2 / (1 / slot_weights[s] + 1 / slot_weights[before])
        combined[:], matched = 0, 0j
        for c in range(channels):
            np.multiply(fitted[s, c], ramp, turned)
            score = 4 * np.pi * inner(turned, residual[s, c]).imag
            information = 8 * np.pi**2 * inner(turned, turned).real
            sums[before] += weights[c] * slot_weights[s] * complex(score, information)
            first, second = gains[before, c], gains[s, c]
            link = weights[c] * inner(first, second)
            energies = complex(inner(first, first).real, inner(second, second).real)
            sums[2 * _BEAMS + pair] += both * length * link
            sums[2 * _BEAMS + 2 + pair] += both * length * weights[c] * energies
            matched += link
            np.multiply(residual[s, c], np.complex64(weights[c] * np.conj(first[0])), turned)
            combined += turned
        explained = length * abs(matched) ** 2
        sums[2 * _BEAMS + 4 + before] = explained / (
            explained + inner(combined, combined).real + 1e-300
        )
    return sums


@kernel
def tone_sums(
    symbols: np.ndarray,
    starts: np.ndarray,
    residual: np.ndarray,
    slot_weights: np.ndarray,
    quiet: tuple[int, int],
    frequency: float,
    pivot: float,
) -> np.ndarray:
    """Each channel's amplitude of exp(j 2π frequency (k - pivot)) in the residual and silence."""
    channels, span = residual.shape[1:]
    silent = quiet[1] - quiet[0]
    tone = np.exp(2j * np.pi * frequency * np.arange(max(span, silent))).astype(np.complex64)
    sums = np.zeros(channels, np.complex128)
    for s in range(_SLOTS):
        turn = slot_weights[s] * np.exp(-2j * np.pi * frequency * (starts[s] - pivot))
        for c in range(channels):
            sums[c] += turn * inner(tone[:span], residual[s, c])
    turn = np.exp(-2j * np.pi * frequency * (quiet[0] - pivot))
    for c in range(channels):
        sums[c] += turn * inner(tone[:silent], symbols[c, quiet[0] : quiet[1]])
    return sums
