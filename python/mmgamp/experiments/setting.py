"""One point of a study, and the seeded soundings drawn from it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import MmgampError, require_count
from ..estimators.estimator import Estimator
from ..model.codebooks import make_codebook
from ..model.pilots import make_pilots
from ..model.quantiser import Quantiser, best_step
from ..simulation.channels import Channel, ChannelSource
from ..simulation.propagation import noise_variance
from ..simulation.rays import complex_gaussian
from ..simulation.stored_channels import StoredChannels

_SOUNDING_STREAM = 8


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


@dataclass(frozen=True)
class Setting:
    """Y = W^H H S + N with perfect timing and carrier.

    Each trial has its own channel, pilots and noise. Trial n has the same channel at every SNR
    and pilot count, so that curves are smooth and can be compared trial by trial.

    rx_beams: both ends are phased arrays with random codebooks of `phase_bits`; the transmitter
        sweeps `num_pilots` beams for each of the receiver's `rx_beams`.
    adc_bits: converters with the step of least distortion for the received power.
    subcarriers: OFDM, with `num_pilots` symbols on every subcarrier. `sample_rate` in Hz is the
        bandwidth, which only stored rays need.
    learn_noise: the estimators are not told the noise variance, which a silent slot would give.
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

    def __post_init__(self) -> None:
        if self.phase_bits is not None and self.rx_beams is None:
            raise MmgampError("phase_bits needs rx_beams: set it, or leave phase_bits out")
        for name, high in (("rx_beams", 4096), ("phase_bits", 16), ("subcarriers", 4096)):
            if getattr(self, name) is not None:
                require_count(name, getattr(self, name), 1, high)
        if not -100 <= self.snr_db <= 100:
            raise MmgampError(f"the SNR is {self.snr_db} dB: choose from -100 to 100")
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
        )

    def sound(self, trial: int, stored: StoredChannels | None = None) -> Sounding:
        channel = self.source(stored)[trial]
        rng = np.random.default_rng([self.seed, _SOUNDING_STREAM, trial])
        S, W = self._beams(channel, int(rng.integers(2**53)))
        noise_var = noise_variance(self.snr_db)
        Y = channel.H @ S if W is None else W.conj().T @ channel.H @ S
        Y += np.sqrt(noise_var) * complex_gaussian(rng, *Y.shape)
        options: dict[str, Any] = {
            "rx_array": channel.rx_array,
            "tx_array": channel.tx_array,
            "combiner": W,
            "subcarriers": self.subcarriers,
        }
        if self.adc_bits is not None:
            step = best_step(self.adc_bits, float(np.mean(abs(Y) ** 2)))
            Y = Quantiser(self.adc_bits, step)(Y)
            options |= {"adc_bits": self.adc_bits, "adc_step": step}
        return Sounding(channel, S, Y, noise_var, options)

    def _beams(self, channel: Channel, seed: int) -> tuple[np.ndarray, np.ndarray | None]:
        S = make_pilots(self.pilots, self.tx, self.num_pilots, seed)
        if self.rx_beams is None:
            return S, None
        return (
            make_codebook("random", channel.tx_array, self.num_pilots, self.phase_bits, seed, "tx"),
            make_codebook("random", channel.rx_array, self.rx_beams, self.phase_bits, seed, "rx"),
        )
