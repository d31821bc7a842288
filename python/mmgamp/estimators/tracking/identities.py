"""Numbers for paths that last through refits, fresh searches and blockage."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .geometry import Clock, Geometry
from .window_fit import Paths

_REMEMBERED = 256  # paths, the latest lost first
_SAME_PATH = 1.5  # units, most of a beam width, over all coordinates together
_DOPPLER_WEIGHT = 0.3  # a lost path's Doppler may have come from a much shorter window


class Identities:
    """A new path takes the number of a lost one in the same place, and else the next number."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry, self._next = geometry, 0
        self._known = Paths.new(np.zeros((0, geometry.width)), np.zeros(0))

    def assigned(self, paths: Paths, clock: Clock) -> Paths:
        identity = paths.identity.copy()
        lost = self._known[~np.isin(self._known.identity, identity)]
        apart = self._geometry.offsets(paths.theta, lost.theta, clock)
        apart[..., -1] *= _DOPPLER_WEIGHT
        distances = np.linalg.norm(apart, axis=2)
        for row in np.argsort(-paths.strength):
            if identity[row] >= 0:
                continue
            near = np.flatnonzero(distances[row] < _SAME_PATH)
            if len(near):
                match = near[np.argmin(distances[row, near] ** 2 - np.log(lost.strength[near]))]
                identity[row], distances[:, match] = lost.identity[match], np.inf
            else:
                identity[row], self._next = self._next, self._next + 1
        paths = replace(paths, identity=identity)
        self._known = (paths + lost[~np.isin(lost.identity, identity)])[:_REMEMBERED]
        return paths
