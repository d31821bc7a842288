"""Checks a user's samples, pilots and combiner, and turns them into soundings."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...errors import MmgampError
from ...model.arrays import Array
from ..advice import Advice
from ..checks import checked_matrix
from ..estimator import Estimator
from ..measurement.bands import OfdmBand, TapBand, make_band
from ..measurement.operators import energy
from .sounding import Beams, orthogonalised


class Probe:
    """One set of pilots and one combiner, with all that depends on them alone."""

    def __init__(
        self,
        S: np.ndarray,
        W: np.ndarray | None,
        method: str,
        options: dict[str, Any],
        advice: Advice,
    ) -> None:
        """`advice` is shared by the estimators of all frames, so that each warning comes once."""
        rx: Array = options["rx_array"]
        tx: Array = options["tx_array"]
        if S.shape[-2] != tx.size:
            raise MmgampError(f"S has shape {S.shape}: give a row for each of {tx.size} antennas")
        if W is not None and (W.ndim != 2 or len(W) != rx.size):
            raise MmgampError(f"combiner has shape {W.shape}: give ({rx.size} antennas, beams)")
        self._S, self._W = S.copy(), None if W is None else W.copy()
        self._method, self._options, self._advice = method, options, advice
        self._estimator: Estimator | None = None
        self.band = band = make_band(
            self._S, options["taps"], options["subcarriers"], options["pilot_subcarriers"]
        )
        self._shape = band.sample_shape(rx.size if W is None else W.shape[1])
        raw = S if S.ndim == 3 else S[None]
        if isinstance(band, TapBand):
            last = band.layers - 1
            raw = np.hstack([raw[..., last - tap : S.shape[1] - tap] for tap in range(last + 1)])
        self.pilots, self._rotation = orthogonalised(raw)
        self.combiner: Beams | None = None
        if W is not None:
            self.combiner, self._row_rotation = orthogonalised(W.conj()[None])

    def serves(self, S: np.ndarray, W: np.ndarray | None) -> bool:
        same = W is self._W if W is None or self._W is None else np.array_equal(W, self._W)
        return same and np.array_equal(S, self._S)

    @property
    def estimator(self) -> Estimator:
        """Of one frame alone."""
        if self._estimator is None:
            rx = self._options["rx_array"].size
            self._estimator = Estimator(
                self._S, rx, self._method, combiner=self._W, **self._options
            )
            self._estimator._advice = self._advice
        return self._estimator

    def rotated(self, Y: ArrayLike) -> tuple[np.ndarray, float, int]:
        """Z, and the energy and number of the samples beside it, which hold noise alone."""
        Y = checked_matrix("Y", Y)
        if Y.shape != self._shape:
            raise MmgampError(
                f"Y has shape {Y.shape} but these pilots give {self._shape}: pass a row for each "
                "receive antenna or beam, and a column for each pilot"
            )
        if not isinstance(self.band, OfdmBand):
            Y = checked_matrix("Y, after the taps have filled,", self.band.samples(Y))[None]
        Z = Y @ self._rotation
        if self.combiner is not None:
            Z = self._row_rotation[0].T @ Z
        return Z, max(energy(Y) - energy(Z), 0.0), Y.size - np.count_nonzero(Z)
