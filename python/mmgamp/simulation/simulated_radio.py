"""Everything between a transmitter's symbols and a receiver's samples."""

from dataclasses import replace

import numpy as np

from ..model.frame import Frame
from ..model.link import Link
from ..model.pulse import PulseShaper
from ..model.quantiser import Quantiser, best_step
from .channels import Channel, ChannelSource
from .impairments import FrontEnd, Impairments, clipped
from .propagation import Noise, Propagation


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
        impairments = impairments or Impairments()
        self._link = link if shaped else replace(link, sps=1)
        self.frame = Frame(link)
        self.channels = link.rx_channels or source.rx
        self._propagation = Propagation(source, self.frame.length, np.inf)
        self._shaper = PulseShaper(self._link, channels=self.channels)
        self._antenna_gains: np.ndarray | None = None
        if link.rx_codebook is not None and len(impairments.channel_gains) == link.rx:
            self._antenna_gains = np.array(impairments.channel_gains)[:, None]
            impairments = replace(impairments, channel_gains=())
        self._front_end = FrontEnd(replace(impairments, clip=None), self.channels)
        self._noise = Noise(snr_db, source.seed)
        self._clip = impairments.clip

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
        position = self._propagation.position
        arrived, frames = self._propagation.process(symbols)
        if self._antenna_gains is not None:
            arrived = (arrived * self._antenna_gains).astype(np.complex64)
        samples = self._shaper(self.frame.combine(arrived, position))
        starts = [
            (self._arrival(position + index), number, channel) for index, number, channel in frames
        ]
        return self._convert(self._front_end(samples)), starts

    def flush(self) -> np.ndarray:
        """The samples still held back."""
        tail = self._front_end(self._shaper.flush())
        return self._convert(np.hstack([tail, self._front_end.flush()]))

    def _arrival(self, symbol: int) -> int:
        return self._front_end.arrival(symbol * self._link.sps + self._shaper.delay)

    def _convert(self, samples: np.ndarray) -> np.ndarray:
        samples = clipped(self._noise(samples), self._clip)
        if not (bits := self._link.adc_bits):
            return samples
        return Quantiser(bits, self._link.adc_step or best_step(bits, 1 + self.noise_var))(samples)
