"""Where an estimate's error falls, as seen through a set of beams."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class ErrorModel:
    H: np.ndarray
    singular_values: np.ndarray
    nmse: float
    method: str

    def stream_powers(
        self, combiner: np.ndarray, precoder: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Expected |u_m^H H v_n|² on the true H: its diagonal, and the rest."""
        coupling = abs(combiner.conj().swapaxes(-1, -2) @ self.H @ precoder) ** 2
        gains = np.diagonal(coupling, axis1=-2, axis2=-1)
        leakage = coupling + self.nmse * np.mean(abs(self.H) ** 2)
        return gains, leakage * (1 - np.eye(gains.shape[-1]))
