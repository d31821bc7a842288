"""Pilot matrices that regenerate identically from a seed on any NumPy version."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable

import numpy as np

from ..errors import MmgampError, require_choice, require_count
from .arrays import MAX_ELEMENTS

MAX_PILOTS = 2**16  # a processing gain of 48 dB
MAX_PILOT_VALUES = 2**24  # antennas x pilots: 256 MiB of complex128


def uniform(seed: int, label: str, *shape: int) -> np.ndarray:
    """Numbers in [0, 1) from SHAKE-128, since NumPy does not promise to keep its streams."""
    stream = hashlib.shake_128(f"mmgamp/{label}/{int(seed)}".encode())
    words = np.frombuffer(stream.digest(8 * math.prod(shape)), "<u8")
    return ((words >> np.uint64(11)) / 2.0**53).reshape(shape)


def _gaussian(tx: int, count: int, seed: int) -> np.ndarray:
    radius, turn = uniform(seed, "gaussian pilots", 2, tx, count)
    return np.sqrt(-np.log1p(-radius)) * np.exp(2j * np.pi * turn)


def _tight(tx: int, count: int, seed: int) -> np.ndarray:
    """Rows and columns of a DFT, shuffled and given random phases to light every direction."""
    size = max(tx, count)
    order = np.argsort(uniform(seed, "tight order", 2, size), kind="stable")
    turns = uniform(seed, "tight phases", 2, size)
    dft_turns = np.outer(order[0, :tx], order[1, :count]) % size / size
    return np.exp(2j * np.pi * (dft_turns + turns[0, :tx, None] + turns[1, :count]))


def _dft(tx: int, count: int, seed: int) -> np.ndarray:
    size = max(tx, count)
    return np.exp(-2j * np.pi * (np.outer(np.arange(tx), np.arange(count)) % size) / size)


def _hadamard(tx: int, count: int, seed: int) -> np.ndarray:
    shared_bits = np.arange(tx)[:, None] & np.arange(count)
    parity = sum((shared_bits >> bit) & 1 for bit in range(tx.bit_length())) % 2
    return np.asarray(1 - 2 * parity, complex)


def _zadoff_chu(tx: int, count: int, seed: int) -> np.ndarray:
    """Evenly spread cyclic shifts of the root-1 sequence."""
    size = max(tx, count)
    n = (np.arange(count) - np.arange(tx)[:, None] * (size // tx)) % size
    return np.exp(-1j * np.pi * (n * (n + size % 2) % (2 * size)) / size)


def _identity(tx: int, count: int, seed: int) -> np.ndarray:
    return np.sqrt(tx + 0j) * (np.arange(tx)[:, None] == np.arange(count) % tx)


_MAKERS: dict[str, Callable[[int, int, int], np.ndarray]] = {
    "tight": _tight,
    "gaussian": _gaussian,
    "dft": _dft,
    "hadamard": _hadamard,
    "zadoff_chu": _zadoff_chu,
    "identity": _identity,
}
PILOT_KINDS = tuple(_MAKERS)


def make_pilots(kind: str, tx: int, count: int, seed: int = 0) -> np.ndarray:
    """Pilots S (tx, count) as they leave the antennas, with a mean column power of 1.

    "tight" has constant modulus and equal singular values, "gaussian" is the paper's, and
    "identity" sends from one antenna at a time.
    """
    maker = _MAKERS[require_choice("pilots", kind, PILOT_KINDS)]
    tx = require_count("tx", tx, 1, MAX_ELEMENTS)
    count = require_count("num_pilots", count, 1, MAX_PILOTS)
    if tx * count > MAX_PILOT_VALUES:
        raise MmgampError(f"{tx} × {count} pilots are over 2^24 symbols: send fewer pilots")
    return maker(tx, count, require_count("seed", seed, 0, 2**53)) / np.sqrt(tx)


def cycle_pilots(kind: str, tx: int, count: int, seed: int, index: int) -> np.ndarray:
    """The pilots (tx, count) of frame `index` of a cycle.

    With fewer pilots than antennas, successive frames take successive columns of a square matrix,
    so that ceil(tx / count) frames sound every direction. Each such round has a seed of its own.
    """
    rounds, frame = divmod(index, -(-tx // count))
    matrix = make_pilots(kind, tx, max(tx, count), cycle_seed(seed, rounds))
    return matrix[:, (frame * count + np.arange(count)) % matrix.shape[1]]


def cycle_seed(seed: int, step: int) -> int:
    """`seed` itself at step 0, and an unrelated one at each later step."""
    return int(2**53 * uniform(seed, f"cycle step {step}", 1)[0]) if step else seed
