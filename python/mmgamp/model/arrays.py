"""Antenna arrays: element positions, steering vectors and the beam basis.

Broadside is +x, a line lies along y, and the rows of a plane are stacked along z. An element at
p wavelengths responds to the direction d with exp(+j 2π p·d), where
d = (cos el · cos az, cos el · sin az, sin el).
"""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ..errors import MmgampError, require_count, require_positive
from .lengths import SPEED_OF_LIGHT, at_carrier, in_wavelengths

MAX_ELEMENTS = 1024  # the estimators decompose matrices of this side
MAX_APERTURE = 1024.0  # wavelengths; the grid of the path search grows with it
_NEIGHBOUR_TOLERANCE = 1.2  # of the least spacing: allows for measured positions, not diagonals
_FORMS = (
    '"ula", "ula:0.4", "upa:8x8", "upa:8x8:0.6", "uca", "uca:1.5", "none" or '
    '"xyz:x,y,z;x,y,z;...", in wavelengths or as in "ula:6cm@2.45G"'
)


def direction(azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> np.ndarray:
    """Unit vectors (3, n) for n angles in degrees."""
    azimuth, elevation = np.broadcast_arrays(
        np.deg2rad(np.ravel(azimuth_deg)), np.deg2rad(np.ravel(elevation_deg))
    )
    level = np.cos(elevation)
    return np.array([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)])


