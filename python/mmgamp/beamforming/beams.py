"""SVD beamforming with water-filling, from a channel estimate and its predicted error.

H is (rx, tx) or (subcarriers, rx, tx). Every subcarrier has its own beams and unit power.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import MmgampError, require_choice, require_count
from .estimate_error import ErrorModel

ALLOCATIONS = ("error_aware", "plain", "equal")
LEAKAGE_ROUNDS = 2  # of water-filling again with the leakage that the last powers cause
MIN_TAP_SUBCARRIERS = 16  # enough for the mean rate over a short channel's band
CLOSED = 1e100  # a floor that no water reaches, yet sums of it stay finite
TINY = 1e-200  # stands in for a noise variance of 0; divided by CLOSED it is still a normal float


@dataclass(frozen=True)
class Beams:
    """Weights for s = precoder · diag(√powers) · a and â = combiner^H y.

    Each field gains a leading axis of subcarriers if the channel has one.

    precoder: (tx, streams), unit columns. combiner: (rx, streams), unit columns.
    powers: (streams,), summing to 1; 0 for a stream that is closed.
    singular_values: all of the estimate's, largest first.
    water_level: an open stream gets this less its floor, (noise + expected leakage) / gain.
    """

    precoder: np.ndarray
    combiner: np.ndarray
    powers: np.ndarray
    singular_values: np.ndarray
    water_level: np.ndarray

    @property
    def streams(self) -> int:
        """How many streams carry power, on the subcarrier that has most."""
        return int((self.powers > 0).sum(axis=-1).max())


def svd_beams(
    H: np.ndarray,
    noise_var: float,
    nmse: float = 0.0,
    *,
    allocation: str = "error_aware",
    streams: int | None = None,
    method: str = "auto",
) -> Beams:
    """Send along the singular vectors of the estimate H = U Σ V^H.

    Stream m has the precoder v_m, the combiner u_m and the gain σ_m². Its power maximises
    Σ_m log2(1 + P_m σ_m² / noise_m) under Σ_m P_m = 1, which `water_fill` solves.

    nmse, method: the estimate's predicted error (a linear ratio) and the method that made it.
    allocation: "plain" is the paper's water-filling, which takes H as exact. "error_aware" counts
        the leakage that the error causes as noise, and closes streams that are only error.
        "equal" shares the power evenly.
    streams: the most streams to use; by default min(rx, tx).
    """
    H = check_channel(H, noise_var, nmse)
    return beams_for(ErrorModel(H, nmse, method), noise_var, allocation, streams)


def beams_for(
    error: ErrorModel, noise_var: float, allocation: str, streams: int | None = None
) -> Beams:
    """`svd_beams` for an estimate that is already decomposed."""
    precoder = hermitian(error.right)
    return allocate(error.left, error.values, precoder, error, noise_var, allocation, streams)


def allocate(
    combiner: np.ndarray,
    values: np.ndarray,
    precoder: np.ndarray,
    error: ErrorModel,
    noise_var: float,
    allocation: str,
    streams: int | None,
) -> Beams:
    """Share the power among beams that diagonalise the estimate, with gains `values`."""
    require_choice("allocation", allocation, ALLOCATIONS)
    count = values.shape[-1]
    if streams:
        count = min(count, require_count("streams", streams, 1, 2**31))
    # OpenBLAS 0.3.21 reads past the end of a strided complex column.
    combiner, precoder = (np.ascontiguousarray(each[..., :count]) for each in (combiner, precoder))
    gains = values[..., :count] ** 2
    if allocation == "equal":
        powers, level = np.full(gains.shape, 1 / count), np.full(gains.shape[:-1], np.nan)
    elif allocation == "plain" or error.nmse == 0 or not error.knows_real_modes:
        powers, level = water_fill(gains, noise_var)
    else:
        powers, level = _fill_above_leakage(*error.coupling(combiner, precoder), noise_var)
    return Beams(precoder, combiner, powers, values, level)


def water_fill(gains: np.ndarray, noise: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """P_m = max(0, level − noise_m / gain_m) with Σ P_m = 1, along the last axis.

    Returns (powers, level). `gains` are squared singular values. If all are 0, the streams
    share the power.
    """
    return _fill(_floors(gains, noise))


def _floors(gains: np.ndarray, noise: float | np.ndarray) -> np.ndarray:
    """noise / gains, with CLOSED for a gain that is zero or nearly so."""
    return (noise + TINY) / np.maximum(gains, (noise + TINY) / CLOSED)


def _fill(floors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    # Measured from the lowest floor, so that the unit power is not lost beside huge floors.
    lowest = floors.min(axis=-1, keepdims=True)
    floors = floors - lowest
    totals = 1 + np.sort(floors, axis=-1).cumsum(axis=-1)
    level = (totals / np.arange(1, floors.shape[-1] + 1)).min(axis=-1, keepdims=True)
    return np.maximum(level - floors, 0), (level + lowest)[..., 0]


def _fill_above_leakage(
    known: np.ndarray, uncertain: np.ndarray, noise_var: float
) -> tuple[np.ndarray, np.ndarray]:
    """Water-fill on the gains that the estimate vouches for, with leakage counted as noise."""
    gains, coupling = known.diagonal(0, -2, -1), without_diagonal(known + uncertain)
    powers, level = water_fill(gains, noise_var)
    for _ in range(LEAKAGE_ROUNDS):
        floors = _floors(gains, noise_var + (coupling @ powers[..., None])[..., 0])
        # A running maximum keeps the open streams in front of the closed ones.
        powers, level = _fill(np.maximum.accumulate(floors, axis=-1))
    return powers, level


def tap_subcarriers(taps: int) -> int:
    """At how many frequencies a channel of taps gets beams: twice as many as describe it."""
    return 1 if taps == 1 else max(MIN_TAP_SUBCARRIERS, 2 * taps)


def without_diagonal(matrices: np.ndarray) -> np.ndarray:
    return matrices * (1 - np.eye(matrices.shape[-1]))


def hermitian(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def check_channel(H: np.ndarray, noise_var: float, nmse: float = 0.0) -> np.ndarray:
    """H as complex128, once it and its two companions are known to make sense."""
    H = np.asarray(H, complex)
    if H.ndim not in (2, 3) or H.size == 0:
        raise MmgampError(f"H has shape {H.shape}: give (rx, tx) or (subcarriers, rx, tx)")
    if not np.isfinite(H).all():
        raise MmgampError("H holds NaN or infinite entries: give a finite channel")
    for name, value in (("noise_var", noise_var), ("nmse", nmse)):
        if not 0 <= value < np.inf:
            raise MmgampError(f"{name} is {value}: give a finite linear ratio, 0 or more (not dB)")
    return H
