"""Seeded channel sources: one realisation per frame, from a model or from a file."""

from __future__ import annotations

import copy
import logging
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import MmgampError, option, require_count, require_positive
from ..model.arrays import MAX_ELEMENTS, Array
from ..model.frame import Frame
from ..model.link import Link
from .fading import DEFAULT_DELAY_SPREAD, FadingModel, model_name
from .motion import Motion, Travel
from .rays import ClusteredModel, Rays
from .seeds import Stream
from .stored_channels import NOTABLE_LOSS, StoredChannels
from .synthesis import Channel, Synthesiser, coupling_matrices

log = logging.getLogger(__name__)

MAX_BINS = 8192  # taps or subcarriers; twice the largest FFT of a link


class ChannelSource:
    """`source[frame]` is that frame's `Channel`: the same for one seed, in any order of calls.

    The model is H = Σ gain a_rx a_tx^H exp(−j 2π f delay), with E|H_ij|² = 1. An end with no
    geometry gives each path an independent random signature.

    model: "clustered" is the paper's, shaped by `clusters`, `subpaths`, `spread_deg` and
        `max_delay`. The others are "rayleigh", "rician", and 3GPP's "tdl-a" to "tdl-e" and "cdl-a"
        to "cdl-e", shaped by `delay_spread` (RMS, seconds) and `k_factor_db`.
    stored: channels to use in turn instead of the model, scaled to unit mean power unless
        `normalise` is false. Its rays serve when the link is wideband, the paths move, or the
        file has no matrices of this size.
    symbol_rate, frequency, frame_period: in Hz and seconds, for what is given in those units.
    taps: the length of the impulse response. The earliest delay is a quarter of the way in.
    subcarriers: give H per subcarrier. With `taps` as well, delays are rounded to whole symbols,
        so that they fit a cyclic prefix with no interference between OFDM symbols.
    max_delay: the span of the paper's delays in symbols; by default half the taps, or an eighth
        of the subcarriers.
    speed: of the receiver in m/s. It sets the motion's Doppler, which then acts within frames too.
    hold: frames for which a realisation lasts, 0 for ever; by default 1, or 0 if it moves.
    distance: the near field. Wavefronts are spheres, centred so many wavelengths from each array.
    coupling_db: what each antenna picks up from its nearest neighbours, at both ends.
    squint: let the steering vectors change across the band, as they do on a wide array.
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
        model: str = "clustered",
        delay_spread: float | None = None,
        k_factor_db: float | None = None,
        speed: float | None = None,
        frequency: float | None = None,
        frame_period: float | None = None,
        squint: bool = False,
    ) -> None:
        self.rx = require_count("rx", rx, 1, MAX_ELEMENTS)
        self.tx = require_count("tx", tx, 1, MAX_ELEMENTS)
        arrays = Array.parse(rx_array, rx, frequency), Array.parse(tx_array, tx, frequency)
        self.rx_array, self.tx_array = arrays
        self.seed = require_count("seed", seed, 0, 2**53)
        self.taps = require_count("taps", taps, 1, MAX_BINS) if taps else None
        self.subcarriers = (
            require_count("subcarriers", subcarriers, 1, MAX_BINS) if subcarriers else None
        )
        self.wideband = (self.taps or self.subcarriers or 1) > 1
        self.first_delay = (self.taps - 1) // 4 if self.taps else 0
        self.max_delay = self._delay_span(max_delay)
        self.motion = Motion() if motion is None else motion
        if speed is not None:
            self.motion = self.motion.at_speed(speed, frequency, frame_period)
        self._travel = Travel(self.motion.doppler)
        renewed = int(not self.motion and speed is None)
        self.hold = require_count("hold", renewed if hold is None else hold, 0, 2**53)
        self.normalise, self.symbol_rate = normalise, symbol_rate
        self._synthesiser = Synthesiser(
            *arrays,
            self.taps,
            self.subcarriers,
            None if distance is None else require_positive("distance", distance),
            coupling_matrices(arrays, coupling_db, [self.seed, Stream.COUPLING]),
            self._relative_bandwidth(frequency) if squint else 0.0,
        )
        self.clusters, self.subpaths, self.spread_deg = clusters, subpaths, spread_deg
        self._model = self._make_model(model_name(model), delay_spread, k_factor_db, bool(stored))
        self._stored = stored and stored.suited_to(self._synthesiser, self.motion, symbol_rate)
        self._held: tuple[int, Channel] | None = None
        self._drawn: dict[tuple[int, int], Rays] = {}
        self._warned_of_late_rays = False

    @classmethod
    def for_link(cls, link: Link, **options: Any) -> ChannelSource:
        """A source with the link's sizes, arrays, band and timing; `options` are the rest."""
        if link.rx is None:
            raise MmgampError("the link does not say how many antennas receive: set its rx")
        rate = link.sample_rate / link.sps if link.sample_rate else None
        settings: dict[str, Any] = {
            "rx_array": link.rx_array,
            "tx_array": link.tx_array,
            "taps": (link.cyclic_prefix or 0) + 1 if link.subcarriers else link.taps,
            "subcarriers": link.subcarriers,
            "symbol_rate": rate,
            "frequency": link.frequency,
            "frame_period": Frame(link).length / rate if rate and options.get("speed") else None,
        }
        return cls(link.rx, link.tx, **(settings | options))

    def __getitem__(self, frame: int) -> Channel:
        draw, moves = self._draw_and_age(frame)[0], self.motion or self._travel
        key = frame if moves else -1 - draw
        if self._held is None or self._held[0] != key:
            if self._stored and self._stored.responses is not None:
                response = self._stored.response(draw, self.taps, self.first_delay, self.normalise)
                channel = self._synthesiser.from_taps(*response)
            else:
                channel = self._from_rays(draw, self._moved(frame) if moves else self._rays(draw))
            self._held = key, channel
        return self._held[1]

    @property
    def doppler_within_frame(self) -> float:
        """The largest Doppler shift that acts within a frame, in cycles per frame."""
        return self._travel.doppler() if self.motion.continuous else 0.0

    def check_doppler(self, doppler: float) -> None:
        """Refuse what `set_doppler` would refuse."""
        if Motion(doppler) and self._stored:
            self._stored.require_rays()

    def set_doppler(self, doppler: float, frame: int) -> None:
        """Change the largest Doppler shift from `frame` on. Every path keeps its phase."""
        self.check_doppler(doppler)
        self._travel.change(doppler, frame)

    def at(self, frame: int, offset: float) -> Channel:
        """The frame's channel `offset` frames later, if it moves within a frame."""
        channel = self[frame]
        if not (self.doppler_within_frame and offset and channel.rays):
            return channel
        rays = channel.rays.scaled(np.exp(2j * np.pi * offset * channel.rays.doppler))
        return self._from_rays(self._draw_and_age(frame)[0], rays)

    def echo(self, number: int) -> ChannelSource:
        """A source of the model, independent of this one but between the same arrays."""
        other = copy.copy(self)
        other.seed = int(np.random.default_rng([self.seed, Stream.ECHOES, number]).integers(2**53))
        other._stored, other._held, other._drawn = None, None, {}
        if self._stored and self._stored.responses is not None and len(self._stored.responses) == 1:
            other.hold = 0
        return other

    def _make_model(
        self, name: str, delay_spread: float | None, k_factor_db: float | None, stored: bool
    ) -> ClusteredModel | FadingModel:
        arrays = self.rx_array, self.tx_array
        if name == "clustered":
            for key, value in (("delay_spread", delay_spread), ("k_factor_db", k_factor_db)):
                if value is not None:
                    raise MmgampError(f"{option(key)} needs a {option('model')} such as tdl-d")
            shape = self.clusters, self.subpaths, self.spread_deg, self.max_delay
            return ClusteredModel(arrays, *shape)
        if stored:
            raise MmgampError(f"the channel is already given: leave {option('model')} out")
        if self.motion.lifetime:
            raise MmgampError(f"the clusters of {name} cannot be reborn: set lifetime to 0")
        may_move = bool(self.motion) or self.hold != 1
        return FadingModel(name, arrays, self._in_symbols(delay_spread), k_factor_db, may_move)

    def _in_symbols(self, delay_spread: float | None) -> float:
        if delay_spread == 0 or (delay_spread is None and not self.wideband):
            return 0.0
        seconds = DEFAULT_DELAY_SPREAD if delay_spread is None else delay_spread
        if not 0 < seconds < 1:
            raise MmgampError(
                f"{option('delay_spread')} is {seconds}: give seconds, such as 100e-9"
            )
        return seconds * self._bandwidth("delay_spread")

    def _relative_bandwidth(self, frequency: float | None) -> float:
        bandwidth = self._bandwidth("squint")
        if not frequency or not frequency > bandwidth / 2:
            raise MmgampError(
                f"{option('squint')} needs the carrier's {option('frequency')} in Hz, above half "
                "the bandwidth"
            )
        return bandwidth / frequency

    def _bandwidth(self, needed_by: str) -> float:
        if not self.wideband:
            raise MmgampError(
                f"{option(needed_by)} needs a wide band: give the link taps or subcarriers"
            )
        if not self.symbol_rate:
            raise MmgampError(
                f"the model's {option(needed_by)} needs the bandwidth: give the sample rate"
            )
        return require_positive("symbol_rate", self.symbol_rate)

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

    def _draw_and_age(self, frame: int) -> tuple[int, int]:
        return divmod(frame, self.hold) if self.hold else (0, frame)

    def _rays(self, draw: int, generation: int = 0) -> Rays:
        if (draw, generation) not in self._drawn:
            self._drawn = dict(list(self._drawn.items())[-1:])  # two generations live at a time
            self._drawn[draw, generation] = self._new_rays(draw, generation)
        return self._drawn[draw, generation]

    def _new_rays(self, draw: int, generation: int) -> Rays:
        if self._stored:
            rays = self._stored.rays_in_symbols(draw, self.symbol_rate if self.wideband else None)
        else:
            rays = self._model.draw(
                np.random.default_rng([self.seed, Stream.RAYS, draw, generation])
            )
        rays = replace(rays, delay=rays.delay + self.first_delay)
        if self.taps and self.wideband:
            self._warn_of_late_rays(rays, self.taps)
        if self._stored and self.normalise:
            return rays.scaled(1 / np.sqrt(self._from_rays(draw, rays).power or 1.0))
        return rays

    def _warn_of_late_rays(self, rays: Rays, taps: int) -> None:
        power = abs(rays.gain) ** 2
        lost = power[rays.delay > taps - 0.5].sum() / power.sum()
        if lost > NOTABLE_LOSS and not self._warned_of_late_rays:
            self._warned_of_late_rays = True
            log.warning(
                "%.0f%% of the rays' power arrives after the last of %d taps and is left out: "
                "use more taps, a longer cyclic prefix or a lower sample rate",
                100 * lost,
                taps,
            )

    def _moved(self, frame: int) -> Rays:
        draw, age = self._draw_and_age(frame)
        return self.motion.move(
            lambda generation: self._rays(draw, generation),
            age,
            self._travel.wavelengths(frame) - self._travel.wavelengths(frame - age),
            self._travel.doppler(frame),
            [self.seed, Stream.MOTION, draw],
        )

    def _from_rays(self, draw: int, rays: Rays) -> Channel:
        return self._synthesiser.from_rays(rays, [self.seed, Stream.SIGNATURES, draw])
