"""What a path looks like on one link, and how much evidence one needs."""

from __future__ import annotations

import copy
import itertools
import math
from functools import cached_property

import numpy as np

from ..measurement.model import MeasurementModel
from ..measurement.operators import DenseOperator
from .axes import direction_axis
from .curved_axis import curved_axis
from .loops import crowding
from .sides import Side, WideSide


class PathModel:
    """Both sides of one link. A path's θ is its arrival's, its delay's and its departure's."""

    def __init__(self, measurement: MeasurementModel, curved: tuple[str, ...] = ()) -> None:
        """`curved` names the ends, "rx" and "tx", at which a path also has a range."""
        self.measurement, self.curved = measurement, curved
        rx, tx = (
            (end in curved and curved_axis(array, sign)) or direction_axis(array, sign)
            for end, array, sign in (("rx", measurement.rx, 1), ("tx", measurement.tx, -1))
        )
        combiner, pilots = measurement.combiner, measurement.pilots
        self.left = Side(
            rx, None if combiner is None else measurement.rx_adjoint.T @ combiner.matrix
        )
        if measurement.is_flat:
            assert isinstance(pilots, DenseOperator)
            self.right: Side = Side(tx, measurement.tx.basis() @ pilots.matrix)
        else:
            self.right = WideSide(tx, measurement)
        self.axes = axes = self.left.axes + self.right.axes
        edges = [0, *itertools.accumulate(axis.width for axis in axes)]
        self.columns = [slice(a, b) for a, b in itertools.pairwise(edges)]
        self.split, self.width = rx.width, edges[-1]
        self.free = np.flatnonzero([axis.free for axis in axes for _ in range(axis.width)])
        self._periods = np.concatenate([axis.period for axis in axes])
        self._widths = np.array([axis.cluster_width for axis in axes for _ in range(axis.width)])
        spans = np.concatenate([np.ptp(axis.grid, axis=0) for axis in axes]) + 1
        # How much likelier a path is at the centre of a cluster than anywhere.
        self._cluster_odds = float(np.prod(np.maximum(spans / (2.5 * self._widths), 1)))

    def with_sides(self, left: Side, right: Side) -> PathModel:
        changed = copy.copy(self)
        changed.left, changed.right = left, right
        return changed

    @cached_property
    def unit_energy(self) -> float:
        """The mean energy in Z of a path with unit gain."""
        return float(self.left.illumination.mean() * self.right.illumination.mean())

    def crowding(self, theta: np.ndarray, held: np.ndarray) -> np.ndarray:
        """A soft count of the `held` paths within a cluster's width of each θ."""
        return crowding(theta, held, self._widths, self._periods)

    def thresholds(self, crowding: np.ndarray) -> np.ndarray:
        """The GLRT statistic, in noise variances, that a path needs.

        Noise passes ln(unknowns) + 5 somewhere in about one frame of ten. Paths come in clusters,
        so the threshold is lower where others are. A range adds about e times as many places.
        """
        anywhere = math.log(math.prod(self.measurement.shape)) + 5 + len(self.curved)
        return np.maximum(
            anywhere - np.log1p(0.1 * self._cluster_odds * crowding), min(7, anywhere)
        )

    def from_beams(self, Z: np.ndarray) -> np.ndarray:
        """Without a combiner, paths are fitted at the antennas: that saves a product per step."""
        return Z if self.measurement.combiner is not None else self.measurement.rx.basis() @ Z

    def to_beams(self, Z: np.ndarray) -> np.ndarray:
        return Z if self.measurement.combiner is not None else self.measurement.rx_adjoint @ Z
