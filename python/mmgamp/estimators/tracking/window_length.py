"""How many frames the paths are fitted on: as many as their drift allows."""

from __future__ import annotations

import numpy as np

from ..measurement.operators import energy
from .geometry import Clock
from .sounding import Sounding, Window
from .window_fit import WindowFit

FEWEST_FRAMES, MOST_FRAMES = 6, 48
_MOST_SAMPLES, _LEAST_CAP = 1 << 16, 16  # large frames get a shorter window, down to this
_SPARSE = 0.04  # degrees of freedom per measurement, beyond which a window is not shortened


class WindowLength:
    def __init__(self) -> None:
        self.frames = self._most = MOST_FRAMES

    @property
    def shortened(self) -> bool:
        return self.frames < self._most

    def limit_for(self, frame: Sounding) -> None:
        self._most = min(max(_MOST_SAMPLES // frame.size, _LEAST_CAP), MOST_FRAMES)
        self.frames = min(self.frames, self._most)

    def lengthen(self) -> None:
        self.frames = min(self.frames + max(self.frames // 6, 1), self._most)

    def shorten(self, held: list[Sounding], dof: float) -> None:
        frames = min(len(held), self.frames)
        fewest = max(FEWEST_FRAMES, int(dof / (_SPARSE * held[-1].size)))
        if frames > fewest:
            self.frames = max(3 * frames // 4, fewest)

    def adapt(self, fit: WindowFit, held: list[Sounding]) -> None:
        """Refitting the newer half gains dof / 2 noise variances on steady paths, more on drifting.

        Beyond twice that, a shorter window would lose less by noise than it wins in bias.
        """
        half = Window(held[len(held) // 2 :], fit.window.dtype, fit.window.step)
        half.gains = fit.window.gains[-len(half) :]
        clock = Clock.of(half.times, half.step)
        short = WindowFit(fit.geometry, half, clock, fit.paths, fit.noise, False)
        gained = energy(fit.residual[-len(half) :]) - short.rss + short.step(1e-4)[1]
        excess = gained / max(fit.noise, fit.residual_var) - 2 * np.sqrt(fit.dof)
        if excess > fit.dof:
            self.shorten(held, fit.dof)
        elif excess < 0.6 * fit.dof and len(held) == self.frames:
            self.lengthen()
