"""The tracker that users hold: frames in, the channel now or at any other time out."""

from __future__ import annotations

import numbers
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...dsp.threads import single_threaded_blas
from ...errors import MmgampError, require_choice
from ...model.arrays import Array
from ..advice import Advice
from ..checks import checked_matrix, checked_noise, checked_quantiser
from ..estimator import METHODS, Estimator
from ..measurement.bands import MAX_TAPS, make_band
from ..result import Estimate
from .frames import Probe
from .fusion import MOST_FRAMES
from .run import Run

_LINEAR_BITS = 6  # from here on, a converter's error is as good as added noise


def _checked_time(time: object) -> float:
    if isinstance(time, numbers.Real) and np.isfinite(float(time)):
        return float(time)
    raise MmgampError(f"time is {time!r}: give a finite number, in frames or in seconds")


class Tracker:
    """Estimates H from all frames so far, and predicts it.

    The keywords are those of `Estimator`. With a method other than "auto", or converters of under
    six bits, `update` returns the frame's own estimate, and only `predict` uses earlier frames.
    One object serves one thread at a time. It can be pickled.
    """

    def __init__(
        self,
        rx: int,
        tx: int,
        method: str = "auto",
        *,
        rx_array: str | Array = "ula",
        tx_array: str | Array = "ula",
        combiner: ArrayLike | None = None,
        adc_bits: int | None = None,
        adc_step: float | None = None,
        taps: int | None = None,
        subcarriers: int | None = None,
        pilot_subcarriers: ArrayLike | None = None,
    ) -> None:
        self.method = require_choice("method", method, METHODS)
        self._ends = Array.parse(rx_array, rx), Array.parse(tx_array, tx)
        self._combiner = None if combiner is None else checked_matrix("combiner", combiner)
        self._quantiser = checked_quantiser(adc_bits, adc_step)
        few_bits = self._quantiser is not None and self._quantiser.bits < _LINEAR_BITS
        self._alone = method != "auto" or few_bits
        self._options: dict[str, Any] = {
            "rx_array": self._ends[0],
            "tx_array": self._ends[1],
            "adc_bits": adc_bits,
            "adc_step": adc_step,
            "taps": taps,
            "subcarriers": subcarriers,
            "pilot_subcarriers": pilot_subcarriers,
        }
        longest = MAX_TAPS if taps is not None else 1
        make_band(np.ones((1, longest)), taps, subcarriers, pilot_subcarriers)  # to check them
        self._probe: Probe | None = None
        self._advice = Advice()
        self.reset()

    def reset(self) -> None:
        """Forget every frame."""
        self._run: Run | None = None
        self._time: float | None = None
        self._unused: deque[tuple[Estimate, float]] = deque(maxlen=MOST_FRAMES)

    def warm_up(self) -> None:
        """Compile the inner loops now, so that the first frames are quick."""
        Estimator(np.eye(2), 2, self.method).warm_up()
        line = Array.parse("ula", 4).steering([10.0])
        for noise_var in (0.1, 1e-6):
            Tracker(4, 4).update(3 * line @ line.T, np.eye(4), noise_var=noise_var)

    def update(
        self,
        Y: ArrayLike,
        S: ArrayLike,
        time: float | None = None,
        noise_var: float | None = None,
        *,
        combiner: ArrayLike | None = None,
    ) -> Estimate:
        """Add the frame Y = Wᴴ H S + N, and return its channel.

        S and the `combiner` W may differ from frame to frame. `time` is in any unit, and one more
        than the last by default. A frame that is refused leaves the tracker as it was.
        """
        time = _checked_time(
            (-1 if self._time is None else self._time) + 1 if time is None else time
        )
        if self._time is not None and time <= self._time:
            raise MmgampError(
                f"time {time:g} is not after the last frame's, {self._time:g}: give frames in "
                "order, or call reset() to start again"
            )
        S, noise_var = checked_matrix("S", S), checked_noise(noise_var)
        W = self._combiner if combiner is None else checked_matrix("combiner", combiner)
        with single_threaded_blas():
            if self._probe is None or not self._probe.serves(S, W):
                self._probe = Probe(S, W, self.method, self._options, self._advice)
            if self._alone:
                now = self._probe.estimator(Y, noise_var)
                self._unused.append((now, time))
            else:
                run = self._run or Run(self._ends, self._probe.band)
                rounding = 0.0 if self._quantiser is None else self._quantiser.step**2 / 6
                now = run.update(self._probe, Y, time, noise_var, rounding)
                self._run = run
        self._time, self._last = time, now
        return now

    def predict(self, time: float) -> Estimate:
        """The channel at `time`, with the phase, timing and gain of the last frame."""
        time = _checked_time(time)
        if self._probe is None or self._time is None:
            raise MmgampError("there is nothing to predict from: call update() first")
        if time == self._time:
            return self._last
        with single_threaded_blas():
            self._run = self._run or Run(self._ends, self._probe.band)
            while self._unused:
                self._run.add_estimate(*self._unused.popleft())
            later = self._run.predict(time, self._last)
        if self._alone:  # errors that the frames share do not average out
            later = replace(later, nmse=max(later.nmse, self._last.nmse))
        return later
