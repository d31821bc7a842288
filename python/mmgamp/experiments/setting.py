"""One point of a study, and the seeded soundings drawn from it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import MmgampError, require_count
from ..estimators.estimator import Estimator
from ..estimators.tracking.tracker import Tracker
from ..model.codebooks import make_codebook
from ..model.link import MAX_BEAMS, MAX_PHASE_BITS, MAX_SUBCARRIERS
from ..model.pilots import MAX_PILOTS, cycle_pilots, make_pilots
from ..model.quantiser import Quantiser, best_step
from ..simulation.channels import Channel, ChannelSource
from ..simulation.motion import Motion
from ..simulation.propagation import noise_variance
from ..simulation.rays import complex_gaussian
from ..simulation.stored_channels import StoredChannels

MAX_FRAMES = 2**16  # of a trial, and of its horizon
MAX_SNR_DB = 100  # in either direction; single precision has a range of about 140 dB

_SOUNDING_STREAM = 8  # labels the generator of pilots and noise
_OPTIONAL_COUNTS = {
    "rx_beams": MAX_BEAMS,
    "phase_bits": MAX_PHASE_BITS,
    "subcarriers": MAX_SUBCARRIERS,
    "frames": MAX_FRAMES,
}


@dataclass(frozen=True)
class Sounding:
    """What one trial sends and receives. `options` are the estimator's; `channel` is the truth."""

    channel: Channel
    S: np.ndarray
    Y: np.ndarray
    noise_var: float
    options: dict[str, Any]

    def estimator(self, method: str = "auto") -> Estimator:
        return Estimator(self.S, self.channel.rx_array.size, method, **self.options)

    def tracker(self) -> Tracker:
        return Tracker(self.channel.rx_array.size, len(self.S), **self.options)


@dataclass(frozen=True)
class Setting:
    """Y = W^H H S + N with perfect timing and carrier.

    Each trial has its own channel, pilots and noise. Trial n has the same channel at every SNR
    and pilot count, so that curves are smooth and can be compared trial by trial.

    rx_beams: both ends are phased arrays with random codebooks of `phase_bits`; the transmitter
        sweeps `num_pilots` beams for each of the receiver's `rx_beams`.
    adc_bits: converters with the step of least distortion for the received power.
    subcarriers: OFDM, with `num_pilots` symbols on every subcarrier. `sample_rate` in Hz is the
        bandwidth, which scales delays given in seconds.
    learn_noise: the estimators are not told the noise variance, which a silent slot would give.
    frames: a study of motion. A trial is so many frames with new pilots in each, through paths
        with up to `doppler` cycles per frame. What is known after the last frame is scored on
        the channel `horizon` frames later.
    model ... frequency: as ChannelSource takes them, with None for its default.
    """

    rx: int = 64
    tx: int = 64
    num_pilots: int = 64
    snr_db: float = 10.0
    seed: int = 0
    pilots: str = "tight"
    rx_array: str = "ula"
    tx_array: str = "ula"
    clusters: int = 4
    subpaths: int = 10
    spread_deg: float = 3.5
    rx_beams: int | None = None
    phase_bits: int | None = None
    adc_bits: int | None = None
    subcarriers: int | None = None
    sample_rate: float | None = None
    learn_noise: bool = False
    frames: int | None = None
    doppler: float = 0.0
    horizon: int = 0
    model: str | None = None
    delay_spread: float | None = None
    k_factor_db: float | None = None
    squint: bool | None = None
    frequency: float | None = None

    def __post_init__(self) -> None:
        if self.phase_bits is not None and self.rx_beams is None:
            raise MmgampError("phase_bits needs rx_beams: set it, or leave phase_bits out")
        for name, high in _OPTIONAL_COUNTS.items():
            if getattr(self, name) is not None:
                require_count(name, getattr(self, name), 1, high)
        require_count("horizon", self.horizon, 0, MAX_FRAMES if self.frames else 0)
        Motion(self.doppler)
        if not abs(self.snr_db) <= MAX_SNR_DB:
            raise MmgampError(f"the SNR is {self.snr_db} dB: choose one within ±{MAX_SNR_DB}")
        if self.sample_rate is not None and not 0 < self.sample_rate < np.inf:
            raise MmgampError(f"sample_rate is {self.sample_rate}: give the bandwidth in Hz")

    def source(self, stored: StoredChannels | None = None) -> ChannelSource:
        return ChannelSource(
            self.rx,
            self.tx,
            seed=self.seed,
            rx_array=self.rx_array,
            tx_array=self.tx_array,
            clusters=self.clusters,
            subpaths=self.subpaths,
            spread_deg=self.spread_deg,
            stored=stored,
            subcarriers=self.subcarriers,
            symbol_rate=self.sample_rate,
            hold=self._frames_per_draw,
            motion=Motion(self.doppler),
            model=self.model or "clustered",
            delay_spread=self.delay_spread,
            k_factor_db=self.k_factor_db,
            squint=bool(self.squint),
            frequency=self.frequency,
        )

    def sound(self, trial: int, stored: StoredChannels | None = None) -> Sounding:
        """The trial's first frame."""
        return next(self.soundings(trial, stored))

    def soundings(self, trial: int, stored: StoredChannels | None = None) -> Iterator[Sounding]:
        """Each frame of the trial. The converters keep the step that suits the first."""
        source = self.source(stored)
        rng = np.random.default_rng([self.seed, _SOUNDING_STREAM, trial])
        pilot_seed, noise_var = int(rng.integers(2**53)), noise_variance(self.snr_db)
        options: dict[str, Any] = {
            "rx_array": source.rx_array,
            "tx_array": source.tx_array,
            "subcarriers": self.subcarriers,
        }
        for frame in range(self.frames or 1):
            channel = source[trial * self._frames_per_draw + frame]
            S, W = self._beams(channel, pilot_seed, frame)
            Y = channel.H @ S if W is None else W.conj().T @ channel.H @ S
            Y += np.sqrt(noise_var) * complex_gaussian(rng, *Y.shape)
            if self.adc_bits is not None:
                options.setdefault(
                    "adc_step", best_step(self.adc_bits, float(np.mean(abs(Y) ** 2)))
                )
                Y = Quantiser(self.adc_bits, options["adc_step"])(Y)
            yield Sounding(
                channel, S, Y, noise_var, options | {"combiner": W, "adc_bits": self.adc_bits}
            )

    def channel_ahead(self, trial: int, horizon: int, stored: StoredChannels | None) -> np.ndarray:
        """The true H, `horizon` frames after the trial's last."""
        last = trial * self._frames_per_draw + (self.frames or 1) - 1
        return self.source(stored)[last + horizon].H

    @property
    def _frames_per_draw(self) -> int:
        return 2 * MAX_FRAMES if self.frames else 1

    def _beams(
        self, channel: Channel, seed: int, frame: int
    ) -> tuple[np.ndarray, np.ndarray | None]:
        shape = (
            self.pilots,
            self.tx,
            require_count("num_pilots", self.num_pilots, 1, MAX_PILOTS),
            seed,
        )
        S = cycle_pilots(*shape, frame) if self.frames else make_pilots(*shape)
        if self.rx_beams is None:
            return S, None
        bits = self.phase_bits
        return (
            make_codebook("random", channel.tx_array, self.num_pilots, bits, seed, "tx", frame),
            make_codebook("random", channel.rx_array, self.rx_beams, bits, seed, "rx", frame),
        )
