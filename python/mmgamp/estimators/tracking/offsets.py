"""What the radios, rather than the channel, do to one frame."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .sounding import Beams, Sounding, orthogonalised


@dataclass(frozen=True, eq=False)
class Layout:
    """The sizes of H (blocks, rx, taps·tx), and the blocks' frequencies in cycles per symbol."""

    rx: int
    tx: int
    taps: int
    frequencies: np.ndarray

    def by_tap(self, H: np.ndarray) -> np.ndarray:
        return H.reshape(len(H), self.rx, self.taps, self.tx)

    def shift(self, delay: float) -> np.ndarray:
        """The sinc interpolation that delays taps, (taps, taps)."""
        taps = np.arange(self.taps)
        return np.sinc(taps[:, None] - taps - delay)


@dataclass(frozen=True, eq=False)
class Offsets:
    """A frame sees the tracked channel H as

        gain · exp(−j 2π f · delay) · rx[r] · tx[t] · (1 + trim[r, t] − j 2π f · skew[r, t]) · H,

    with delays in symbols. rx and tx are phasors. trim and skew are small, or None.
    """

    gain: complex = 1.0
    delay: float = 0.0
    rx: np.ndarray | None = None
    tx: np.ndarray | None = None
    trim: np.ndarray | None = None
    skew: np.ndarray | None = None

    def _trimmed(self, H: np.ndarray, layout: Layout, frequencies: np.ndarray) -> np.ndarray:
        if self.trim is None or self.skew is None:
            return H
        factor = 1 + self.trim - 2j * np.pi * frequencies[:, None, None] * self.skew
        return (layout.by_tap(H) * factor[:, :, None]).reshape(H.shape)

    def applied(self, H: np.ndarray, layout: Layout, frequencies: np.ndarray) -> np.ndarray:
        """H, with a block at each of these frequencies, as the frame sees it."""
        moved = layout.by_tap(self._trimmed(H, layout, frequencies)) * self.gain
        if self.rx is not None:
            moved = moved * self.rx[:, None, None]
        if self.tx is not None:
            moved = moved * self.tx
        if self.delay and layout.taps > 1:
            moved = layout.shift(self.delay) @ moved
        elif self.delay:
            moved = moved * np.exp(-2j * np.pi * frequencies * self.delay)[:, None, None, None]
        return moved.reshape(H.shape)

    def removed(self, frame: Sounding, layout: Layout, H: np.ndarray | None = None) -> Sounding:
        """The frame as a measurement of the tracked channel. Its noise stays white.

        Turns are undone exactly; the small trims by subtracting their effect on the estimate H.
        """
        Z, pilots = frame.Z, frame.pilots
        if self.rx is not None:
            Z = Z * self.rx.conj()[:, None]
        if self.tx is not None:
            turns = np.tile(self.tx, layout.taps)
            if pilots.plain:
                Z = Z * turns.conj()
            else:
                pilots = Beams(turns[:, None] * pilots.matrix, pilots.pattern)
        if self.delay and layout.taps > 1:
            sent = layout.shift(self.delay).T @ pilots.matrix.reshape(layout.taps, -1)
            shifted, rotation = orthogonalised(sent.reshape(pilots.matrix.shape))
            Z, pilots = Z @ rotation, replace(shifted, pattern=pilots.pattern)
        elif self.delay:
            Z = Z * np.exp(2j * np.pi * layout.frequencies * self.delay)[:, None, None]
        frame = replace(frame, Z=Z, pilots=pilots, gain=frame.gain * self.gain)
        if H is not None and self.trim is not None:
            effect = frame.measure(self._trimmed(H, layout, layout.frequencies) - H)
            frame = replace(frame, Z=Z - effect)
        return frame

    def report(self) -> dict[str, float | np.ndarray]:
        """Those that were seen, against the first frame, for `Estimate.impairments`."""
        found: dict[str, float | np.ndarray] = {
            "frame_phase_deg": float(np.angle(self.gain, deg=True)),
            "frame_gain_db": float(20 * np.log10(abs(self.gain))),
            "frame_delay_symbols": self.delay,
        }
        for name, phasors in (("rx_turn_deg", self.rx), ("tx_turn_deg", self.tx)):
            if phasors is not None:
                found[name] = np.angle(phasors, deg=True)
        return {name: value for name, value in found.items() if np.max(np.abs(value)) > 1e-4}
