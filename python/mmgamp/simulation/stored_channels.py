"""A user's own channels, and how they suit a link."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..errors import MmgampError, option
from .motion import Motion
from .rays import Rays
from .synthesis import Synthesiser

log = logging.getLogger(__name__)

NOTABLE_LOSS = 0.01  # of a channel's power; leaving out more changes it by over −20 dB


@dataclass(frozen=True)
class StoredChannels:
    """A user's channels: impulse responses (n, taps, rx, tx), or rays, or both.

    The rays' delays are in seconds. `name` appears in messages.

    series: the responses are one link over time, so they share a scale and keep their fading.
    paths: what an estimator found in each response, with delays in taps.
    circular: the responses are transforms of estimated subcarriers, so their last taps are early
        ones, and none is empty.
    """

    responses: np.ndarray | None = None
    rays: tuple[Rays, ...] | None = None
    name: str = "the channel file"
    series: bool = False
    paths: tuple[Rays, ...] | None = None
    circular: bool = False

    def single(self, index: int) -> StoredChannels:
        """Only the channel that a source would use for its draw `index`."""
        responses, rays, paths = self.responses, self.rays, self.paths
        return replace(
            self,
            responses=None if responses is None else responses[index % len(responses)][None],
            rays=(rays[index % len(rays)],) if rays else None,
            paths=(paths[index % len(paths)],) if paths else None,
        )

    def suited_to(
        self, link: Synthesiser, motion: Motion, symbol_rate: float | None
    ) -> StoredChannels:
        """The responses alone if they can give what is asked, else the rays alone."""
        size, room = (link.rx_array.size, link.tx_array.size), link.taps or link.subcarriers or 1
        fits = self.responses is not None and self.responses.shape[2:] == size
        if self.rays and (room > 1 or link.distance or motion or not fits):
            if room > 1 and not symbol_rate:
                raise MmgampError(f"the delays in {self.name} are in seconds: give the sample rate")
            if motion.lifetime:
                raise MmgampError(f"the rays in {self.name} cannot be reborn: set lifetime to 0")
            return replace(self, responses=None)
        return self._as_responses(link, motion, size, room)

    def _as_responses(
        self, link: Synthesiser, motion: Motion, size: tuple[int, int], room: int
    ) -> StoredChannels:
        if self.responses is None:
            raise MmgampError(f"{self.name} holds neither matrices nor rays: give one or both")
        _, length, rx, tx = self.responses.shape
        if (rx, tx) != size:
            raise MmgampError(
                f"{self.name} holds {rx}×{tx} matrices (rx×tx), but the link is "
                f"{size[0]}×{size[1]}: make the sizes agree"
            )
        if motion:
            self.require_rays()
        for name in ("distance", "squint"):
            if getattr(link, name):
                raise MmgampError(f"{option(name)} needs rays, but {self.name} holds matrices")
        if self.circular and link.taps and room > 1:
            return self._windowed(self.responses, min(room, length))
        if length > room:
            raise MmgampError(
                f"{self.name} holds responses of {length} taps, but the link has room for {room}: "
                "give it more taps, or subcarriers and a longer cyclic prefix"
            )
        return self

    def require_rays(self) -> None:
        if self.responses is not None:
            raise MmgampError(
                f"{self.name} holds matrices, which have no paths to move: "
                "turn motion off, or use a file of rays"
            )

    def rays_in_symbols(self, draw: int, symbol_rate: float | None) -> Rays:
        """With delays counted from the earliest; all zero without a rate."""
        assert self.rays
        rays = self.rays[draw % len(self.rays)]
        return replace(rays, delay=(rays.delay - rays.delay.min()) * (symbol_rate or 0.0))

    def response(
        self, draw: int, length: int | None, first: int, normalise: bool
    ) -> tuple[np.ndarray, Rays | None]:
        """One response and its paths among `length` taps, from tap `first` on if there is room."""
        assert self.responses is not None
        index = draw % len(self.responses)
        response = self.responses[index]
        taps = np.zeros((length or len(response), *response.shape[1:]), complex)
        first = min(first, len(taps) - len(response))
        taps[first : first + len(response)] = response
        power = self._mean_power if self.series else _power(taps[None])
        scale = 1 / np.sqrt(power) if normalise else 1.0
        if not self.paths:
            return scale * taps, None
        paths = self.paths[index]
        return scale * taps, replace(paths.scaled(scale), delay=paths.delay + first)

    @cached_property
    def _mean_power(self) -> float:
        assert self.responses is not None
        return _power(self.responses)

    def _windowed(self, responses: np.ndarray, room: int) -> StoredChannels:
        """The `room` consecutive taps that hold the most power, the same for every response."""
        length = responses.shape[1]
        profile = np.sum(abs(responses) ** 2, axis=(0, 2, 3), dtype=float)
        starts = np.fft.fftfreq(length, 1 / length).round().astype(int)
        windows = (starts[:, None] + np.arange(room)) % length
        shares = profile[windows].sum(axis=1) / profile.sum()
        # Of the windows that are as good as the best, the one that moves the delays least.
        good = np.flatnonzero(1 - shares <= 1.1 * (1 - shares.max()) + 1e-9)
        best = good[np.argmin(abs(starts[good]))]
        if 1 - shares[best] > NOTABLE_LOSS:
            log.warning(
                "%.0f%% of the power in %s lies outside the link's %d taps and is left out: use "
                "more taps or a longer cyclic prefix",
                100 * (1 - shares[best]),
                self.name,
                room,
            )
        paths = self.paths and tuple(replace(p, delay=p.delay - starts[best]) for p in self.paths)
        return replace(self, responses=responses[:, windows[best]], paths=paths, circular=False)


def _power(responses: np.ndarray) -> float:
    """Mean |H_ij|² over responses, antennas and frequency."""
    return float(np.sum(abs(responses) ** 2, dtype=float) / responses[:, 0].size)
