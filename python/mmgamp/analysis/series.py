"""Results as one array over time, frequency and antennas, with its axes and its noise."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import MmgampError, option
from ..model.link import Link

MAX_VALUES = 2**25  # of H over frames and frequencies: 256 MiB
OUTLIER = 10.0  # a frame with so many times the median error would set the noise of all
DELAY_MARGIN = 4  # resolution cells around the taps, for the taper's main lobe and first sidelobes
_NARROWEST = 0.5  # of the symbol rate: used even where a roll-off above 0.5 folds into it


@dataclass(frozen=True)
class Band:
    """Frequencies `bins` / `period` in cycles per symbol, and the delays that they can hold.

    The estimator's taps lie at whole symbols from `first` on, `taps` of them.
    """

    bins: np.ndarray
    period: int
    first: int
    taps: int

    @property
    def frequencies(self) -> np.ndarray:
        return self.bins / self.period

    @property
    def periodic(self) -> bool:
        return self.taps == self.period

    @property
    def width(self) -> float:
        return len(self.bins) / self.period


@dataclass(frozen=True)
class Series:
    """H (frames, frequencies, rx, tx), at `times` in any one unit.

    noise: the variance of the estimator's error in one entry.
    rows: the frames' places in the results.
    band: None for a flat channel.
    """

    H: np.ndarray
    times: np.ndarray
    rows: np.ndarray
    noise: float
    band: Band | None

    @cached_property
    def total_power(self) -> float:
        """Of one entry, with its noise."""
        return float(np.mean(abs(self.H) ** 2, dtype=float))

    @property
    def power(self) -> float:
        return self.total_power - self.noise

    def without_common_phase(self) -> Series:
        """Each frame turned as a whole, to lie closest to the one before."""
        steps = np.angle(np.einsum("tfij,tfij->t", self.H[1:], self.H[:-1].conj()))
        turns = np.exp(-1j * np.cumsum([0, *steps])).astype(np.complex64)
        return replace(self, H=self.H * turns[:, None, None, None])


def series_of(
    results: Mapping[str, Any],
    link: Link | None,
    frames: slice,
    share: float | None,
    notes: dict[str, str],
) -> Series:
    """`share` limits the band, as a part of the symbol rate. `notes` learns what was left out."""
    has_taps = np.ndim(results.get("taps", 0)) == 4
    given = np.asarray(results["taps"] if has_taps else results.get("H", 0))
    if given.ndim not in (3, 4) or given.dtype.kind not in "iufc":
        raise MmgampError("the results need H: (frames, rx, tx) or (frames, subcarriers, rx, tx)")
    given = given[:, None] if given.ndim == 3 else given
    if link and given.size:
        _check_link(link, given.shape[2:], 1 if has_taps else given.shape[1])
    rows = np.arange(len(given))[frames]
    if not (len(rows) and given.size):
        raise MmgampError(f"there is no frame to analyse: the results hold {len(given)}")
    band = _band(given.shape[1], has_taps, link, share) if given.shape[1] > 1 else None
    room = max(MAX_VALUES // (given[0, 0].size * (len(band.bins) if band else 1)), 1)
    if len(rows) > room:
        rows = rows[:room]
        notes["frames"] = f"only {room:,} frames fit in memory; {option('frames')} chooses others"
    H = _over_band(given[rows], band, has_taps)
    if band and (key := "impairment_delay_offset") in results:
        # The receiver's window had to move: put the echoes back on one reference.
        late = np.nan_to_num(results[key][rows])
        H *= np.exp(2j * np.pi * np.outer(late - np.median(late), band.frequencies))[
            ..., None, None
        ]
    power = np.mean(abs(H) ** 2, axis=(1, 2, 3), dtype=float)
    errors = power * _noise_shares(results, len(given))[rows]
    usable = np.isfinite(errors) & (power > 0)
    if not usable.any():
        raise MmgampError("every frame's channel is zero or NaN: there is nothing to analyse")
    usable &= errors <= OUTLIER * np.median(errors[usable])
    if not usable.all():
        notes["outliers"] = f"frames left out as empty or far noisier: {np.sum(~usable):,}"
    rows = rows[usable]
    return Series(H[usable], _times(results, len(given))[rows], rows, errors[usable].mean(), band)


def _check_link(link: Link, antennas: tuple[int, ...], subcarriers: int) -> None:
    theirs = link.rx or antennas[0], link.tx, link.subcarriers or 1
    if theirs != (*antennas, subcarriers):
        raise MmgampError(
            f"the link has (rx, tx, subcarriers) = {theirs}, but the results have "
            f"{(*antennas, subcarriers)}: give the link that they were measured over"
        )


def _noise_shares(results: Mapping[str, Any], frames: int) -> np.ndarray:
    """The share of each ‖Ĥ‖² that is noise.

    A posterior mean α(H + N) has nmse = 1 − α, and so that share of noise. Least squares has α = 1
    and nmse = ‖N‖² / ‖H‖².
    """
    nmse = np.broadcast_to(results.get("nmse", 0.0), frames)
    unbiased = np.asarray(results.get("method", "")) == "ls"
    return np.where(unbiased | (nmse >= 1), nmse / (1 + nmse), nmse)


def _times(results: Mapping[str, Any], frames: int) -> np.ndarray:
    """In samples. `time` is preferred, because it counts the samples that overflows lost."""
    stamped = np.asarray(results.get("time", np.nan)) * results.get("sample_rate", np.nan)
    if np.isfinite(stamped).all():
        return stamped
    return np.asarray(results.get("start", np.arange(frames)), float)


def _band(size: int, has_taps: bool, link: Link | None, share: float | None) -> Band:
    """What was measured: within the outermost pilots, and short of the pulse's aliased slopes."""
    clear = max(1 - link.rolloff, _NARROWEST) if link and link.sps > 1 else 1.0
    width = min(clear, share or 1.0)
    # Zero-padded, so that the taper's skirts around the first and last tap do not meet.
    period = 2 * size + 4 * DELAY_MARGIN if has_taps else size
    bins = np.arange(-(period // 2), (period + 1) // 2)
    first, taps = 0, size
    if not has_taps:
        if link and link.pilot_subcarriers and link.subcarriers == size:
            pilots = (np.array(link.pilot_subcarriers) + size // 2) % size - size // 2
            bins = np.arange(pilots.min(), pilots.max() + 1)
            taps = size // int(np.gcd.reduce(pilots - pilots[0]) or size)
        first = -(taps // 8)  # as the estimator's own window starts
    bins = bins[abs(bins) <= width * period / 2]
    if len(bins) < 2:
        raise MmgampError(f"the band holds under two frequencies: widen {option('bandwidth')}")
    return Band(bins, period, first, taps)


def _over_band(given: np.ndarray, band: Band | None, has_taps: bool) -> np.ndarray:
    given = given.astype(np.complex64, copy=False)
    if band is None:
        return given
    if not has_taps:
        return given[:, band.bins]
    phases = np.exp(-2j * np.pi * np.outer(band.frequencies, np.arange(band.taps)))
    H = phases.astype(np.complex64) @ given.reshape(*given.shape[:2], -1)
    return H.reshape(*H.shape[:2], *given.shape[2:])
