"""Propagation paths: the paper's clusters, and the channel that a set of paths makes."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from ..model.arrays import Array

ELEVATION_RANGE_DEG = 45.0
SUBPATH_DELAY_SHARE = 0.05  # of the whole delay span


@dataclass(frozen=True)
class Rays:
    """Paths, one entry each: complex gain, angles in degrees and delay.

    Delays are in symbols, except in `StoredChannels`, where they are in seconds. `doppler` is in
    cycles per frame.
    """

    gain: np.ndarray
    rx_azimuth: np.ndarray
    rx_elevation: np.ndarray
    tx_azimuth: np.ndarray
    tx_elevation: np.ndarray
    delay: np.ndarray
    doppler: np.ndarray | float = 0.0

    def __len__(self) -> int:
        return len(self.gain)

    def columns(self) -> dict[str, np.ndarray]:
        """Gain, angles and delay by name."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name != "doppler"}

    def scaled(self, factor: complex | np.ndarray) -> Rays:
        return replace(self, gain=self.gain * factor)

    def where(self, keep: np.ndarray, other: Rays) -> Rays:
        """These rays where `keep` is true, and those of `other` elsewhere."""
        theirs = other.columns()
        return Rays(**{k: np.where(keep, v, theirs[k]) for k, v in self.columns().items()})


def complex_gaussian(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Circular Gaussian numbers of unit variance."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] * np.sqrt(0.5)


def draw_clusters(
    rng: np.random.Generator,
    rx_array: Array,
    tx_array: Array,
    clusters: int,
    subpaths: int,
    spread_deg: float,
    max_delay: float,
) -> Rays:
    """The paper's channel: clusters of equal mean power, whose subpaths follow one another.

    Cluster directions are uniform over what the array can tell apart, and subpaths deviate
    from them by `spread_deg` (Gaussian). Delays lie in [0, max_delay] symbols.
    """
    count = clusters * subpaths
    gain = complex_gaussian(rng, count) / np.sqrt(count)
    arrival = _draw_directions(rng, rx_array, clusters, subpaths, spread_deg)
    departure = _draw_directions(rng, tx_array, clusters, subpaths, spread_deg)
    delay = (1 - SUBPATH_DELAY_SHARE) * rng.random((clusters, 1))
    delay = delay + SUBPATH_DELAY_SHARE * rng.random((clusters, subpaths))
    return Rays(gain, *arrival, *departure, max_delay * delay.ravel())


def _draw_directions(
    rng: np.random.Generator, array: Array, clusters: int, subpaths: int, spread_deg: float
) -> tuple[np.ndarray, np.ndarray]:
    has_depth, has_height = _extent(array)
    limits = np.array([180.0 if has_depth else 90.0, ELEVATION_RANGE_DEG])
    centres = limits[:, None, None] * rng.uniform(-1, 1, (2, clusters, 1))
    azimuth, elevation = centres + spread_deg * rng.standard_normal((2, clusters, subpaths))
    return azimuth.ravel(), elevation.ravel() * has_height


def _extent(array: Array) -> tuple[bool, bool]:
    """Whether the elements differ in x (so front and back differ), and in z."""
    if not array.has_geometry:
        return False, False
    span = np.ptp(array.positions, axis=0)
    return bool(span[0] > 0), bool(span[2] > 0)


def apparent_angles(
    array: Array, azimuth: np.ndarray, elevation: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The angles with the same steering vectors that an estimator reports, in degrees.

    A line or plane cannot tell back from front, and a line sees only the angle to its axis.
    """
    if not array.has_geometry:
        return np.full(len(azimuth), np.nan), np.full(len(azimuth), np.nan)
    has_depth, has_height = _extent(array)
    if has_depth:
        return (azimuth + 180) % 360 - 180, elevation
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
