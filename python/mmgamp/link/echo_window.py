"""Where to put a window of taps around the strongest path."""

from collections.abc import Callable

import numpy as np

from .frame_check import Residual

_PLACES = 17


class EchoWindow:
    """Chooses how many of the `spread` spare taps come before the strongest.

    Of the places that explain the samples equally well it takes the middle one, and keeps it
    from frame to frame while it serves, so that the paths' delays do not jump.
    """

    def __init__(self, spread: int) -> None:
        self._places = np.unique(np.linspace(0, spread, _PLACES).round().astype(int)).tolist()
        self._back: int | None = None

    def place(self, left_at: Callable[[int], Residual]) -> int:
        """`left_at(back)` is what the taps leave unexplained with `back` of them early."""
        left = [left_at(back) for back in self._places]
        energies = np.array([residual.energy for residual in left])
        tolerance = 1 + 2 / np.sqrt(left[0].count)
        good = [self._places[n] for n in np.flatnonzero(energies <= tolerance * energies.min())]
        if self._back is None or self._back not in good:
            self._back = good[(len(good) - 1) // 2]
        return self._back
