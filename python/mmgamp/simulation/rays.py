"""Propagation paths: the paper's clusters, and the channel that a set of paths makes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..errors import MmgampError, require_count
from ..model.arrays import Array

MAX_PATHS = 10_000  # their steering vectors take 160 MB on the largest array
ELEVATION_RANGE_DEG = 45.0  # of the clusters, up and down: few scatterers lie overhead
SUBPATH_DELAY_SHARE = 0.05  # of the whole delay span, so that a cluster stays within a tap or two
_COLUMNS = ("gain", "rx_azimuth", "rx_elevation", "tx_azimuth", "tx_elevation", "delay")


@dataclass(frozen=True)
class Rays:
    """Paths, one entry each: complex gain, angles in degrees and delay.

    Delays are in symbols, except in `StoredChannels`, where they are in seconds. `doppler` is in
    cycles per frame. The tx angles are those of H = Σ gain·a(rx) a(tx)ᴴ; the wave leaves in the
    `opposite` direction.

    cluster: each ray's cluster, from 0; None if each is its own.
    heading: the cosine between each ray and the receiver's course; None to draw it at random.
    scattered: (taps, sinusoids, rx, tx). The last rays are no plane waves, but have these matrices.
    """

    gain: np.ndarray
    rx_azimuth: np.ndarray
    rx_elevation: np.ndarray
    tx_azimuth: np.ndarray
    tx_elevation: np.ndarray
    delay: np.ndarray
    doppler: np.ndarray | float = 0.0
    cluster: np.ndarray | None = None
    heading: np.ndarray | None = None
    scattered: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.gain)

    @property
    def plane_waves(self) -> int:
        """How many rays, from the first on, have a direction."""
        taps, sinusoids = (0, 0) if self.scattered is None else self.scattered.shape[:2]
        return len(self) - taps * sinusoids

    def columns(self) -> dict[str, np.ndarray]:
        """Gain, angles and delay by name."""
        return {name: getattr(self, name) for name in _COLUMNS}

    def scaled(self, factor: complex | np.ndarray) -> Rays:
        return replace(self, gain=self.gain * factor)

    def where(self, keep: np.ndarray, other: Rays) -> Rays:
        """These rays where `keep` is true, and those of `other` elsewhere."""
        theirs = other.columns()
        mixed = {name: np.where(keep, ours, theirs[name]) for name, ours in self.columns().items()}
        return replace(self, **mixed)


def opposite(azimuth: np.ndarray, elevation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The direction whose steering vector is the conjugate, in degrees."""
    return azimuth + 180, -elevation


def complex_gaussian(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Circular Gaussian numbers of unit variance."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] * np.sqrt(0.5)


class ClusteredModel:
    """The paper's channel: clusters of equal mean power, whose subpaths follow one another.

    Cluster directions are uniform over what the array can tell apart, and subpaths deviate
    from them by `spread_deg` (Gaussian). Delays lie in [0, max_delay] symbols.
    """

    def __init__(
        self,
        arrays: tuple[Array, Array],
        clusters: int,
        subpaths: int = 1,
        spread_deg: float = 0.0,
        max_delay: float = 0.0,
    ) -> None:
        clusters = require_count("clusters", clusters, 1, MAX_PATHS)
        self._shape = clusters, require_count("subpaths", subpaths, 1, MAX_PATHS // clusters)
        if not 0 <= spread_deg <= 180:
            raise MmgampError(f"the angular spread is {spread_deg}: choose 0 to 180 degrees")
        self._arrays, self._spread_deg, self._max_delay = arrays, spread_deg, max_delay

    def draw(self, rng: np.random.Generator) -> Rays:
        clusters, subpaths = self._shape
        gain = complex_gaussian(rng, clusters * subpaths) / np.sqrt(clusters * subpaths)
        arrival, departure = (
            _draw_directions(rng, array, clusters, subpaths, self._spread_deg)
            for array in self._arrays
        )
        delay = (1 - SUBPATH_DELAY_SHARE) * rng.random((clusters, 1))
        delay = delay + SUBPATH_DELAY_SHARE * rng.random((clusters, subpaths))
        cluster = np.repeat(np.arange(clusters), subpaths)
        return Rays(gain, *arrival, *departure, self._max_delay * delay.ravel(), cluster=cluster)


def _draw_directions(
    rng: np.random.Generator, array: Array, clusters: int, subpaths: int, spread_deg: float
) -> tuple[np.ndarray, np.ndarray]:
    has_depth, _, has_height = array.extent
    limits = np.array([180.0 if has_depth else 90.0, ELEVATION_RANGE_DEG])
    centres = limits[:, None, None] * rng.uniform(-1, 1, (2, clusters, 1))
    azimuth, elevation = centres + spread_deg * rng.standard_normal((2, clusters, subpaths))
    return azimuth.ravel(), elevation.ravel() * has_height


def apparent_angles(
    array: Array, azimuth: np.ndarray, elevation: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The angles with the same steering vectors that an estimator reports, in degrees.

    A line or plane cannot tell back from front, nor a level array up from down, and a line sees
    only the angle to its axis.
    """
    if not array.has_geometry:
        return np.full(len(azimuth), np.nan), np.full(len(azimuth), np.nan)
    has_depth, _, has_height = array.extent
    if has_depth:
        return (azimuth + 180) % 360 - 180, elevation if has_height else abs(elevation)
    sine = np.sin(np.deg2rad(azimuth))
    if not has_height:
        sine, elevation = sine * np.cos(np.deg2rad(elevation)), np.zeros(len(azimuth))
    return np.rad2deg(np.arcsin(sine)), elevation


def sum_paths(arrivals: np.ndarray, weights: np.ndarray, departures: np.ndarray) -> np.ndarray:
    """Σ_p weights[..., p] a_rx,p a_tx,p^H, for steering vectors (rx, paths) and (tx, paths)."""
    return (arrivals * weights[..., None, :]) @ departures.conj().T


def tap_weights(delay: np.ndarray, taps: int) -> np.ndarray:
    """(taps, paths): a band-limited path puts sinc(l − delay) on tap l."""
    return np.sinc(np.arange(taps)[:, None] - delay)


def subcarrier_weights(delay: np.ndarray, subcarriers: int) -> np.ndarray:
    """(subcarriers, paths): exp(−j 2π f delay), f in cycles per symbol, in FFT order."""
    return np.exp(-2j * np.pi * np.fft.fftfreq(subcarriers, 1.0)[:, None] * delay)
