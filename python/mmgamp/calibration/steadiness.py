"""Whether the channels kept their gains against each other throughout a recording."""

import logging
from typing import NamedTuple

import numpy as np

from ..errors import MmgampError, option

log = logging.getLogger(__name__)

# Averaging across a smaller change leaves an error below -30 dB, as a good splitter does.
_PHASE_TOLERANCE = np.deg2rad(3.6)
_GAIN_TOLERANCE = 10 ** (0.55 / 20)
_DEVIATIONS = 6.0  # noise reaches it once in 10⁹ tries, and a recording has up to 10⁵
_LEAST_SHARE = 0.005  # of the power; a side with less moves no gain by more than 1%
_NOISE_MARGIN = 2.0  # the reference's noise is known to about this factor


class Block(NamedTuple):
    """A stretch of a recording in which channel n is yₙ = gₙ s + noise, and r is the reference.

    start      its first sample
    cross      (bands, channels), Σ yₙ r*; a change of delay turns the bands apart
    variance   (bands, channels), of `cross`
    power      (bands,), Σ |r|²
    noise      (bands,), the part of `power` that may be noise
    """

    start: int
    cross: np.ndarray
    variance: np.ndarray
    power: np.ndarray
    noise: np.ndarray


def warn_if_noisy(blocks: list[Block]) -> None:
    """Where two standard errors of a channel's phase exceed the tolerance."""
    cross = abs(np.sum([block.cross for block in blocks], axis=0)).sum(axis=0)
    variance = np.sum([block.variance for block in blocks], axis=(0, 1))
    errors = np.sqrt(variance / 2) / cross
    if 2 * errors.max() > _PHASE_TOLERANCE:
        log.warning(
            "noise leaves channel %d's phase uncertain by %.0f°; record longer, or raise the level",
            *(errors.argmax(), np.rad2deg(2 * errors.max())),
        )


def require_steady(blocks: list[Block], reference: int) -> None:
    """Refuse if, at some split of the blocks, a channel's gain differs between the two sides.

    On each side, with c, v, P and N the sums of the blocks' fields, the gain against the
    reference has the phase of c, with variance v / 2|c|². Its size lies between |c| / P and
    |c| / (P − N), because noise in the reference shrinks a regression's slope. A change counts if
    it is over both its tolerance and _DEVIATIONS standard errors, so a source that is switched
    off or changes its level is none.
    """
    if len(blocks) < 2:
        return
    starts, *fields = map(np.array, zip(*blocks, strict=True))
    # Each becomes (before and after, splits, bands, ...).
    cross, variance, power, noise = (
        np.stack([np.cumsum(field, axis=0)[:-1], np.cumsum(field[::-1], axis=0)[-2::-1]])
        for field in fields
    )
    size, error = abs(cross), np.sqrt(variance / 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        turn = np.angle(cross[1] * cross[0].conj())
        turned = abs(turn) / np.hypot(*(error / size))
        turned[(abs(turn) < _PHASE_TOLERANCE) | np.any(size < _DEVIATIONS * error, axis=0)] = 0
        signal = np.maximum(power - _NOISE_MARGIN * noise, 0)[..., None]
        least, most = size / power[..., None], size / signal * _GAIN_TOLERANCE
        scaled = (least - most[::-1]) / np.hypot(error / power[..., None], (error / signal)[::-1])
    evidence = np.nan_to_num(np.stack([turned, np.fmax(*scaled)]))
    evidence[..., reference] = 0
    evidence[:, power.min(axis=0) < _LEAST_SHARE * power.sum(axis=0)] = 0
    if evidence.max() < _DEVIATIONS:
        return
    kind, split, _, channel = np.unravel_index(evidence.argmax(), evidence.shape)
    change = "level or delay changes"
    if kind == 0:
        turns = turn[split, :, channel]
        mean = np.angle(np.exp(1j * turns).sum())
        if np.all(abs(np.angle(np.exp(1j * (turns - mean)))) < abs(mean) / 2):
            change = f"phase jumps or drifts by {np.rad2deg(mean):+.0f}°"
        else:
            change = "delay changes"
    sample = int(starts[split + 1])
    raise MmgampError(
        f"channel {channel}'s {change} against channel {reference} near sample {sample}, as after "
        "a retune, an overflow or a moved cable; no one calibration fits both sides. Choose a "
        f"steady part with {option('samples', 'FIRST:END')}"
    )
