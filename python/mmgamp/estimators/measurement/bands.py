"""How the pilots cover the band: flat, as a waveform through taps, or on OFDM subcarriers.

The unknown is `layers` matrices side by side, one per delay. A band turns the pilots into an
operator on them, the received samples into that operator's columns, and the layers into H.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from ...errors import MmgampError, require_count
from ...model.link import MAX_SUBCARRIERS, MAX_TAPS
from .operators import DenseOperator, OfdmOperator, Operator, energy

MAX_TAP_UNKNOWNS = 4096  # taps · tx, the side of a matrix that is decomposed
MAX_ENTRIES = 1 << 25  # of the pilots' operator: 512 MB for each copy


class FlatBand:
    """Y = H S."""

    layers = 1
    comb = 1  # the energy of the outputs over that of the layers
    span: slice | np.ndarray = slice(None)  # the outputs whose error is predicted
    spanned_share = 1.0

    def __init__(self, S: np.ndarray) -> None:
        if S.ndim != 2:
            raise MmgampError(
                f"S has shape {S.shape}: give (tx, pilots), or set subcarriers for OFDM pilots"
            )
        self.S = S

    @property
    def symbols(self) -> int:
        """The instants at which the samples were taken."""
        return self.S.shape[-1]

    def sample_shape(self, rows: int) -> tuple[int, ...]:
        return rows, self.S.shape[-1]

    def operator(self, basis: np.ndarray) -> Operator:
        return DenseOperator(basis.conj().T @ self.S)

    def samples(self, Y: np.ndarray) -> np.ndarray:
        """(..., rows, columns) from frames of `sample_shape`."""
        return Y

    def outputs(self, layers: np.ndarray) -> np.ndarray:
        """The matrices that users get, one per tap or subcarrier, from (layers, rx, tx)."""
        return layers

    def energy(self, outputs: np.ndarray) -> float:
        """Over the band that the pilots span."""
        return energy(outputs[self.span])

    def channel(self, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """H and, where they were asked for, the taps."""
        return outputs[0], None


class TapBand(FlatBand):
    """Y[:, k] = Σ_l taps[l] S[:, k - l], from the first k at which all of S is known."""

    def __init__(self, S: np.ndarray, taps: int) -> None:
        super().__init__(S)
        self.layers = require_count("taps", taps, 1, MAX_TAPS)
        if self.layers > S.shape[1]:
            raise MmgampError(f"{taps} taps need over {S.shape[1]} pilots: ask for fewer taps")
        if self.layers * len(S) > MAX_TAP_UNKNOWNS or self.layers * S.size > MAX_ENTRIES:
            raise MmgampError(
                f"{taps} taps on {S.shape[0]} × {S.shape[1]} pilots pass the limits (taps × tx "
                f"{MAX_TAP_UNKNOWNS}, taps × tx × pilots 2^25): use fewer, or OFDM pilots"
            )

    @property
    def symbols(self) -> int:
        return self.S.shape[-1] - self.layers + 1

    def operator(self, basis: np.ndarray) -> Operator:
        B, last = basis.conj().T @ self.S, self.layers - 1
        shifted = [B[:, last - tap : B.shape[1] - tap] for tap in range(self.layers)]
        return DenseOperator(np.concatenate(shifted))

    def samples(self, Y: np.ndarray) -> np.ndarray:
        return Y[..., self.layers - 1 :]

    def channel(self, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        return outputs.sum(axis=0), outputs


class OfdmBand(FlatBand):
    """Y[f] = H[f] S[f] on the pilot subcarriers.

    Pilots on every n-th subcarrier tell delays apart within subcarriers / n symbols. That window
    starts an eighth of its length before zero, since a receiver is never timed exactly.
    """

    def __init__(self, S: np.ndarray, subcarriers: int, pilots: ArrayLike | None) -> None:
        self.subcarriers = count = require_count("subcarriers", subcarriers, 1, MAX_SUBCARRIERS)
        self.pilots = _checked_subcarriers(pilots, count)
        if S.ndim == 2:
            S = np.broadcast_to(S, (len(self.pilots), *S.shape))
        if S.ndim != 3 or len(S) != len(self.pilots):
            raise MmgampError(
                f"S has shape {S.shape}: give ({len(self.pilots)} pilot subcarriers, tx, symbols), "
                "or (tx, symbols) for the same pilots on each"
            )
        if S.size > MAX_ENTRIES:
            raise MmgampError(f"S has {S.size} entries, over the limit of 2^25: use fewer pilots")
        self.S = S
        self.frequencies = np.fft.fftfreq(count, 1.0)
        self.comb = int(np.gcd.reduce(np.append(self.pilots - self.pilots[0], count)))
        self.layers = count // self.comb
        self.signed = signed = np.round(self.frequencies[self.pilots] * count).astype(int)
        self.delay_period = count / (np.gcd.reduce(signed - signed[0]) or count)
        spanned = spanned_subcarriers(count, self.pilots)
        if len(spanned) < count:
            self.span, self.spanned_share = spanned, len(spanned) / count
        early = self.layers // 8
        self.delays = (np.arange(self.layers) + early) % self.layers - early
        self.half_delays = np.arange(round(2 * self.delay_period)) - 2 * early  # a search grid

    def to_delays(self, values: np.ndarray) -> np.ndarray:
        """Σ_f values[f]·exp(+j 2π f τ) over the pilot subcarriers, for τ = half_delays / 2."""
        padded = np.zeros((2 * self.subcarriers, *values.shape[1:]), values.dtype)
        padded[self.signed] = values
        return fft.ifft(padded, axis=0, norm="forward", overwrite_x=True)[
            self.half_delays % len(padded)
        ]

    def sample_shape(self, rows: int) -> tuple[int, ...]:
        return len(self.pilots), rows, self.S.shape[-1]

    def operator(self, basis: np.ndarray) -> Operator:
        bins, offset = np.divmod(self.pilots, self.comb)
        turns = np.exp(-2j * np.pi * offset[0] * self.delays / self.subcarriers)
        return OfdmOperator(basis.conj().T @ self.S, bins, turns)

    def samples(self, Y: np.ndarray) -> np.ndarray:
        return Y.swapaxes(-3, -2).reshape(*Y.shape[:-3], Y.shape[-2], -1)

    def outputs(self, layers: np.ndarray) -> np.ndarray:
        taps = np.zeros((*layers.shape[:-3], self.subcarriers, *layers.shape[-2:]), complex)
        taps[..., self.delays, :, :] = layers * self.layers**-0.5
        return fft.fft(taps, axis=-3, overwrite_x=True)

    def channel(self, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        return outputs, None


def spanned_subcarriers(count: int, pilots: np.ndarray) -> np.ndarray:
    """The FFT indices from the lowest pilot in frequency to the highest.

    Beyond them lie guard bands, unless the gap there is no wider than those between the pilots.
    """
    signed = np.sort((np.asarray(pilots) + count // 2) % count - count // 2)
    if count - (signed[-1] - signed[0]) <= np.diff(signed).max(initial=0):
        return np.arange(count)
    return np.sort(np.arange(signed[0], signed[-1] + 1) % count)


def _checked_subcarriers(pilots: ArrayLike | None, count: int) -> np.ndarray:
    if pilots is None:
        return np.arange(count)
    listed = np.ravel(pilots).tolist()
    indices = [require_count("a pilot subcarrier", k, -count, count - 1) % count for k in listed]
    if not indices or len(set(indices)) < len(indices):
        raise MmgampError("pilot_subcarriers is empty or repeats one: list each FFT index once")
    return np.array(indices)


def make_band(
    S: np.ndarray, taps: int | None, subcarriers: int | None, pilot_subcarriers: ArrayLike | None
) -> FlatBand:
    if subcarriers is not None and taps is not None:
        raise MmgampError("taps together with subcarriers is not supported: give one of them")
    if subcarriers is not None:
        return OfdmBand(S, subcarriers, pilot_subcarriers)
    if pilot_subcarriers is not None:
        raise MmgampError("pilot_subcarriers needs subcarriers: give the size of the FFT too")
    return FlatBand(S) if taps is None else TapBand(S, taps)
