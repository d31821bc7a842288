"""Measures each frame's offsets against the prediction."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..measurement.operators import energy
from .antennas import explained_energy, matched, trim_antennas, turn_antennas
from .forecast import LOCKED, MEMORY, Forecast
from .jitter import Alignment, Jitter
from .offsets import Layout, Offsets
from .sounding import Sounding
from .subcarriers import Subcarriers
from .timing import blind_delay, subcarrier_delay, tap_delay

_MISTIMED = 0.4  # gain in the match with earlier frames: a third of a symbol
# A model that has taken offsets for motion expects them, so its word counts only up to a share of
# the signal: enough for 0.9 rad of common phase, and less for what motion seldom imitates.
_FASTEST, _SLOWEST = 0.08, 0.003
_NOISE_IN_FORECAST = 2.0  # noise variances more: what extrapolating a few frames may add
_FEW_ENTRIES = 16  # of H: with no more, motion easily looks like turned antennas
_POOR, _FAIR = 0.4, 0.5  # of the signal predicted: needed for a common offset, and for antennas'
_REAL_TURN = 0.7  # rad: about half of the quarter turns that Wi-Fi cards make
_COMMON = ("phase", "level", "delay")


class Aligner:
    """Offsets stay as they were in the last frame, unless they change by more than chance.

    Chance includes the prediction's own error, so that motion is not taken for a radio's doing.

    error: the energy that measuring the last frame's offsets adds to the error of H.
    antenna_jitter: the NMSE by which single antennas' offsets usually change H between frames.
    variance: that of chance along one direction in the last frame, noise included.
    """

    def __init__(self, layout: Layout, band: Subcarriers | None) -> None:
        self._layout, self._band = layout, band
        self.offsets, self._mistimed = Offsets(), 0
        self._jitters: dict[str, Jitter] = {}
        self.error, self.antenna_jitter, self.variance = 0.0, 0.0, 1.0
        self._frames = self._still_frames = 0

    def accept(self, found: Alignment, frame: Sounding, H: np.ndarray, noise: float) -> None:
        before, self.offsets, self._jitters = self.offsets, found.offsets, found.jitters
        self._frames, self.variance = self._frames + 1, found.variance
        reach = (energy(frame.measure(H)) + noise) / (energy(H) + noise / frame.exposure)
        self.error = found.dof / 2 * noise / reach
        self._still_frames, moved = self._still_frames + 1, 0.0
        if any(share for name, share in found.shares.items() if name not in _COMMON):
            layout, self._still_frames = self._layout, 0
            old, new = (
                replace(offsets, gain=1, delay=0).applied(H, layout, layout.frequencies)
                for offsets in (before, self.offsets)
            )
            moved = 1 - abs(np.vdot(old, new)) ** 2 / (energy(old) * energy(new))
        self.antenna_jitter += (moved - self.antenna_jitter) / min(self._frames, MEMORY)

    def restart(self, found: Alignment | None) -> Offsets:
        """After a sudden change, take at most the turns and timing that were `found`."""
        held = self.offsets
        if found is not None:
            held = replace(
                found.offsets, gain=abs(held.gain) * np.exp(1j * np.angle(found.offsets.gain))
            )
        # Small turns may have been the change itself beginning, and would spoil the geometry.
        rx, tx = (
            None if turns is None or abs(np.angle(turns)).max() < _REAL_TURN else turns
            for turns in (held.rx, held.tx)
        )
        self.offsets, self.error = Offsets(held.gain, held.delay, rx, tx), 0.0
        return self.offsets

    def turn(self, phasor: complex, free: bool) -> None:
        """Follow a later verdict on the last frame's phase, and on whether phases are free."""
        self.offsets = replace(self.offsets, gain=complex(self.offsets.gain * phasor))
        if not free:
            self._jitters.pop("phase", None)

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

    def _timed(self, found: Alignment, frame: Sounding, H: np.ndarray) -> Offsets | None:
        if self._layout.taps > 1:
            delay, fall = tap_delay(frame, H, self._layout)
        elif self._band is not None and len(H) > 1:
            matches, energies = matched(frame, H, self._layout)
            delay, fall = subcarrier_delay(matches, energies, self._band, found.variance)
        else:
            return None
        delay = float(found.believed("delay", delay, fall))
        return replace(found.offsets, delay=found.offsets.delay + delay) if delay else None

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
        signal = max(energy(frame.Z) - noise * frame.size, noise)
        chance = frame.exposure * forecast.error_along
        found = Alignment(held, noise + min(chance, _SLOWEST * signal), dict(self._jitters))
        blind = self._blindly_timed(found, frame, earlier)
        if timed := blind or self._timed(found, frame, H):
            found.offsets, frame = timed, timed.removed(raw, layout)
        matches, energies = matched(frame, H, layout)
        predicted = float(energies.sum())
        turnable = sum(matches.shape[1:]) / 2  # so much noise is explained by chance
        explained = (explained_energy(matches, energies, H.size) - turnable * noise) / signal
        if predicted < noise or (explained < _POOR and not free_phase):
            return Alignment(blind or held, found.variance, self._jitters)
        # What no offset could explain shows how far the channel has moved, in each direction.
        spread = noise * np.sqrt(frame.size)
        moved = max(signal * (1 - explained) - 2 * spread, 0)
        floor = noise + moved * forecast.error_along / forecast.error / (1 + (len(H) > 1))
        if H.size > _FEW_ENTRIES:
            single = min(chance, _SLOWEST * signal + _NOISE_IN_FORECAST * noise)
        else:
            single = max(chance, _FASTEST * signal / 4)
        single = found.variance = max(noise + single, floor)
        # Antennas that have long been still get a look in every fourth frame, or on cause.
        cause = signal - abs(matches.sum()) ** 2 / predicted > 3 * spread
        look = cause or self._still_frames < MEMORY or self._frames % 4 == 0
        # A few samples of each antenna match even a wrong channel, once each has its own phase.
        sure = not earlier or frame.pilots.complete or frame.Z[:, 0].size >= _FEW_ENTRIES
        look &= sure and signal > 4 * spread and (frame.pilots.complete or moved < signal / 10)
        if look and explained > _FAIR and H.size >= sum(matches.shape[1:]):
            matches = turn_antennas(found, matches, energies, noise)
        found.variance = max(
            noise + min(chance, _FASTEST * signal + _NOISE_IN_FORECAST * noise), floor
        )
        total = matches.sum()
        phase = float(np.angle(total))
        taken = float(found.believed("phase", phase, 2 * abs(total) * (1 - np.cos(phase))))
        gain = np.exp(1j * (phase if free_phase else taken))
        found.dof += free_phase * (1 - found.shares["phase"])
        if sure and explained > 1 - LOCKED and forecast.error < LOCKED * forecast.power:
            # A prediction with errors matches less than in full.
            level, bias = abs(total) / predicted, forecast.error / energy(H)
            fall = max(abs(level - 1) - bias * max(level, 1), 0) ** 2 * predicted
            gain *= 1 + float(found.believed("level", level - 1, fall))
            if look:
                common, found.variance, energies = found.variance, single, energies * abs(gain) ** 2
                trim_antennas(found, matches * np.conj(gain) - energies, energies, layout)
                found.variance = common
        found.offsets = replace(found.offsets, gain=found.offsets.gain * complex(gain))
        return found