def angles(directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Azimuth and elevation in degrees of the vectors (3, n)."""
    x, y, z = directions
    return np.rad2deg(np.arctan2(y, x)), np.rad2deg(np.arctan2(z, np.hypot(x, y)))


def sphere_points(count: int) -> np.ndarray:
    """Unit vectors (3, count) spread evenly over the sphere, on a Fibonacci spiral."""
    index = np.arange(count)
    return direction(index * 180 * (3 - 5**0.5), np.rad2deg(np.arcsin((2 * index + 1) / count - 1)))


class Array:
    """One end of a link.

    `Array(positions)` takes (elements, 3) positions in wavelengths; two columns are read as
    (y, z) and one as y. With the carrier `frequency` in Hz they are in metres. `Array.parse` takes
    the short descriptions.
    """

    def __init__(self, positions: ArrayLike, frequency: float | None = None) -> None:
        scale = (
            1 if frequency is None else require_positive("frequency", frequency) / SPEED_OF_LIGHT
        )
        self.positions = _checked_positions(positions, scale)
        self.has_geometry = True
        self.grid: tuple[int, int] | None = None
        self.spacing: float | None = None
        self.spec = "xyz:" + ";".join(",".join(map(repr, row)) for row in self.positions.tolist())

    @classmethod
    def parse(cls, spec: str | Array, size: int, frequency: float | None = None) -> Array:
        """The array of `size` elements that `spec` describes.

        "uca:R" is a level circle of radius R, counted anticlockwise from +x; plain "uca" has its
        neighbours half a wavelength apart. Lengths in m, cm or mm need the carrier in Hz: either
        `frequency`, or an ending such as "@2.45G".
        """
        size = require_count("the number of antennas", size, 1, MAX_ELEMENTS)
        if not isinstance(spec, str | Array):
            raise MmgampError(f"an array is described by {_FORMS} or an Array, not by {spec!r}")
        if isinstance(spec, str):
            array = _from_text(at_carrier(spec, frequency).strip().lower(), size)
        else:
            array = spec
        if array.size != size:
            raise MmgampError(
                f"the array {array.spec[:40]!r} has {array.size} elements but that end has "
                f"{size} antennas: describe an array of {size}"
            )
        return array

    @property
    def size(self) -> int:
        return len(self.positions)

    @property
    def extent(self) -> tuple[bool, ...]:
        """Whether the elements differ in x (so that front and back do), in y, and in z."""
        return tuple(bool(span) for span in np.ptp(self.positions, axis=0))

    def __repr__(self) -> str:
        return f"Array.parse({self.spec!r}, {self.size})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Array) and (self.spec, self.size) == (other.spec, other.size)

    def __hash__(self) -> int:
        return hash((self.spec, self.size))

    def steering(
        self,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike = 0.0,
        distance: ArrayLike | None = None,
    ) -> np.ndarray:
        """Responses exp(+j 2π p·d), (size, n), to n directions in degrees.

        With `distance`, the waves are spheres from points r wavelengths from the array's centre c:
        exp(+j 2π (r − |c + r d − p| + c·d)), which tends to the same as r grows.
        """
        if not self.has_geometry:
            raise MmgampError('the array "none" has no steering vectors: describe its geometry')
        directions = direction(azimuth_deg, elevation_deg)
        if distance is None:
            return np.exp(2j * np.pi * self.positions @ directions)
        centre, r = self.positions.mean(axis=0), np.ravel(distance)
        offsets = self.positions - centre
        # r² − |r d − q|², divided by the sum of the two lengths: no cancellation at large r.
        gained = 2 * r * (offsets @ directions) - np.sum(offsets**2, axis=1)[:, None]
        nearer = gained / (r + np.sqrt(np.maximum(r**2 - gained, 0)))
        return np.exp(2j * np.pi * (nearer + centre @ directions))

    def lead(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> np.ndarray:
        """(size, n): by how many carrier cycles a plane wave meets each element before the centre.

        At f from a carrier f_c, the response is `steering` times exp(j 2π lead · f / f_c).
        """
        offsets = self.positions - self.positions.mean(axis=0)
        return offsets @ direction(azimuth_deg, elevation_deg)

    def neighbours(self) -> np.ndarray:
        """(size, size), true for the closest pairs of elements; without geometry, for n, n ± 1."""
        points = self.positions if self.has_geometry else np.arange(self.size)[:, None]
        apart = np.linalg.norm(points[:, None] - points, axis=-1)
        np.fill_diagonal(apart, np.inf)
        return np.isfinite(apart) & (apart <= _NEIGHBOUR_TOLERANCE * apart.min())

    def basis(self) -> np.ndarray:
        """The unitary U (size, size) whose columns are the beams.

        It is the DFT for a line, the two-dimensional DFT for a plane, the identity for "none",
        and otherwise the unitary matrix nearest to the most independent steering vectors.
        """
        return self._beams[0]

    def beam_angles(self) -> tuple[np.ndarray, np.ndarray]:
        """Azimuth and elevation in degrees of each beam; NaN for one that points nowhere."""
        return angles(self._beams[1])

    @cached_property
    def _beams(self) -> tuple[np.ndarray, np.ndarray]:
        if not self.has_geometry:
            basis, directions = np.eye(self.size, dtype=complex), np.full((3, self.size), np.nan)
        elif self.grid is not None and self.spacing is not None:
            basis, directions = _dft_beams(*self.grid, self.spacing)
        else:
            basis, directions = _fitted_beams(self.positions)
        basis.flags.writeable = False
        return basis, directions


def _checked_positions(positions: ArrayLike, scale: float) -> np.ndarray:
    try:
        given = np.array(positions, float) * scale
    except (TypeError, ValueError):
        given = np.empty(0)
    if given.ndim == 1:
        given = given[:, None]
    shaped = given.ndim == 2 and 1 <= len(given) <= MAX_ELEMENTS and 1 <= given.shape[1] <= 3
    if not shaped or not np.isfinite(given).all():
        raise MmgampError(
            f"element positions are malformed: give 1 to {MAX_ELEMENTS} rows of finite x, y, z"
        )
    if np.ptp(given, axis=0).max() > MAX_APERTURE:
        raise MmgampError(
            f"the array is over {MAX_APERTURE:.0f} wavelengths wide: give positions and spacings "
            'in wavelengths or with their unit, or "none" for separate antennas'
        )
    padding = {1: (1, 1), 2: (1, 0), 3: (0, 0)}[given.shape[1]]
    padded = np.pad(given, ((0, 0), padding))
    padded.flags.writeable = False
    return padded


@lru_cache(maxsize=32)
def _from_text(spec: str, size: int) -> Array:
    try:
        lengths, scale = in_wavelengths(spec)
        kind, *fields = (field.strip() for field in lengths.split(":"))
        if kind == "none" and not fields:
            array = Array(np.zeros(size))
            array.has_geometry, array.spec = False, "none"
            return array
        if kind == "ula" and len(fields) <= 1:
            return _uniform("ula", 1, size, *(scale * float(field) for field in fields))
        if kind == "uca" and len(fields) <= 1:
            return _circle(size, *(scale * float(field) for field in fields))
        if kind == "upa" and 1 <= len(fields) <= 2:
            rows, cols = map(int, fields[0].replace("×", "x").split("x"))
            spacing = (scale * float(field) for field in fields[1:])
            return _uniform(f"upa:{rows}x{cols}", rows, cols, *spacing)
        if kind == "xyz" and len(fields) == 1:
            points = fields[0].strip(";").split(";")
            return Array([[scale * float(value) for value in point.split(",")] for point in points])
    except MmgampError:
        raise
    except ValueError:
        pass
    raise MmgampError(f"cannot read the array description {spec[:40]!r}: use {_FORMS}")


def _circle(size: int, radius: float | None = None) -> Array:
    name = "uca" if radius is None else f"uca:{radius!r}"
    if radius is None:
        radius = 0.25 / np.sin(np.pi / max(size, 2))
    points = require_positive("the circle's radius", radius) * direction(
        360 * np.arange(size) / size
    )
    array = Array(points.T.round(12) + 0.0)  # exact zeros, as `extent` needs them
    array.spec = name
    return array


def _uniform(name: str, rows: int, cols: int, spacing: float = 0.5) -> Array:
    if not (spacing > 0 and rows > 0 and 0 < rows * cols <= MAX_ELEMENTS):
        raise MmgampError(
            f"the array {name!r} needs a spacing above zero and 1 to {MAX_ELEMENTS} elements"
        )
    row, col = np.divmod(np.arange(rows * cols), cols)
    array = Array(spacing * np.stack([col, row], axis=1))
    array.grid, array.spacing = (rows, cols), spacing
    array.spec = name if spacing == 0.5 else f"{name}:{spacing!r}"
    return array


def _dft_beams(rows: int, cols: int, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    basis = np.kron(*(np.fft.fft(np.eye(n), norm="ortho") for n in (rows, cols)))
    z = np.repeat(-np.fft.fftfreq(rows, spacing), cols) + 0.0
    y = np.tile(-np.fft.fftfreq(cols, spacing), rows) + 0.0
    forward = 1 - y**2 - z**2
    x = np.sqrt(np.where(forward > -1e-9, np.maximum(forward, 0), np.nan))
    return basis, np.array([x, y, z])


def _fitted_beams(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from scipy.linalg import polar, qr

    size = len(positions)
    candidates = sphere_points(32 * size)
    if np.ptp(positions[:, 0]) == 0:  # front and back look alike
        candidates[0] = abs(candidates[0])
    if np.ptp(positions[:, 2]) == 0 and np.ptp(positions[:, 0]) == 0:
        candidates = direction(np.rad2deg(np.arcsin(candidates[1])))
    responses = np.exp(2j * np.pi * positions @ candidates)
    # All columns have one norm: the slope keeps rounding from choosing the pivots.
    slope = np.linspace(1, 0.999, responses.shape[1])
    chosen = qr(responses * slope, mode="r", pivoting=True)[1][:size]
    chosen = chosen[np.argsort(angles(candidates[:, chosen])[0])]
    return polar(responses[:, chosen])[0], candidates[:, chosen]
