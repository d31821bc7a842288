"""The path search's small sequential loops, which NumPy's cost per call would dominate."""

from __future__ import annotations

import numpy as np

from ...dsp.jit import kernel


@kernel
def local_maxima(
    found: np.ndarray,
    guide: np.ndarray,
    neighbours: tuple[np.ndarray, np.ndarray, np.ndarray],
    floor: float,
    share: float,
) -> np.ndarray:
    """Indices (peaks, 3), highest first, of the peaks of |found|²·guide.

    found is (arrivals, delays, departures), and guide (arrivals, departures) or empty. A peak is
    above `floor`, above `share` of the highest, and not below its neighbours on any axis.
    """
    power, highest = _power(found, guide)
    floor = max(floor, share * highest.max())
    peaks, heights = [(0, 0, 0)][:0], [0.0][:0]
    for a, b in np.argwhere(highest > floor):
        for c in range(found.shape[2]):
            if power[a, b, c] > floor and _is_highest(power, neighbours, a, b, c):
                peaks.append((a, b, c))
                heights.append(-power[a, b, c])
    index = np.empty((len(peaks), 3), np.int64)
    for row_number, peak in enumerate(np.argsort(np.array(heights))):
        index[row_number, 0], index[row_number, 1], index[row_number, 2] = peaks[peak]
    return index


@kernel
def _power(found: np.ndarray, guide: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """|found|²·guide, and its maximum over the departures."""
    power, highest = np.empty(found.shape, np.float32), np.empty(found.shape[:2], np.float32)
    for a in range(found.shape[0]):
        for b in range(found.shape[1]):
            parts, row = found[a, b].view(np.float32), power[a, b]
            for c in range(len(row)):
                row[c] = parts[2 * c] * parts[2 * c] + parts[2 * c + 1] * parts[2 * c + 1]
            if len(guide):
                for c in range(len(row)):
                    row[c] *= guide[a, c]
            # Floats above zero sort as their bits do, and an integer maximum vectorises.
            bits, top = row.view(np.int32), np.int32(0)
            for c in range(len(row)):
                top = max(top, bits[c])
            highest.view(np.int32)[a, b] = top
    return power, highest


@kernel
def _is_highest(
    power: np.ndarray, neighbours: tuple[np.ndarray, ...], a: int, b: int, c: int
) -> bool:
    top = np.float32(0)
    for other in neighbours[0][a]:
        top = max(top, power[other, b, c])
    for other in neighbours[1][b]:
        top = max(top, power[a, other, c])
    for other in neighbours[2][c]:
        top = max(top, power[a, b, other])
    return power[a, b, c] >= top


@kernel
def crowding(
    theta: np.ndarray, held: np.ndarray, widths: np.ndarray, periods: np.ndarray
) -> np.ndarray:
    """Σ over `held` of exp(-½ distance²) from each θ, in units of `widths`, modulo `periods`."""
    total, apart = np.zeros(len(theta)), np.empty(len(held))
    for path in range(len(theta)):
        apart[:] = 0.0
        for dim in range(len(widths)):
            for other in range(len(held)):
                offset = theta[path, dim] - held[other, dim]
                apart[other] += (
                    (offset - periods[dim] * np.rint(offset / periods[dim])) / widths[dim]
                ) ** 2
        for other in range(len(held)):
            if apart[other] < 25:
                total[path] += np.exp(-0.5 * apart[other])
    return total


@kernel
def _eliminate(matrix: np.ndarray, values: np.ndarray, at: int, pivot: float) -> None:
    """One step of Gaussian elimination on a Hermitian matrix and its right-hand side, in place."""
    row, value = matrix[at].copy(), values[at]
    for i in range(len(values)):
        factor = np.conj(row[i]) * (1 / pivot)
        values[i] -= factor * value
        for j in range(len(values)):
            matrix[i, j] -= factor * row[j]


@kernel
def forward_selection(
    gram: np.ndarray,
    matched: np.ndarray,
    load: np.ndarray,
    needed: np.ndarray,
    max_paths: int,
    share: float,
) -> tuple[np.ndarray, float]:
    """Orthogonal least squares: which candidates to take, and the largest fall in cost.

    One is taken while its fall, given those before it, passes `needed` and `share` of the largest.
    """
    taken, best = np.zeros(len(matched), np.bool_), 0.0
    for _ in range(max_paths):
        at, surplus, fall, pivot = -1, 0.0, 0.0, 1.0
        for i in range(len(matched)):
            remaining = max(gram[i, i].real, 0.0) + load[i]
            gain = (matched[i].real ** 2 + matched[i].imag ** 2) / remaining
            if not taken[i] and gain - needed[i] > surplus:
                at, surplus, fall, pivot = i, gain - needed[i], gain, remaining
        if at < 0 or fall < share * best:
            break
        taken[at], best = True, max(best, fall)
        _eliminate(gram, matched, at, pivot)
    return taken, best


@kernel
def backward_elimination(
    covariance: np.ndarray, gains: np.ndarray, needed: np.ndarray
) -> np.ndarray:
    """Which gains remain once those with |gain|² / variance < needed are dropped in turn."""
    kept = np.ones(len(gains), np.bool_)
    for _ in range(len(gains)):
        at, least = -1, 1.0
        for i in range(len(gains)):
            if kept[i]:
                margin = abs(gains[i]) ** 2 / (covariance[i, i].real * needed[i])
                if margin < least:
                    at, least = i, margin
        if at < 0:
            break
        kept[at] = False
        _eliminate(covariance, gains, at, covariance[at, at].real)
    return kept
