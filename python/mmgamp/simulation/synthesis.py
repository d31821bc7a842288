"""From rays or an impulse response to the matrices between two arrays, over a band."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..errors import MmgampError, option
from ..model.arrays import Array
from .distortion import phasors
from .rays import (
    Rays,
    apparent_angles,
    complex_gaussian,
    opposite,
    subcarrier_weights,
    sum_paths,
    tap_weights,
)

_SINC_REACH = 64  # symbols; a ray further beyond the last tap puts under −46 dB on it


@dataclass(frozen=True)
class Channel:
    """One frame's channel.

    H: (rx, tx) at the carrier, or (subcarriers, rx, tx) in FFT order, as an estimate has it.
    taps: (taps, rx, tx), the impulse response, one tap if flat. None if the source was given
        subcarriers but no taps.
    rays: the paths, or None for stored matrices that have none.
    """

    H: np.ndarray
    taps: np.ndarray | None
    rays: Rays | None
    rx_array: Array
    tx_array: Array

    @cached_property
    def paths(self) -> np.ndarray:
        """The plane waves as a structured array, strongest first, as the arrays see them."""
        rays = self.rays or Rays(np.zeros(0, complex), *np.zeros((5, 0)))
        columns = rays.columns()
        leaving = opposite(rays.tx_azimuth, rays.tx_elevation)
        for end, array, angles in (
            ("rx", self.rx_array, (rays.rx_azimuth, rays.rx_elevation)),
            ("tx", self.tx_array, (rays.tx_azimuth, rays.tx_elevation)),
            ("departure", self.tx_array, leaving),
        ):
            columns[f"{end}_azimuth"], columns[f"{end}_elevation"] = apparent_angles(array, *angles)
        columns["doppler"] = np.broadcast_to(rays.doppler, len(rays))
        table = np.rec.fromarrays(list(columns.values()), names=list(columns))  # type: ignore[call-overload]
        return np.asarray(table)[np.argsort(-abs(rays.gain[: rays.plane_waves]))]

    @property
    def power(self) -> float:
        """Mean |H_ij|² over antennas and frequency."""
        if self.taps is None:
            return float(np.mean(abs(self.H) ** 2))
        return float(np.sum(abs(self.taps) ** 2) / self.taps[0].size)


@dataclass(frozen=True)
class Synthesiser:
    """H(f) = C_rx [Σ gain · a_rx(f) a_tx(f)ᴴ · exp(−j 2π f delay)] C_tx, f in cycles per symbol.

    taps, subcarriers, distance: as for `ChannelSource`.
    coupling: C_rx and C_tx, or None for identities.
    squint: the symbol rate over the carrier frequency. At 0 the steering vectors a are those of
        the carrier; otherwise each element has its own delay, so a beam turns with frequency.
    """

    rx_array: Array
    tx_array: Array
    taps: int | None
    subcarriers: int | None
    distance: float | None
    coupling: tuple[np.ndarray, ...] | None
    squint: float

    def from_rays(self, rays: Rays, seed: list[int]) -> Channel:
        """`seed` draws the paths' signatures at an end that has no geometry."""
        if self.subcarriers and self.taps:
            rays = replace(rays, delay=np.round(rays.delay))
        count = rays.plane_waves
        ends = self._signatures(rays, 0, seed), self._signatures(rays, 1, seed)
        if self.squint:
            response = self._squinted(rays, *ends)
        else:
            weights = rays.gain[:count] * self._band_weights(rays.delay[:count])
            response = sum_paths(ends[0], weights, ends[1])
        if rays.scattered is not None:
            taps, sinusoids = rays.scattered.shape[:2]
            gains = rays.gain[count:].reshape(taps, 1, sinusoids).astype(np.complex64)
            faded = (gains @ rays.scattered.reshape(taps, sinusoids, -1))[:, 0]
            delays = rays.delay[count::sinusoids]
            response = response + (self._band_weights(delays) @ faded).reshape(response.shape)
        if self._per_subcarrier:
            return Channel(self._coupled(response), None, rays, self.rx_array, self.tx_array)
        return self.from_taps(response, rays)

    def from_taps(self, taps: np.ndarray, rays: Rays | None) -> Channel:
        taps = self._coupled(taps)
        if self.subcarriers:
            phases = subcarrier_weights(np.arange(len(taps)), self.subcarriers)
            H = np.tensordot(phases, taps, 1)
        else:
            H = taps.sum(axis=0)
        return Channel(H, taps, rays, self.rx_array, self.tx_array)

    @property
    def _per_subcarrier(self) -> bool:
        return bool(self.subcarriers and not self.taps)

    def _band_weights(self, delay: np.ndarray) -> np.ndarray:
        if self._per_subcarrier:
            return subcarrier_weights(delay, self.subcarriers or 1)
        return tap_weights(delay, self.taps or 1)

    def _end(self, rays: Rays, end: int) -> tuple[Array, np.ndarray, np.ndarray]:
        angles = (
            (rays.tx_azimuth, rays.tx_elevation) if end else (rays.rx_azimuth, rays.rx_elevation)
        )
        return (self.rx_array, self.tx_array)[end], *(a[: rays.plane_waves] for a in angles)  # type: ignore[return-value]

    def _signatures(self, rays: Rays, end: int, seed: list[int]) -> np.ndarray:
        """(antennas, plane waves) at the carrier."""
        array, azimuth, elevation = self._end(rays, end)
        if not array.has_geometry:
            drawn = complex_gaussian(np.random.default_rng([*seed, end]), array.size, len(azimuth))
            # A named model fixes each ray's power, so only its phase differs between antennas.
            return drawn if rays.heading is None else drawn / abs(drawn)
        if self.distance and end:
            return array.steering(*opposite(azimuth, elevation), self.distance).conj()
        return array.steering(azimuth, elevation, self.distance)

    def _squinted(self, rays: Rays, arrivals: np.ndarray, departures: np.ndarray) -> np.ndarray:
        """H at each subcarrier; or the taps, ∫ H(f) exp(j 2π f l) df by Gauss–Legendre."""
        gain, delay = rays.gain[: rays.plane_waves], rays.delay[: rays.plane_waves]
        leads = [
            self.squint * array.lead(*angles)
            for array, *angles in (self._end(rays, 0), self._end(rays, 1))
        ]
        taps = np.arange(self.taps or 0)
        if self._per_subcarrier:
            frequencies = np.fft.fftfreq(self.subcarriers or 1, 1.0)
        else:
            gain = gain * (delay < len(taps) + _SINC_REACH)
            span = delay[gain != 0].max(initial=len(taps))
            span += sum(abs(lead).max(initial=0) for lead in leads)
            nodes, shares = np.polynomial.legendre.leggauss(int(np.pi / 2 * span) + 12)
            frequencies = nodes / 2
        H = np.array(
            [
                sum_paths(
                    arrivals * np.exp(turn * leads[0]),
                    gain * np.exp(-turn * delay),
                    departures * np.exp(turn * leads[1]),
                )
                for turn in 2j * np.pi * frequencies
            ]
        )
        if self._per_subcarrier:
            return H
        return np.tensordot(shares / 2 * np.exp(2j * np.pi * np.outer(taps, frequencies)), H, 1)

    def _coupled(self, matrices: np.ndarray) -> np.ndarray:
        return matrices if self.coupling is None else self.coupling[0] @ matrices @ self.coupling[1]


def coupling_matrices(
    arrays: tuple[Array, Array], level_db: float | None, seed: list[int]
) -> tuple[np.ndarray, ...] | None:
    """I + c·N for each end, with N joining nearest neighbours and c of a seeded phase."""
    if level_db is None:
        return None
    if not -200 <= level_db <= 0:
        raise MmgampError(f"{option('coupling_db')} is {level_db}: choose -200 to 0 dB")
    factors = np.asarray(phasors(level_db, 2, seed))
    return tuple(
        np.eye(array.size) + factor * array.neighbours()
        for factor, array in zip(factors, arrays, strict=True)
    )
