"""Where to put a window of taps around the strongest path."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..dsp.sample_buffer import SampleBuffer
from ..model.frame import Frame
from .matched_filter import MatchedFilter, Timing
from .residuals import Residual, energy
from .slot_model import SlotModel

_PLACES = 17
_FRACTIONS = 8  # of a symbol; echoes on the taps' grid make a dip about a quarter wide
_LEAKING = 1.1  # times the silent slot's noise: one standard error of it on four channels


class EchoWindow:
    """Chooses how many of the `spread` spare taps come before the strongest.

    Of the places that explain the samples equally well it takes the middle one, and keeps it
    from frame to frame while it serves, so that the paths' delays do not jump.
    """

    def __init__(self, spread: int) -> None:
        self.places = np.unique(np.linspace(0, spread, _PLACES).round().astype(int)).tolist()
        self._back: int | None = None

    def place(self, residual_at: Callable[[int], Residual]) -> int:
        """`residual_at(back)` is what the taps leave unexplained with `back` of them early."""
        residuals = [residual_at(back) for back in self.places]
        energies = np.array([residual.energy for residual in residuals])
        tolerance = 1 + 2 / np.sqrt(residuals[0].count)  # two standard errors
        good = [self.places[n] for n in np.flatnonzero(energies <= tolerance * energies.min())]
        if self._back is None or self._back not in good:
            self._back = good[(len(good) - 1) // 2]
        return self._back


class FrameWindow:
    """Moves a wideband frame's timing from a strong path to its first tap."""

    def __init__(self, frame: Frame, matched: MatchedFilter, slots: SlotModel) -> None:
        self._frame, self._matched, self._slots = frame, matched, slots
        self._sps, self._spread = frame.link.sps, frame.link.delay_spread
        self._window = EchoWindow(self._spread)

    def __call__(self, buffer: SampleBuffer, timing: Timing, roughly: bool = False) -> Timing:
        """`roughly`: only to the nearest symbol."""
        if self._sps == 1:  # interpolating a full band would smear its edges
            middle = timing.start + timing.pivot * timing.drift
            timing = timing._replace(start=timing.start + round(middle) - middle)
        symbols = self._symbols(buffer, timing)
        back = self._window.place(partial(self._residual, symbols))
        if self._sps > 1 and not roughly and self._leaks(symbols, back):
            timing = self._least_leaking(buffer, timing, back)
            back = self._window.place(partial(self._residual, self._symbols(buffer, timing)))
        return timing._replace(start=timing.start - back * self._sps)

    def _symbols(self, buffer: SampleBuffer, timing: Timing, late: float = 0.0) -> np.ndarray:
        moved = timing._replace(start=timing.start + late * self._sps)
        return self._matched.symbols(buffer, moved, -self._spread, self._frame.closing_slice.stop)

    def _residual(self, symbols: np.ndarray, back: int) -> Residual:
        slots = self._slots.slots(symbols, self._spread - back)
        residual = slots - self._slots.fit(slots)[1]
        return Residual(energy(residual), len(slots) * len(symbols) * (self._slots.length - 1))

    def _leaks(self, symbols: np.ndarray, back: int) -> bool:
        silent = symbols[:, self._spread - back :][:, self._frame.quiet_slice]
        return self._residual(symbols, back).variance > _LEAKING * energy(silent) / silent.size

    def _least_leaking(self, buffer: SampleBuffer, timing: Timing, back: int) -> Timing:
        """The fraction of a symbol at which the pulses' tails best stay inside the window."""
        from scipy.optimize import minimize_scalar

        places, here = self._window.places, self._window.places.index(back)
        fractions = np.arange(1 - _FRACTIONS // 2, 1 + _FRACTIONS // 2) / _FRACTIONS
        tried = {late: self._symbols(buffer, timing, late) for late in fractions.tolist()}
        late, back = min(
            ((late, back) for late in tried for back in places[max(here - 2, 0) : here + 3]),
            key=lambda place: self._residual(tried[place[0]], place[1]).energy,
        )
        best = minimize_scalar(
            lambda late: self._residual(self._symbols(buffer, timing, late), back).energy,
            bounds=(late - 1 / _FRACTIONS, late + 1 / _FRACTIONS),
            method="bounded",
            options={"xatol": 5e-3},
        )
        return timing._replace(start=timing.start + best.x * self._sps)
