"""The tracker that users hold: frames in, the channel now or at any other time out."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...errors import MmgampError, require_choice
from ...model.arrays import Array
from ..estimator import METHODS, Estimator
from ..result import Estimate


class Tracker:
    """Estimates H from all frames so far, and predicts it.

    The keywords are those of `Estimator`. One object serves one thread at a time.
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
        self._rx, self._combiner = rx, combiner
        self._options: dict[str, Any] = {
            "rx_array": Array.parse(rx_array, rx),
            "tx_array": Array.parse(tx_array, tx),
            "adc_bits": adc_bits,
            "adc_step": adc_step,
            "taps": taps,
            "subcarriers": subcarriers,
            "pilot_subcarriers": pilot_subcarriers,
        }
        self.reset()

    def reset(self) -> None:
        """Forget every frame."""
        self._last: Estimate | None = None
        self._time, self._drift = -1.0, 1.0

    def warm_up(self) -> None:
        """Compile the inner loops now, so that the first frame is quick."""
        Estimator(np.eye(2), 2, self.method).warm_up()

    def update(
        self,
        Y: ArrayLike,
        S: ArrayLike,
        time: float | None = None,
        noise_var: float | None = None,
        *,
        combiner: ArrayLike | None = None,
    ) -> Estimate:
        """Add the frame Y = Wᴴ H S + N, and return its channel."""
        time = self._time + 1 if time is None else float(time)
        if self._last is not None and not time > self._time:
            raise MmgampError(f"time {time:g} is not after the last frame's: call reset() first")
        W = self._combiner if combiner is None else combiner
        now = Estimator(S, self._rx, self.method, combiner=W, **self._options)(Y, noise_var)
        if self._last is not None:
            old = self._last
            gain = np.vdot(old.H, now.H) / np.vdot(old.H, old.H)
            apart = float(np.linalg.norm(now.H - gain * old.H) / np.linalg.norm(now.H)) ** 2
            self._drift = max(apart - old.nmse - now.nmse, 1e-9) / (time - self._time) ** 2
            share = now.nmse / max(apart, old.nmse + now.nmse, 1e-30)
            if now.taps is None:
                H = now.H + share * (gain * old.H - now.H)
                now = replace(now, H=H, nmse=now.nmse * (1 - share))
        self._last, self._time = now, time
        return now

    def predict(self, time: float) -> Estimate:
        """The channel at `time`, with the phase, timing and gain of the last frame."""
        if self._last is None:
            raise MmgampError("there is nothing to predict from: call update() first")
        nmse = self._last.nmse + self._drift * (time - self._time) ** 2
        return replace(self._last, nmse=min(nmse, 2.0))
