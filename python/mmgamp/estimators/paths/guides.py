"""Weights on the (arrival, departure) grid that tell a search which departures are likely."""

from __future__ import annotations

import numpy as np

from ..gamp.neighbourhood import beam_distance
from .model import PathModel

_CLUSTER_DEVIATION = 2.0  # beams of a line; a plane's cluster holds about as many


class Guides:
    """Each is a power, relative to that of the arrival's strongest departure."""

    def __init__(self, model: PathModel) -> None:
        self._measurement = measurement = model.measurement
        rx, tx = model.left.axis, model.right.axis
        self._arrivals = abs(rx.grid_responses @ measurement.rx.basis().conj()) ** 2
        self._departures = abs(tx.grid_responses @ measurement.tx.basis()).T ** 2
        deviation = _CLUSTER_DEVIATION / max(tx.free, 1)
        self._cluster = np.exp(-0.5 * (beam_distance(measurement.tx) / deviation) ** 2)

    def of_beams(self, beam_power: np.ndarray) -> np.ndarray:
        """From the power of each beam, (rx, layers·tx)."""
        by_layer = beam_power.reshape(len(beam_power), -1, len(self._departures))
        power = self._arrivals @ by_layer.sum(axis=1) @ self._departures + 1e-30
        return (power / power.max(axis=1, keepdims=True)).astype(np.float32)

    def of_clusters(self, outputs: np.ndarray) -> np.ndarray:
        """From a channel (outputs, rx, tx), blurred so that clusters outweigh stray paths."""
        return self.of_beams(self._measurement.beam_power(outputs) @ self._cluster)
