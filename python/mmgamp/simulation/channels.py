"""Seeded channel sources: one realisation per frame, from the paper's model or from a file."""

from __future__ import annotations

import copy
import logging
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import MmgampError, option, require_count, require_positive
from ..model.arrays import MAX_ELEMENTS, Array
from .distortion import phasors
from .motion import Motion
from .rays import (
    Rays,
    apparent_angles,
    complex_gaussian,
    draw_clusters,
    subcarrier_weights,
    sum_paths,
    tap_weights,
)
from .seeds import Stream
from .stored_channels import StoredChannels

if TYPE_CHECKING:
    from ..model.link import Link

log = logging.getLogger(__name__)

MAX_PATHS = 10_000
MAX_BINS = 8192


@dataclass(frozen=True)
class Channel:
    """One frame's channel.

    H: (rx, tx) at the carrier, or (subcarriers, rx, tx) in FFT order, as an estimate has it.
    taps: (taps, rx, tx), the impulse response, one tap if flat. None if the source was given
        subcarriers but no taps.
    rays: the paths, or None for stored matrices.
    """

    H: np.ndarray
    taps: np.ndarray | None
    rays: Rays | None
    rx_array: Array
    tx_array: Array

    @cached_property
    def paths(self) -> np.ndarray:
        """The rays as a structured array, strongest first, with angles as the arrays see them."""
        rays = self.rays or Rays(np.zeros(0, complex), *np.zeros((5, 0)))
        columns = rays.columns()
        for end, array in (("rx", self.rx_array), ("tx", self.tx_array)):
            azimuth, elevation = f"{end}_azimuth", f"{end}_elevation"
            columns[azimuth], columns[elevation] = apparent_angles(
                array, columns[azimuth], columns[elevation]
            )
        table = np.rec.fromarrays(list(columns.values()), names=list(columns))  # type: ignore[call-overload]
        return np.asarray(table)[np.argsort(-abs(rays.gain))]


