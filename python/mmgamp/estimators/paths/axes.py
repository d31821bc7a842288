"""The coordinates of a path: its direction at either end, and its delay.

An axis turns parameters θ (paths, width) into responses and their derivatives. The parameters are
scaled so that one unit turns the phase by one radian rms, about half a beam width.
"""

from __future__ import annotations

import itertools
from functools import cached_property, lru_cache

import numpy as np

from ...model.arrays import Array, angles, sphere_points
from ..kernels.dispatch import kernels
from ..measurement.bands import FlatBand, OfdmBand

_BEAM_WIDTH = 2 * np.pi / np.sqrt(12)  # of a uniform aperture, in units of θ
_CLUSTER_WIDTH = 2.5  # beams of a line within which one path makes another likely
_MAX_GRID = 8192  # directions: a search correlates with the product of both ends' grids
NEVER = 1e9  # a period or width that nothing reaches


class Axis:
    """One of `size` elements, for an end with no geometry: θ is the element's index."""

    free = 0  # parameters that can be refined

    def __init__(self, size: int) -> None:
        self.size, self.width = size, 1
        self.grid = np.arange(size, dtype=float)[:, None]
        self.neighbours = np.arange(size)[:, None]
        self.lever, self.period = np.zeros(0), np.full(1, NEVER)
        self.cluster_width = NEVER

    @cached_property
    def grid_responses(self) -> np.ndarray:
        return self.responses(self.grid)[0]

    def responses(self, theta: np.ndarray, dtype: type = complex) -> np.ndarray:
        """The response and its derivative by each free parameter, (1 + free, paths, size)."""
        return (theta == np.arange(self.size)).astype(dtype)[None]

    def wrapped(self, theta: np.ndarray) -> np.ndarray:
        return theta

    def report(self, theta: np.ndarray, var: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates in users' units and their deviations, each (coordinates, paths)."""
        return np.full((2, len(theta)), np.nan), np.full((2, len(theta)), np.nan)


class WaveAxis(Axis):
    """Responses exp(j θ·rates), with their phase taken at the centre of the aperture.

    `lever` is the phase per unit θ of that centre, and `period` the θ after which all repeats.
    """

    def __init__(self, phases: np.ndarray, grid: np.ndarray, period: np.ndarray) -> None:
        """phases (free, size) in radians per physical unit; grid and period in those units."""
        self.free = self.width = len(phases)
        self.size = phases.shape[1]
        self.unit = phases.std(axis=1)
        self.lever = phases.mean(axis=1) / self.unit
        self.rates = phases / self.unit[:, None] - self.lever[:, None]
        self.grid, self.period = grid * self.unit, np.minimum(period * self.unit, NEVER)
        self.cluster_width = _CLUSTER_WIDTH * _BEAM_WIDTH / self.free
        self._middle = (self.grid.max(axis=0) + self.grid.min(axis=0)) / 2
        self.neighbours = self._nearest()

    def _nearest(self) -> np.ndarray:
        from scipy.spatial import KDTree

        points = (self.grid - self.grid.min(axis=0)) % self.period
        count = min(3 if self.free == 1 else 5, len(points))
        return (
            KDTree(points, boxsize=self.period)
            .query(points, list(range(1, count + 1)))[1]
            .astype(np.int64)
        )

    def responses(self, theta: np.ndarray, dtype: type = complex) -> np.ndarray:
        out: np.ndarray = np.empty((1 + self.free, len(theta), self.size), dtype)
        kernels().plane_waves(np.ascontiguousarray(theta), self.rates, out)
        return out

    def _fold(self, offsets: np.ndarray) -> np.ndarray:
        return offsets - self.period * np.rint(offsets / self.period)

    def wrapped(self, theta: np.ndarray) -> np.ndarray:
        return self._middle + self._fold(theta - self._middle)


class DirectionAxis(WaveAxis):
    """A direction, as its cosines along the line, plane or space that the elements span."""

    def __init__(self, array: Array, spanned: np.ndarray, sign: int) -> None:
        self._spanned = spanned
        # Of the directions that look alike, report the one nearest to broadside, then to +z.
        unseen = (np.eye(3) - spanned.T @ spanned)[[0, 2, 1]]
        outward = unseen[np.argmax(np.linalg.norm(unseen, axis=1) > 1e-3)]
        self._outward = outward[:, None] / max(np.linalg.norm(outward), 1e-3)
        steps = np.kron(np.eye(len(spanned)), [[1], [-1]])
        self._probes = np.vstack([np.zeros(len(spanned)), steps])[:, None]
        phases = 2 * np.pi * spanned @ array.positions.T
        period = np.full(len(spanned), np.inf if array.spacing is None else 1 / array.spacing)
        super().__init__(sign * phases, _cosine_grid(phases.std(axis=1), period), period)

    def wrapped(self, theta: np.ndarray) -> np.ndarray:
        return self._fold(theta)

    def report(self, theta: np.ndarray, var: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Finite steps of one deviation, since the angle's slope is infinite at endfire.
        cosines = (theta + self._probes * np.sqrt(var)) / self.unit
        within = cosines.reshape(-1, self.free).dot(self._spanned).T
        rest = np.sqrt(np.maximum(1 - (within * within).sum(axis=0), 0))
        found = np.array(angles(within + self._outward * rest)).reshape(2, -1, len(theta))
        turns = (found[:, 1::2] - found[:, 2::2] + 180) % 360 - 180
        spread = 0.5 * np.sqrt((turns * turns).sum(axis=1))
        if self.free == 1:  # a line measures one angle; the other is a convention
            spread[int(abs(self._spanned[0, 2]) < 0.9)] = np.nan
        return found[:, 0], spread


class DelayAxis(WaveAxis):
    """A delay in symbols: exp(-j 2π f τ) on subcarriers, or sinc(l - τ) on taps."""

    def __init__(self, band: FlatBand) -> None:
        self._band, self._to_taps = band, None
        if isinstance(band, OfdmBand):
            frequencies, period, grid = band.frequencies, band.delay_period, band.half_delays / 2
        else:  # the sinc as a Gauss-Legendre sum of waves, so that one code serves both
            # n nodes follow a wave of up to 2n/π taps.
            nodes, weights = np.polynomial.legendre.leggauss(int(np.pi / 2 * band.layers) + 12)
            frequencies, period = nodes / 2, np.inf
            turns = np.outer(frequencies, np.arange(band.layers))
            self._to_taps = weights[:, None] / 2 * np.exp(2j * np.pi * turns)
            grid = np.arange(-0.5, band.layers, 0.5)
        super().__init__(-2 * np.pi * frequencies[None], grid[:, None], np.array([period]))

    def responses(self, theta: np.ndarray, dtype: type = complex) -> np.ndarray:
        waves = super().responses(theta, dtype)
        return waves if self._to_taps is None else waves @ self._to_taps.astype(dtype)

    def at_pilots(self, theta: np.ndarray, dtype: type) -> np.ndarray:
        """`responses` on the taps, or on the pilot subcarriers alone."""
        if not isinstance(self._band, OfdmBand):
            return self.responses(theta, dtype)
        out: np.ndarray = np.empty((2, len(theta), len(self._band.pilots)), dtype)
        kernels().plane_waves(np.ascontiguousarray(theta), self._pilot_rates, out)
        return out

    @cached_property
    def _pilot_rates(self) -> np.ndarray:
        assert isinstance(self._band, OfdmBand)
        return np.ascontiguousarray(self.rates[:, self._band.pilots])

    @cached_property
    def _dictionary(self) -> np.ndarray:
        responses = self.grid_responses
        size = np.linalg.norm(responses, axis=1, keepdims=True) / np.sqrt(responses.shape[1])
        return (responses / size).conj().astype(np.complex64)

    def correlate(self, layers: np.ndarray) -> np.ndarray:
        """(grid, columns) from (taps or pilot subcarriers, columns), up to a phase in each row."""
        band = self._band
        return band.to_delays(layers) if isinstance(band, OfdmBand) else self._dictionary @ layers

    def report(self, theta: np.ndarray, var: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (theta / self.unit).T, (np.sqrt(var) / self.unit).T


def _cosine_grid(units: np.ndarray, period: np.ndarray) -> np.ndarray:
    if len(units) == 3:
        return sphere_points(int(4 * np.pi * (2.5 * units.max() / _BEAM_WIDTH) ** 2) + 32).T
    density = (3 if len(units) == 1 else 2) / _BEAM_WIDTH
    spans = np.minimum(period, 2)
    counts = np.maximum(np.ceil(spans * units * density), 4).astype(int)
    lines = [span * ((np.arange(n) + 0.5) / n - 0.5) for span, n in zip(spans, counts, strict=True)]
    return np.array(list(itertools.product(*lines)))


@lru_cache(maxsize=16)
def direction_axis(array: Array, sign: int) -> Axis:
    """The axis of an end; `sign` is -1 for the transmitter, whose response is conjugated."""
    centred = array.positions - array.positions.mean(axis=0)
    if array.grid is not None:
        spanned = np.eye(3)[[2, 1]][np.array(array.grid) > 1]
    else:
        _, extents, directions = np.linalg.svd(centred, full_matrices=False)
        spanned = directions[extents > 1e-3 * np.sqrt(array.size)]
    beams = np.sort(2 * np.pi * (centred @ spanned.T).std(axis=0) * 2 / _BEAM_WIDTH)[-2:]
    # Elements so far apart that every direction has aliases tell nothing about direction.
    too_sparse = array.grid is None and np.prod(2 * beams) > _MAX_GRID
    if not array.has_geometry or not len(spanned) or too_sparse:
        return Axis(array.size)
    return DirectionAxis(array, spanned, sign)
