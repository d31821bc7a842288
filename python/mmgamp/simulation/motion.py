"""Paths that move from frame to frame: Doppler, drifting angles, birth and blockage."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..errors import MmgampError, option, require_count
from ..model.lengths import SPEED_OF_LIGHT
from .rays import Rays

BLOCKAGE_LOSS_DB = 20.0  # about what a person takes from a millimetre wave
BLOCKAGE_FRAMES = 20  # long enough for a tracker to settle, short enough to watch
MAX_DOPPLER = 1e3  # cycles per frame; far beyond one, frames are independent anyway


@dataclass(frozen=True)
class Motion:
    """How a channel changes with time.

    doppler: the largest Doppler shift, in cycles per frame. Each path gets it times the
        cosine of a random heading.
    drift: the largest turn of a cluster, in degrees per frame, at each end.
    lifetime: frames after which a cluster dies and a new one is born elsewhere; the clusters
        take turns. 0 is for ever.
    blockage: the share of the time for which a cluster is 20 dB down, in spells of 20 frames.
    continuous: Doppler acts within a frame too. Otherwise the channel changes between frames.
    """

    doppler: float = 0.0
    drift: float = 0.0
    lifetime: int = 0
    blockage: float = 0.0
    continuous: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "lifetime", require_count("lifetime", self.lifetime, 0, 2**53))
        for name, high in (("doppler", MAX_DOPPLER), ("drift", 180.0), ("blockage", 1.0)):
            if not 0 <= getattr(self, name) <= high:
                raise MmgampError(f"{name} is {getattr(self, name)}: choose from 0 to {high:g}")

    def __bool__(self) -> bool:
        return bool(self.doppler or self.drift or self.lifetime or self.blockage)

    def at_speed(self, speed: float, frequency: float | None, period: float | None) -> Motion:
        """With the Doppler of `speed` (m/s) at `frequency` (Hz), for frames of `period` seconds."""
        if self.doppler:
            raise MmgampError(f"{option('speed')} and {option('doppler')} say the same: give one")
        if speed == 0:
            return self
        if not (frequency and period):
            raise MmgampError(
                f"{option('speed')} needs the carrier's {option('frequency')} and the frames' "
                "timing: give the link a frequency and a sample rate"
            )
        fastest = MAX_DOPPLER * SPEED_OF_LIGHT / (frequency * period)
        if not 0 <= speed <= fastest:
            raise MmgampError(f"{option('speed')} is {speed}: choose 0 to {fastest:.3g} m/s")
        return replace(self, doppler=speed / SPEED_OF_LIGHT * frequency * period, continuous=True)

    def move(
        self,
        draw: Callable[[int], Rays],
        frame: int,
        wavelengths: float,
        doppler: float,
        seed: list[int],
    ) -> Rays:
        """The rays `frame` frames on. It depends on no earlier call, so frames may be skipped.

        `draw(generation)` gives a whole set of rays. The receiver has travelled `wavelengths`, and
        now covers `doppler` of them in a frame.
        """
        first = draw(frame // self.lifetime if self.lifetime else 0)
        cluster = np.arange(len(first)) if first.cluster is None else first.cluster
        count = int(cluster.max()) + 1
        rng = np.random.default_rng([*seed, 0])
        heading = np.cos(2 * np.pi * rng.random(len(cluster)))
        if first.heading is not None:
            heading = first.heading
        turn = self.drift * frame * rng.uniform(-1, 1, (2, count))[:, cluster]
        turn_order = rng.permutation(count) / count
        rays = self._living(draw, turn_order[cluster], frame)
        level = self._levels(turn_order, frame, seed)[cluster]
        return replace(
            rays.scaled(level * np.exp(2j * np.pi * wavelengths * heading)),
            doppler=doppler * heading,
            rx_azimuth=rays.rx_azimuth + turn[0],
            tx_azimuth=rays.tx_azimuth + turn[1],
        )

    def _living(self, draw: Callable[[int], Rays], stagger: np.ndarray, frame: int) -> Rays:
        if not self.lifetime:
            return draw(0)
        generation = (frame + (stagger * self.lifetime).astype(int)) // self.lifetime
        oldest = int(generation.min())
        return draw(oldest).where(generation == oldest, draw(oldest + 1))

    def _levels(self, stagger: np.ndarray, frame: int, seed: list[int]) -> np.ndarray:
        levels = np.ones(len(stagger))
        if self.blockage:
            spell = (frame + (stagger * BLOCKAGE_FRAMES).astype(int)) // BLOCKAGE_FRAMES
            for number in np.unique(spell):
                chance = np.random.default_rng([*seed, 1, int(number)]).random(len(stagger))
                levels[(spell == number) & (chance < self.blockage)] = 10 ** (
                    -BLOCKAGE_LOSS_DB / 20
                )
        return levels


class Travel:
    """The receiver's way in wavelengths, at a pace (the Doppler per frame) that may be changed."""

    def __init__(self, doppler: float) -> None:
        self._legs = [(0, 0.0, doppler)]  # first frame, wavelengths by then, pace

    def __bool__(self) -> bool:
        return len(self._legs) > 1 or bool(self.doppler())

    def change(self, doppler: float, frame: int) -> None:
        if doppler != self.doppler():
            self._legs.append((frame, self.wavelengths(frame), doppler))

    def doppler(self, frame: float = np.inf) -> float:
        return self._leg(frame)[2]

    def wavelengths(self, frame: int) -> float:
        first, before, doppler = self._leg(frame)
        return before + doppler * (frame - first)

    def _leg(self, frame: float) -> tuple[int, float, float]:
        return self._legs[max(bisect_right(self._legs, (frame, np.inf)) - 1, 0)]