class ChannelSource:
    """`source[frame]` is that frame's `Channel`: the same for one seed, in any order of calls.

    The model is H = Σ gain a_rx a_tx^H exp(−j 2π f delay), with E|H_ij|² = 1. An end with no
    geometry gives each path an independent Gaussian signature.

    stored: channels to use in turn instead of the model, each scaled to unit mean power unless
        `normalise` is false. Its rays serve when the link is wideband, the paths move, or the
        file has no matrices of this size; `symbol_rate` (Hz) then scales their delays.
    taps: the length of the impulse response. The earliest delay is a quarter of the way in.
    subcarriers: give H per subcarrier. With `taps` as well, delays are rounded to whole symbols,
        so that they fit a cyclic prefix with no interference between OFDM symbols.
    max_delay: the span of the model's delays in symbols; by default half the taps, or an eighth
        of the subcarriers.
    hold: frames for which a realisation lasts, 0 for ever; by default 1, or 0 with `motion`.
    distance: the near field. Wavefronts are spheres, centred so many wavelengths from each array.
    coupling_db: what each antenna picks up from its nearest neighbours, at both ends.
    """

    def __init__(
        self,
        rx: int,
        tx: int,
        *,
        seed: int = 0,
        rx_array: str | Array = "ula",
        tx_array: str | Array = "ula",
        clusters: int = 4,
        subpaths: int = 10,
        spread_deg: float = 3.5,
        stored: StoredChannels | None = None,
        normalise: bool = True,
        symbol_rate: float | None = None,
        taps: int | None = None,
        subcarriers: int | None = None,
        max_delay: float | None = None,
        hold: int | None = None,
        motion: Motion | None = None,
        distance: float | None = None,
        coupling_db: float | None = None,
    ) -> None:
        self.rx = require_count("rx", rx, 1, MAX_ELEMENTS)
        self.tx = require_count("tx", tx, 1, MAX_ELEMENTS)
        self.rx_array, self.tx_array = Array.parse(rx_array, rx), Array.parse(tx_array, tx)
        self.seed = require_count("seed", seed, 0, 2**53)
        self.clusters = require_count("clusters", clusters, 1, MAX_PATHS)
        self.subpaths = require_count("subpaths", subpaths, 1, MAX_PATHS // self.clusters)
        if not 0 <= spread_deg <= 180:
            raise MmgampError(f"the angular spread is {spread_deg}: choose 0 to 180 degrees")
        self.spread_deg = spread_deg
        self.taps = require_count("taps", taps, 1, MAX_BINS) if taps else None
        self.subcarriers = (
            require_count("subcarriers", subcarriers, 1, MAX_BINS) if subcarriers else None
        )
        self.wideband = (self.taps or self.subcarriers or 1) > 1
        self.first_delay = (self.taps - 1) // 4 if self.taps else 0
        self.max_delay = self._delay_span(max_delay)
        self.motion = motion or Motion()
        self.hold = require_count("hold", int(not motion) if hold is None else hold, 0, 2**53)
        self.normalise, self.symbol_rate = normalise, symbol_rate
        self.distance = None if distance is None else require_positive("distance", distance)
        self._coupling = None if coupling_db is None else self._coupling_matrices(coupling_db)
        self._responses, self._stored_rays = None, None
        if stored and stored.needs_rays(
            (self.rx, self.tx), self.wideband or bool(distance), self.motion
        ):
            self._stored_rays = stored.checked_rays(self.wideband, symbol_rate, self.motion)
        elif stored:
            room = self.taps or self.subcarriers or 1
            self._responses = stored.checked_responses((self.rx, self.tx), room, self.motion)
            if distance:
                raise MmgampError(f"{option('distance')} needs paths, but {stored.name} has none")
        self._held: tuple[int, Channel] | None = None
        self._warned_of_late_rays = False

    @classmethod
    def for_link(cls, link: Link, **options: Any) -> ChannelSource:
        """A source with the link's sizes, arrays and bandwidth; `options` are the rest."""
        if link.rx is None:
            raise MmgampError("the link does not say how many antennas receive: set its rx")
        settings: dict[str, Any] = {
            "rx_array": link.rx_array,
            "tx_array": link.tx_array,
            "taps": (link.cyclic_prefix or 0) + 1 if link.subcarriers else link.taps,
            "subcarriers": link.subcarriers,
            "symbol_rate": link.sample_rate / link.sps if link.sample_rate else None,
        }
        return cls(link.rx, link.tx, **(settings | options))

    def __getitem__(self, frame: int) -> Channel:
        draw, age = self._draw_and_age(frame)
        key = frame if self.motion else draw
        if self._held is None or self._held[0] != key:
            if self.motion:
                channel = self._from_rays(draw, self._moved(draw, age))
            elif self._responses is not None:
                channel = self._from_response(self._responses[draw % len(self._responses)])
            else:
                channel = self._from_rays(draw, self._rays(draw))
            self._held = key, channel
        return self._held[1]

    @property
    def doppler_within_frame(self) -> float:
        """The largest Doppler shift that acts within a frame, in cycles per frame."""
        return self.motion.doppler if self.motion.continuous else 0.0

    def at(self, frame: int, offset: float) -> Channel:
        """The frame's channel `offset` frames later, if it moves within a frame."""
        channel = self[frame]
        if not (self.doppler_within_frame and offset and channel.rays):
            return channel
        rays = channel.rays.scaled(np.exp(2j * np.pi * offset * channel.rays.doppler))
        return self._from_rays(self._draw_and_age(frame)[0], rays)

    def echo(self, number: int) -> ChannelSource:
        """A source of the clustered model, independent of this one but between the same arrays."""
        other = copy.copy(self)
        other.seed = int(np.random.default_rng([self.seed, Stream.ECHOES, number]).integers(2**53))
        other._responses = other._stored_rays = other._held = None
        if self._responses is not None and len(self._responses) == 1:
            other.hold = 0
        return other

    def _draw_and_age(self, frame: int) -> tuple[int, int]:
        return divmod(frame, self.hold) if self.hold else (0, frame)

    def _coupling_matrices(self, level_db: float) -> list[np.ndarray]:
        """I + c·N for each end, with N joining nearest neighbours and c of a seeded phase."""
        if not -200 <= level_db <= 0:
            raise MmgampError(f"{option('coupling_db')} is {level_db}: choose -200 to 0 dB")
        factors = np.asarray(phasors(level_db, 2, [self.seed, Stream.COUPLING]))
        return [
            np.eye(array.size) + factor * array.neighbours()
            for factor, array in zip(factors, (self.rx_array, self.tx_array), strict=True)
        ]

    def _coupled(self, matrices: np.ndarray) -> np.ndarray:
        if self._coupling is None:
            return matrices
        return self._coupling[0] @ matrices @ self._coupling[1]

    def _delay_span(self, max_delay: float | None) -> float:
        if max_delay is None:
            if self.taps:
                return (self.taps - 1) / 2
            return self.subcarriers / 8 if self.wideband and self.subcarriers else 0.0
        room = (self.taps or self.subcarriers or 1) - 1 - self.first_delay
        if not 0 <= max_delay <= room:
            raise MmgampError(
                f"max_delay is {max_delay} symbols, but this link has room for 0 to {room}: "
                "lower it, or give the link more taps or a longer cyclic prefix"
            )
        return max_delay

    def _rays(self, draw: int, generation: int = 0) -> Rays:
        if self._stored_rays:
            return self._stored(draw)
        rng = np.random.default_rng([self.seed, Stream.RAYS, draw, generation])
        shape = self.clusters, self.subpaths, self.spread_deg, self.max_delay
        rays = draw_clusters(rng, self.rx_array, self.tx_array, *shape)
        return replace(rays, delay=rays.delay + self.first_delay)

    def _stored(self, draw: int) -> Rays:
        assert self._stored_rays
        rays = self._stored_rays[draw % len(self._stored_rays)]
        rate = self.symbol_rate if self.wideband and self.symbol_rate else 0.0
        rays = replace(rays, delay=(rays.delay - rays.delay.min()) * rate + self.first_delay)
        if self.taps and self.wideband:
            self._warn_of_late_rays(rays, self.taps)
        if not self.normalise:
            return rays
        channel = self._from_rays(draw, rays)
        power = np.mean(abs(channel.H) ** 2) if channel.taps is None else _power(channel.taps)
        return rays.scaled(1 / np.sqrt(power or 1.0))

    def _warn_of_late_rays(self, rays: Rays, taps: int) -> None:
        power = abs(rays.gain) ** 2
        lost = power[rays.delay > taps - 0.5].sum() / power.sum()
        if lost > 0.01 and not self._warned_of_late_rays:
            self._warned_of_late_rays = True
            log.warning(
                "%.0f%% of the rays' power arrives after the last of %d taps and is left out: "
                "use more taps, a longer cyclic prefix or a lower sample rate",
                100 * lost,
                taps,
            )

    def _moved(self, draw: int, age: int) -> Rays:
        if self._stored_rays:
            cluster = np.arange(len(self._stored_rays[draw % len(self._stored_rays)]))
        else:
            cluster = np.repeat(np.arange(self.clusters), self.subpaths)
        seed = [self.seed, Stream.MOTION, draw]
        return self.motion.move(lambda generation: self._rays(draw, generation), cluster, age, seed)

    def _steering(self, draw: int, end: int, azimuth: np.ndarray, elevation: np.ndarray) -> Any:
        array = (self.rx_array, self.tx_array)[end]
        if array.has_geometry and self.distance and end == 1:
            # H holds the conjugate, so the wave really leaves in the opposite direction.
            return array.steering(azimuth + 180, -elevation, self.distance).conj()
        if array.has_geometry:
            return array.steering(azimuth, elevation, self.distance)
        rng = np.random.default_rng([self.seed, Stream.SIGNATURES, draw, end])
        return complex_gaussian(rng, array.size, len(azimuth))

    def _from_rays(self, draw: int, rays: Rays) -> Channel:
        arrivals = self._steering(draw, 0, rays.rx_azimuth, rays.rx_elevation)
        departures = self._steering(draw, 1, rays.tx_azimuth, rays.tx_elevation)
        if self.subcarriers and not self.taps:
            weights = rays.gain * subcarrier_weights(rays.delay, self.subcarriers)
            H = self._coupled(sum_paths(arrivals, weights, departures))
            return Channel(H, None, rays, self.rx_array, self.tx_array)
        if self.subcarriers:
            rays = replace(rays, delay=np.round(rays.delay))
        weights = rays.gain * tap_weights(rays.delay, self.taps or 1)
        return self._from_taps(sum_paths(arrivals, weights, departures), rays)

    def _from_response(self, response: np.ndarray) -> Channel:
        taps = np.zeros((self.taps or len(response), self.rx, self.tx), complex)
        first = min(self.first_delay, len(taps) - len(response))
        taps[first : first + len(response)] = response
        return self._from_taps(taps / np.sqrt(_power(taps)) if self.normalise else taps, None)

    def _from_taps(self, taps: np.ndarray, rays: Rays | None) -> Channel:
        taps = self._coupled(taps)
        if self.subcarriers:
            phases = subcarrier_weights(np.arange(len(taps)), self.subcarriers)
            H = np.tensordot(phases, taps, 1)
        else:
            H = taps.sum(axis=0)
        return Channel(H, taps, rays, self.rx_array, self.tx_array)


def _power(taps: np.ndarray) -> float:
    """Mean |H_ij|² over antennas and frequency."""
    return float(np.sum(abs(taps) ** 2) / taps[0].size)
