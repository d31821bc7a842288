"""A user's own channels, and whether they suit a link."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import MmgampError
from .motion import Motion
from .rays import Rays


@dataclass(frozen=True)
class StoredChannels:
    """A user's channels: impulse responses (n, taps, rx, tx), or rays, or both.

    The rays' delays are in seconds. `name` appears in messages.
    """

    responses: np.ndarray | None = None
    rays: tuple[Rays, ...] | None = None
    name: str = "the channel file"

    def single(self, index: int) -> StoredChannels:
        """Only the channel that a source would use for its draw `index`."""
        responses, rays = self.responses, self.rays
        return StoredChannels(
            None if responses is None else responses[index % len(responses)][None],
            (rays[index % len(rays)],) if rays else None,
            self.name,
        )

    def needs_rays(self, size: tuple[int, int], wideband: bool, motion: Motion) -> bool:
        """Whether there are rays, and the matrices cannot give what is asked."""
        fits = self.responses is not None and self.responses.shape[2:] == size
        return bool(self.rays and (wideband or motion or not fits))

    def checked_rays(
        self, wideband: bool, symbol_rate: float | None, motion: Motion
    ) -> tuple[Rays, ...] | None:
        if wideband and not symbol_rate:
            raise MmgampError(f"the delays in {self.name} are in seconds: give the sample rate")
        if motion.lifetime:
            raise MmgampError(f"the rays in {self.name} cannot be reborn: set lifetime to 0")
        return self.rays

    def checked_responses(self, size: tuple[int, int], taps: int, motion: Motion) -> np.ndarray:
        if self.responses is None:
            raise MmgampError(f"{self.name} holds neither matrices nor rays: give one or both")
        _, length, rx, tx = self.responses.shape
        if (rx, tx) != size:
            raise MmgampError(
                f"{self.name} holds {rx}×{tx} matrices (rx×tx), but the link is "
                f"{size[0]}×{size[1]}: make the sizes agree"
            )
        if motion:
            raise MmgampError(
                f"{self.name} holds matrices, which have no paths to move: "
                "turn motion off, or use a file of rays"
            )
        if length > taps:
            raise MmgampError(
                f"{self.name} holds responses of {length} taps, but the link has room for {taps}: "
                "give it more taps, or subcarriers and a longer cyclic prefix"
            )
        return self.responses
