"""Measures each frame's offsets against the prediction, and learns which ones the radios have."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..measurement.operators import energy
from .offsets import Layout, Offsets
from .path_filter import Forecast
from .sounding import Sounding, power
from .subcarriers import Subcarriers
from .timing import blind_delay, subcarrier_delay, tap_delay

_MEMORY = 16  # frames
_OUTLIER = 20.0  # χ² of one degree of freedom, passed by chance once in 130,000
_MISTIMED = 0.4  # gain in the match with earlier frames: a third of a symbol
# A model that has taken offsets for motion expects them, so its word counts only up to a share of
# the signal: enough for 0.9 rad of common phase, and less for what motion seldom imitates.
_FASTEST, _SLOWEST = 0.08, 0.003
_FEW_ENTRIES = 16  # of H: with no more, motion easily looks like turned antennas
_CERTAIN = 10.0  # a variance this many times the measurement's own: take the measurement whole
_ENTRIES_PER_TRIM = 8  # of H, so that a changed channel cannot pass for changed antennas


@dataclass(frozen=True, eq=False)
class Jitter:
    """The running mean χ² of one kind of offset. At 1 + q, the Wiener share is q / (1 + q)."""

    mean: np.ndarray | float = 1.0
    frames: int = 0

    def weighed(self, chi2: np.ndarray) -> tuple[np.ndarray, Jitter]:
        """The share of each measured offset to believe, and the memory with it."""
        frames = min(self.frames + 1, _MEMORY)
        before = self.mean if np.size(self.mean) in (1, chi2.size) else 1.0
        mean = before + (np.minimum(chi2, 3 * _OUTLIER) - before) / (frames + 1)
        usual = float(np.median(mean))
        ratio = np.where(mean > 2 + 4 * np.sqrt(2 / frames), mean, 1)
        if usual > 1.5 + 4 * np.sqrt(2 / (frames * chi2.size)):
            ratio = np.maximum(ratio, usual)
        ratio = np.where(chi2 > _OUTLIER + 2 * np.log(chi2.size), np.maximum(chi2, ratio), ratio)
        return np.where(ratio > _CERTAIN, 1, 1 - 1 / ratio), Jitter(mean, frames)


@dataclass(eq=False)
class Alignment:
    """One frame's offsets, the real degrees of freedom spent on them, and the jitters after it."""

    offsets: Offsets
    variance: float
    jitters: dict[str, Jitter]
    dof: float = 0.0
    shares: dict[str, float] = field(default_factory=dict)

    def believed(
        self, name: str, offset: np.ndarray | float, fall: np.ndarray | float
    ) -> np.ndarray:
        """What to take of an `offset` that lowers the residual's energy by `fall`."""
        chi2 = np.atleast_1d(2 * fall / self.variance)
        shares, self.jitters[name] = self.jitters.get(name, Jitter()).weighed(chi2)
        self.dof, self.shares[name] = self.dof + float(shares.sum()), float(shares.max())
        return (shares * offset).reshape(np.shape(offset))


