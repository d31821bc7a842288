"""The known words that open and close a frame's pilots.

Each word has four slots, sent through four wide beams in turn, so that no direction and no
dead antenna hides it:

    chirps   one chirp four times. A carrier offset shifts a chirp's correlation peak but does
             not lower it, so one correlation finds the frame.
    opening  four different sequences. They confirm the frame and settle time and frequency.
    closing  the opening again, after the pilots. Its place shows whether samples were lost, and
             its phase gives the carrier offset over the whole length of the pilots.
"""

import numpy as np

from .arrays import Array
from .link import MAX_SYNC_LENGTH, MIN_SYNC_LENGTH, Link
from .pilots import uniform

BEAMS = 4  # two Golay pairs, so that one dead antenna leaves no null
_ZERO_ROW = 1e-5  # of the largest singular value: a hundred times single precision's rounding


def default_sync_length(link: Link, pilot_symbols: int) -> int:
    """Symbols per slot: enough to count the carrier's turns across the pilots at about 0 dB.

    The opening's frequency error falls as length^1.5, and must stay below one turn per frame.
    A slot is also four times the echoes, so that fitting them takes only a quarter of its symbols.
    The numbers here define the frames of stored links, and cannot change.
    """
    few_channels = 2 if link.rx_codebook is not None else 1
    across_pilots = (pilot_symbols / 1.2) ** (2 / 3) / BEAMS
    across_guards = (BEAMS * link.guard) ** (2 / 3)
    needed = max(MIN_SYNC_LENGTH, 4 * link.delay_spread, across_pilots, across_guards)
    return min(few_channels * 2 ** int(np.ceil(np.log2(needed))), MAX_SYNC_LENGTH)


def chirp(length: int) -> np.ndarray:
    """A constant-modulus sweep from -1/2 to +1/2 cycle per symbol."""
    time = np.arange(length) - (length - 1) / 2
    return np.exp(1j * np.pi * time**2 / length)


def word(link: Link, length: int) -> np.ndarray:
    """Four QPSK sequences (BEAMS, length), drawn from all that shapes the link's pilots.

    A receiver that expects other pilots then finds no frame, rather than a wrong channel.
    """
    kind = link.pilots if link.tx_codebook is None else "own beams"
    if isinstance(link.tx_codebook, str):
        grid = Array.parse(link.tx_array, link.tx).grid if link.tx_codebook == "dft" else None
        rows = grid[0] if grid and grid[1] > 1 else 1
        kind = f"{link.tx_codebook} beams/{link.phase_bits}/{rows}"
    band = link.taps, link.subcarriers, link.cyclic_prefix, link.pilot_subcarriers
    label = f"sync word/{link.tx}/{link.num_pilots}/{kind}/{link.dwell}/{band}"
    if link.cycle > 1:
        label += f"/cycle {link.cycle}"
    quadrants = np.floor(4 * uniform(link.seed, label, BEAMS, length))
    return np.exp(0.5j * np.pi * (quadrants + 0.5))


def delayed_copies(rows: np.ndarray, taps: int) -> np.ndarray:
    """The convolution matrix (taps * rows, n + taps - 1) of `rows` (rows, n), tap by tap."""
    return np.concatenate([np.pad(rows, ((0, 0), (lag, taps - 1 - lag))) for lag in range(taps)])


def row_basis(rows: np.ndarray) -> np.ndarray:
    """Orthonormal rows that span `rows`."""
    _, values, basis = np.linalg.svd(rows, full_matrices=False)
    return basis[values > _ZERO_ROW * values[0]]
