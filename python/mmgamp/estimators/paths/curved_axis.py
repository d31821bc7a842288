"""A direction and a range: the axis of an end that spherical waves reach."""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np

from ...model.arrays import Array
from .axes import NEVER, DirectionAxis, WaveAxis, direction_axis

_NEAREST = 2.0  # apertures: the grid's least range, beyond which the amplitudes are about equal
_STEP = 1.2  # radians rms between curvatures of the grid: midway a path keeps 70% of its power
_MOST_STEPS = 6  # to each side; nearer paths are reached by refinement
_MEASURED = 2.0  # deviations by which a curvature must differ from zero to give a range


class CurvedAxis(WaveAxis):
    """θ is the plane axis's, then the curvature κ = 1 / range, in the same scale.

    An element at q from the centre is nearer than the centre to a source along d by

        (2 q·d - κ|q|²) / (1 + √(1 - 2κ q·d + κ²|q|²))   wavelengths,

    which is `Array.steering`'s sphere. κ takes either sign, since swapping I and Q flips it.
    """

    def __init__(self, array: Array, plane: DirectionAxis) -> None:
        self.plane, self.size = plane, plane.size
        self.free = self.width = plane.free + 1
        self._squares = ((array.positions - array.positions.mean(axis=0)) ** 2).sum(axis=1)
        self._unit = np.pi * self._squares.std()
        nearest = _NEAREST * 2 * np.sqrt(self._squares.max())
        steps = min(max(round(self._unit / nearest / _STEP), 1), _MOST_STEPS)
        self.curvatures = np.arange(-steps, steps + 1) * min(_STEP, self._unit / nearest)
        self.grid = np.column_stack(
            [np.tile(plane.grid, (2 * steps + 1, 1)), self.curvatures.repeat(len(plane.grid))]
        )
        self.lever, self.period = np.append(plane.lever, 0), np.append(plane.period, NEVER)
        self.cluster_width = plane.cluster_width
        levels, points = np.divmod(np.arange(len(self.grid)), len(plane.grid))
        beside = (
            np.clip(levels[:, None] + [-1, 1], 0, 2 * steps) * len(plane.grid) + points[:, None]
        )
        self.neighbours = np.hstack(
            [plane.neighbours[points] + (levels * len(plane.grid))[:, None], beside]
        )

    @cached_property
    def probes(self) -> np.ndarray:
        """The grid's responses as columns, in single precision."""
        return np.ascontiguousarray(self.grid_responses.T, np.complex64)

    def responses(self, theta: np.ndarray, dtype: type = complex) -> np.ndarray:
        along = self.plane.wrapped(theta[:, :-1]) @ self.plane.rates / (2 * np.pi)
        kappa = theta[:, -1:] / self._unit
        gained = 2 * along - kappa * self._squares
        distance = np.sqrt(np.maximum(1 - kappa * gained, 1e-2))  # over the range
        nearer = gained / (1 + distance)
        out: np.ndarray = np.empty((1 + self.free, len(theta), self.size), dtype)
        out[0] = np.exp(2j * np.pi * nearer)
        out[1:-1] = 1j * self.plane.rates[:, None] * (out[0] / distance)
        out[-1] = 1j * np.pi / self._unit * (nearer**2 - self._squares) / distance * out[0]
        return out

    def slope_at_plane(self, theta: np.ndarray) -> np.ndarray:
        """The phase (paths, size) per unit of curvature, for plane waves at the plane axis's θ."""
        along = self.plane.wrapped(theta) @ self.plane.rates / (2 * np.pi)
        return (np.pi / self._unit * (along**2 - self._squares)).astype(np.float32)

    def wrapped(self, theta: np.ndarray) -> np.ndarray:
        return np.column_stack([self.plane.wrapped(theta[:, :-1]), theta[:, -1]])

    def report(self, theta: np.ndarray, var: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Azimuth, elevation and range. The range is NaN where the wave may as well be plane."""
        angles, spreads = self.plane.report(theta[:, :-1], var[:, :-1])
        curvature, deviation = abs(theta[:, -1]), np.sqrt(var[:, -1])
        curvature = np.where(curvature > _MEASURED * deviation, curvature, np.nan)
        ranges = self._unit / curvature
        return np.vstack([angles, ranges]), np.vstack([spreads, ranges * deviation / curvature])


@lru_cache(maxsize=16)
def curved_axis(array: Array, sign: int) -> CurvedAxis | None:
    """None if the array has no geometry, or cannot see curvature, as a ring cannot."""
    plane = direction_axis(array, sign)
    squares = ((array.positions - array.positions.mean(axis=0)) ** 2).sum(axis=1)
    if not isinstance(plane, DirectionAxis) or squares.std() < 0.1 * squares.mean():
        return None
    return CurvedAxis(array, plane)
