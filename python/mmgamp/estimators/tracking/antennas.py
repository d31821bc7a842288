"""The turns, levels and delays of single antennas, measured against a predicted channel."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .jitter import Alignment
from .offsets import Layout
from .sounding import Sounding, power

_MANY_ANTENNAS = 8
_ENTRIES_PER_TRIM = 8  # of H, so that a changed channel cannot pass for changed antennas


def matched(frame: Sounding, H: np.ndarray, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """conj(predicted)·measured and |predicted|², (blocks, rx or 1, tx or 1).

    They are kept apart for each antenna that the frame measures on its own.
    """
    if frame.pilots.complete and frame.combiner is None:
        unmixed = frame.back_project(frame.Z / frame.pilots.gains[:, None]) / abs(frame.gain) ** 2
        weight = abs(frame.gain) ** 2 / np.mean(1 / frame.pilots.gains)
        matches, energies = layout.by_tap(H.conj() * unmixed), layout.by_tap(power(H))
        return weight * matches.sum(axis=2), weight * energies.sum(axis=2, dtype=float)
    predicted, axes = frame.measure(H), (2,) if frame.combiner is None else (1, 2)
    matches = (predicted.conj() * frame.Z).sum(axis=axes, keepdims=True)
    return matches, power(predicted).sum(axis=axes, keepdims=True, dtype=float)


def _by_antenna(pairs: np.ndarray) -> dict[str, np.ndarray]:
    """Each antenna's sum of matches, once those at the other end are turned to agree."""
    sums = {"rx": pairs[:, abs(pairs).sum(axis=0).argmax()]}
    for _ in range(3 if pairs.shape[1] > 1 else 0):
        sums["tx"] = np.exp(-1j * np.angle(sums["rx"])) @ pairs
        sums["rx"] = pairs @ np.exp(-1j * np.angle(sums["tx"]))
    return sums


def explained_energy(matches: np.ndarray, energies: np.ndarray, entries: int) -> float:
    """What the prediction explains with any turn of each antenna."""
    pairs, totals = matches.sum(axis=0), energies.sum(axis=0) + 1e-30
    if entries >= _ENTRIES_PER_TRIM * pairs.size and len(matches) > 1:  # or any gain of each pair
        return float((power(pairs) / totals).sum())
    return float(abs(_by_antenna(pairs)["rx"]).sum() ** 2 / totals.sum())


def _from_consensus(sums: np.ndarray) -> np.ndarray:
    """Each antenna's phase against their weighted median, which one turned antenna cannot move."""
    sizes, phases = abs(sums), np.angle(sums * np.conj(sums.sum()))
    order = np.argsort(phases)
    middle = order[np.searchsorted(np.cumsum(sizes[order]), sizes.sum() / 2)]
    phases = np.angle(sums * sums[middle].conj())
    usual = np.sort(abs(phases))[(len(phases) - 1) // 2]
    weights = sizes * (abs(phases) <= 3 * usual) + 1e-30
    return phases - weights @ phases / weights.sum()


def turn_antennas(
    found: Alignment, matches: np.ndarray, energies: np.ndarray, noise: float
) -> np.ndarray:
    """Returns the matches with the antennas turned back.

    Motion changes the antennas' levels as much as their phases, so many levels measure chance.
    """
    best, variance = _by_antenna(matches.sum(axis=0)), found.variance
    for name, shape, others in (("rx", (-1, 1), (0, 2)), ("tx", (-1,), (0, 1))):
        if len(best.get(name, ())) > 1:
            if len(best[name]) >= _MANY_ANTENNAS:
                sizes, own = abs(best[name]), energies.sum(axis=others) + 1e-30
                levels = np.mean((sizes - own * sizes.sum() / own.sum()) ** 2 / own)
                found.variance = min(variance, max(noise, 3 * levels))
            phases = _from_consensus(best[name])
            phases = found.believed(name, phases, 2 * abs(best[name]) * (1 - np.cos(phases)))
            found.variance = variance
            if phases.any():
                held, turns = getattr(found.offsets, name), np.exp(1j * phases)
                changes = {name: turns if held is None else turns * held}
                found.offsets = replace(found.offsets, **changes)
                matches = matches * turns.conj().reshape(shape)
    return matches


def trim_antennas(
    found: Alignment, misses: np.ndarray, energies: np.ndarray, layout: Layout
) -> None:
    """Small gains and delays of single antennas and pairs, by one regression after another."""
    entries = len(misses) * layout.rx * layout.taps * layout.tx
    trim, skew = np.zeros((2, *misses.shape[1:]), complex)
    ones = np.ones((len(misses), 1, 1))
    ramp = -2j * np.pi * layout.frequencies[:, None, None]
    for name, summed, shape, total, unit in (
        ("rx level", (0, 2), ones, trim, 1),
        ("tx level", (0, 1), ones, trim, 1),
        ("rx delay", (0, 2), ramp, skew, 1),
        ("tx delay", (0, 1), ramp, skew, 1),
        ("pair level", (0,), ones, trim, 1),
        ("pair phase", (0,), 1j * ones, trim, 1j),
    ):
        count = misses.size // math.prod(misses.shape[axis] for axis in summed)
        if 1 < count <= entries / _ENTRIES_PER_TRIM and (len(misses) > 1 or total is trim):
            curvature = (energies * power(shape)).sum(axis=summed, keepdims=True) + 1e-30
            offset = (misses * shape.conj()).real.sum(axis=summed, keepdims=True) / curvature
            fall = offset**2 * curvature
            offset = found.believed(name, offset.ravel(), fall.ravel()).reshape(offset.shape)
            if found.shares[name]:
                total += unit * offset[0]
                misses = misses - energies * shape * offset
    if trim.any() or skew.any():
        found.offsets = replace(found.offsets, trim=trim, skew=skew)