def _matches(frame: Sounding, H: np.ndarray, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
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


def _from_consensus(sums: np.ndarray) -> np.ndarray:
    """Each antenna's phase against their weighted median, which one turned antenna cannot move."""
    apart = np.angle(sums[:, None] * sums.conj())
    phases = apart[:, (abs(sums) @ abs(apart)).argmin()]
    weights = abs(sums) * (abs(phases) <= 3 * np.median(abs(phases)) * (len(sums) > 2))
    return phases - np.average(phases, weights=weights + 1e-30)


def _turn_antennas(found: Alignment, matches: np.ndarray) -> np.ndarray:
    """Returns the matches with the antennas turned back."""
    pairs = matches.sum(axis=0)
    left, _, right = np.linalg.svd(pairs, full_matrices=False)
    best = {"rx": pairs @ np.exp(-1j * np.angle(right[0])), "tx": left[:, 0].conj()}
    best["tx"] = np.exp(-1j * np.angle(best["rx"])) @ pairs
    for name, shape in (("rx", (-1, 1)), ("tx", (-1,))):
        if len(best[name]) > 1:
            phases = _from_consensus(best[name])
            phases = found.believed(name, phases, 2 * abs(best[name]) * (1 - np.cos(phases)))
            if phases.any():
                held, turns = getattr(found.offsets, name), np.exp(1j * phases)
                changes = {name: turns if held is None else turns * held}
                found.offsets = replace(found.offsets, **changes)
                matches = matches * turns.conj().reshape(shape)
    return matches


def _trim(found: Alignment, misses: np.ndarray, energies: np.ndarray, layout: Layout) -> None:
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
        curvature = (energies * power(shape)).sum(axis=summed, keepdims=True) + 1e-30
        if 1 < curvature.size <= entries / _ENTRIES_PER_TRIM and (len(misses) > 1 or total is trim):
            offset = (misses * shape.conj()).real.sum(axis=summed, keepdims=True) / curvature
            fall = offset**2 * curvature
            offset = found.believed(name, offset.ravel(), fall.ravel()).reshape(offset.shape)
            total += unit * offset[0]
            misses = misses - energies * shape * offset
    if trim.any() or skew.any():
        found.offsets = replace(found.offsets, trim=trim, skew=skew)


class Aligner:
    """Offsets stay as they were in the last frame, unless they change by more than chance.

    Chance includes the prediction's own error, so that motion is not taken for a radio's doing.
    """

    def __init__(self, layout: Layout, band: Subcarriers | None) -> None:
        self._layout, self._band = layout, band
        self.offsets, self._mistimed = Offsets(), 0
        self.jitters: dict[str, Jitter] = {}

    def _blindly_timed(
        self, found: Alignment, frame: Sounding, earlier: list[Sounding]
    ) -> Offsets | None:
        """With few pilots, the channel cannot be found before the frames' timing is."""
        apt = frame.combiner is None and frame.Z.shape[1] >= 4 and len(frame.pilots.matrix) == 1
        if self._band is None or not earlier or not apt or frame.pilots.complete:
            return None
        delay, gained = blind_delay(frame, earlier, self._band)
        self._mistimed += gained > _MISTIMED
        if gained < _MISTIMED and self._mistimed < 2:
            return None
        return replace(found.offsets, delay=found.offsets.delay + delay)

    def measure(
        self,
        raw: Sounding,
        forecast: Forecast,
        noise: float,
        free_phase: bool,
        earlier: list[Sounding],
    ) -> Alignment:
        """`earlier` frames are given while the forecast is poor, to find the timing by."""
        layout, H = self._layout, forecast.H
        held = replace(self.offsets, trim=None, skew=None)
        frame = held.removed(raw, layout)
        signal = max(energy(frame.Z) - noise * frame.size, 1e-30)
        chance = frame.exposure * forecast.error_along
        found = Alignment(held, noise + min(chance, _SLOWEST * signal), dict(self.jitters))
        matches, energies = _matches(frame, H, layout)
        blind = self._blindly_timed(found, frame, earlier)
        if blind is not None:
            held = found.offsets = blind
            frame = held.removed(raw, layout)
            matches, energies = _matches(frame, H, layout)
        if energies.sum() < noise:
            return found
        if blind is None and (layout.taps > 1 or len(matches) > 1):
            if self._band is None:
                delay, fall = tap_delay(frame, H, layout)
            else:
                delay, fall = subcarrier_delay(matches, energies, self._band, found.variance)
            if delay := float(found.believed("delay", delay, fall)):
                found.offsets = replace(held, delay=held.delay + delay)
                frame = found.offsets.removed(raw, layout)
                matches, energies = _matches(frame, H, layout)
        sums, totals = matches.sum(axis=0), energies.sum(axis=0) + 1e-30
        explained = abs(sums).sum() ** 2 / totals.sum() / signal
        # What no offset could explain shows how far the channel itself has moved, in each direction.
        if H.size >= _ENTRIES_PER_TRIM * sums.size:
            explained = (power(sums) / totals).sum() / signal
        moved = signal * (1 - explained) - 2 * noise * np.sqrt(frame.size)
        floor = noise + max(moved, 0) * forecast.error_along / forecast.error / 2
        shape_chance = _SLOWEST * signal if H.size > _FEW_ENTRIES else _FASTEST * signal / 2
        found.variance = max(noise + min(chance, shape_chance), floor)
        if explained > 0.5 and H.size >= sum(matches.shape[1:]):
            matches = _turn_antennas(found, matches)
        if explained < 0.4 and not free_phase:
            return Alignment(held, found.variance, self.jitters)
        fine, found.variance = found.variance, max(noise + min(chance, _FASTEST * signal), floor)
        total, predicted = matches.sum(), float(energies.sum())
        phase = float(np.angle(total))
        taken = float(found.believed("phase", phase, 2 * abs(total) * (1 - np.cos(phase))))
        gain = np.exp(1j * (phase if free_phase else taken))
        found.dof += free_phase * (1 - found.shares["phase"])
        if explained > 0.7 and forecast.error < 0.3 * forecast.power:
            # A prediction with errors matches less than in full.
            level, bias = abs(total) / predicted, forecast.error / energy(H)
            fall = max(abs(level - 1) - bias * max(level, 1), 0) ** 2 * predicted
            gain *= 1 + float(found.believed("level", level - 1, fall))
            found.variance = fine
            _trim(
                found,
                matches * np.conj(gain) - energies * power(gain),
                energies * power(gain),
                layout,
            )
        found.offsets = replace(found.offsets, gain=found.offsets.gain * complex(gain))
        return found
