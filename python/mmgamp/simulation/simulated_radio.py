"""Everything between a transmitter's symbols and a receiver's samples."""

from dataclasses import replace

import numpy as np

from ..errors import MmgampError
from ..model.frame import Frame
from ..model.link import Link
from ..model.quantiser import Quantiser, best_step
from .air import SampleRateAir, SymbolRateAir
from .channels import Channel, ChannelSource
from .distortion import clipped, compressed
from .impairments import FrontEnd, Impairments, per_channel
from .interference import interferers
from .propagation import Noise


class SimulatedRadio:
    """Channel, receive beams, pulse, impairments, noise and converters, on a stream of frames.

    The output does not depend on how the stream is cut. `snr_db` is per antenna and symbol, and
    may be set between calls. Without `shaped` there is one sample a symbol, and none is held
    back unless the impairments include a delay or clock drift. A hybrid receiver's
    `channel_gains` may be given per antenna instead of per chain.
    """

    def __init__(
        self,
        link: Link,
        source: ChannelSource,
        snr_db: float = 10.0,
        impairments: Impairments | None = None,
        shaped: bool = True,
    ) -> None:
        faults = self._faults = impairments or Impairments()
        self._link = link if shaped else replace(link, sps=1)
        self.frame, self.source = Frame(link), source
        self.channels = link.rx_channels or source.rx
        self._rms = 1 / np.sqrt(self._link.sps)  # the pulse has unit energy
        gains = None
        if link.rx_codebook is not None and len(faults.channel_gains) == link.rx:
            gains, faults = (
                np.array(faults.channel_gains)[:, None],
                replace(faults, channel_gains=()),
            )
        air = self._link, self.frame, source, gains
        self._air = SampleRateAir(*air, faults) if faults.before_channel else SymbolRateAir(*air)
        self._interferers = [
            (self._through_beams(signature[:, None] * (1 if gains is None else gains)), waveform)
            for signature, waveform in interferers(faults, source.rx_array, self._rms, source.seed)
        ]
        self._front_end = FrontEnd(
            replace(faults, clip=None, delay=faults.delay - self._air.early),
            self.channels,
            source.seed,
            self._interference if self._interferers else None,
        )
        excess_db = per_channel("rx_noise_db", faults.rx_noise_db, self.channels, 0.0)
        self._noise = Noise(snr_db, source.seed, excess_db)
        self._position = 0

    @property
    def snr_db(self) -> float:
        return self._noise.snr_db

    @snr_db.setter
    def snr_db(self, snr_db: float) -> None:
        self._noise.snr_db = snr_db

    @property
    def noise_var(self) -> float:
        return self._noise.noise_var

    def process(self, symbols: np.ndarray) -> tuple[np.ndarray, list[tuple[int, int, Channel]]]:
        """Samples (channels, m) for symbols (tx, n), and the frames that begin in those symbols.

        Each frame is (its first sample in the whole output, its number, its channel). That
        sample may come out only in a later call.
        """
        if symbols.ndim != 2 or len(symbols) != self._link.tx:
            raise MmgampError(
                f"the symbols have shape {symbols.shape}: give ({self._link.tx}, symbols)"
            )
        length, first = self.frame.length, self._position
        self._position += symbols.shape[1]
        numbers = range(-(-first // length), -(-self._position // length))
        starts = [(self._arrival(n * length), n, self._air.channel(n)) for n in numbers]
        return self._convert(self._front_end(self._air(symbols))), starts

    def set_payload_beams(self, frame: int, weights: np.ndarray) -> None:
        """Have a phased array receive that frame's payload through `weights` (rx, rx_chains)."""
        beams = self._air.payload_beams
        passed = (self._position - self._air.delay) // self.frame.length - 1
        for number in [number for number in beams if number < passed]:
            del beams[number]
        beams[frame] = np.reshape(weights, (-1, self.channels))

    def flush(self) -> np.ndarray:
        """The samples still held back."""
        tail = self._front_end(self._air.flush())
        return self._convert(np.hstack([tail, self._front_end.flush()]))

    def _arrival(self, symbol: int) -> int:
        return self._front_end.arrival(symbol * self._link.sps + self._air.delay)

    def _through_beams(self, signature: np.ndarray) -> np.ndarray:
        """(channels, symbols of a cycle) behind a phased array; otherwise the one column."""
        if self.frame.combiner is None:
            return signature
        symbols = self.frame.length * self._link.cycle
        return self.frame.combine(np.broadcast_to(signature, (len(signature), symbols)))

    def _interference(self, index: np.ndarray) -> np.ndarray:
        sent = index * (1 + 1e-6 * self._faults.clock_ppm) - self._faults.delay
        symbol = np.round((sent - self._air.delay + self._air.early) / self._link.sps).astype(int)
        heard = [
            gains[:, symbol % gains.shape[1]] * waveform(index)
            for gains, waveform in self._interferers
        ]
        return np.sum(heard, axis=0)

    def _convert(self, samples: np.ndarray) -> np.ndarray:
        samples = compressed(self._noise(samples), self._rms, self._faults.rx_backoff_db)
        samples = clipped(samples, self._faults.clip)
        if not (bits := self._link.adc_bits):
            return samples
        return Quantiser(bits, self._link.adc_step or best_step(bits, 1 + self.noise_var))(samples)
