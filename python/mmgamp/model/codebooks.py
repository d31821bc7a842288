"""Beams that a phased array can set. A codebook is a matrix (antennas, beams)."""

from typing import Any

import numpy as np

from ..errors import MmgampError, require_choice
from .arrays import Array
from .pilots import cycle_seed, uniform

CODEBOOK_KINDS = ("dft", "random")

Codebook = str | tuple[tuple[complex, ...], ...]


def freeze_codebook(name: str, given: Any, antennas: int) -> Codebook:
    """Check a codebook's name or matrix, and return it in a form that a Link can hold."""
    if isinstance(given, str):
        require_choice(name, given, CODEBOOK_KINDS)
        return given
    try:
        matrix = np.asarray(given, dtype=complex)
    except (TypeError, ValueError):
        raise MmgampError(f'{name} must be "dft", "random" or a matrix of numbers') from None
    if matrix.ndim != 2 or matrix.shape[0] != antennas or matrix.size == 0:
        raise MmgampError(
            f"{name} has shape {matrix.shape}; give ({antennas}, beams), one row per antenna"
        )
    if not np.isfinite(matrix).all() or not matrix.any(axis=0).all():
        raise MmgampError(f"{name} has a NaN, an infinite weight or an all-zero beam; remove it")
    return tuple(map(tuple, matrix.tolist()))


def make_codebook(
    codebook: Codebook,
    array: Array,
    beams: int,
    phase_bits: int | None,
    seed: int,
    label: str,
    index: int = 0,
) -> np.ndarray:
    """Weights (antennas, beams) with a mean column power of 1.

    A user's matrix is only scaled. "dft" takes evenly spaced beams of the array's basis, and
    repeats them if there are more beams than antennas. `label` keeps the two ends' "random"
    codebooks apart.

    In frame `index` of a cycle, a user's matrix gives its next columns, "dft" has moved on by
    `index` beams, and "random" is drawn anew.
    """
    if not isinstance(codebook, str):
        matrix = np.array(codebook)
        matrix = matrix / np.sqrt(np.mean(np.sum(abs(matrix) ** 2, axis=0)))
        return matrix[:, beam_numbers(codebook, beams, index)]
    if codebook == "random":
        turns = uniform(cycle_seed(seed, index), label, array.size, beams)
    else:
        turns = _dft_turns(array)[:, (np.arange(beams) * array.size // beams + index) % array.size]
    if phase_bits is not None:
        # The nudge settles ties the same way on every machine.
        turns = np.floor(turns * 2**phase_bits + 0.5 + 1e-6) / 2**phase_bits
    return np.exp(2j * np.pi * turns) / np.sqrt(array.size)


def beam_numbers(codebook: Codebook, beams: int, index: int) -> np.ndarray:
    """The numbers of frame `index`'s beams: columns of a user's matrix, or counted from frame 0."""
    numbers = index * beams + np.arange(beams)
    return numbers if isinstance(codebook, str) else numbers % len(codebook[0])


def _dft_turns(array: Array) -> np.ndarray:
    """Phases in turns of the two-dimensional DFT of a plane, or the DFT of any other array."""
    rows, columns = array.grid or (1, array.size)
    row, column = np.divmod(np.arange(array.size), columns)
    return -(np.outer(row, row) % rows) / rows - np.outer(column, column) % columns / columns


def wide_beams(antennas: int, count: int) -> np.ndarray:
    """Beams (antennas, count) of weights +-1/sqrt(antennas) that together light every direction.

    They are the Rudin-Shapiro sequence times Walsh functions. Beams 2k and 2k + 1 are a Golay
    pair: on a line or plane whose sides are powers of two, their powers sum to a constant at
    every angle and spacing. Other sizes leave a ripple, but no common null.
    """
    index = np.arange(antennas)[:, None]
    flips = _bit_count(index & (index >> 1)) + _bit_count(index & np.arange(count))
    return (1 - 2 * (flips % 2)) / np.sqrt(antennas)


def _bit_count(values: np.ndarray) -> np.ndarray:
    return ((values[..., None] >> np.arange(16)) & 1).sum(axis=-1)
