"""The pulse_shaper block."""

from __future__ import annotations

import numpy as np

from ..errors import MmgampError, require_positive
from ..model.link import Link
from ..model.pulse import PulseShaper, dac_gain, largest_sample
from .support.frames import check_format, checked_link, with_format
from .support.stream import FlushedBlock, Ports, StreamBlock, Tag


class pulse_shaper(FlushedBlock):
    """Turns symbols into ``link.sps`` samples each, at a level that a DAC can send.

    ports: one "vector" output, or a "separate" port for each antenna, as a USRP sink has.
    peak: the largest magnitude of a sample; a DAC's full scale is 1.
    A link with a tx_codebook has one channel, its RF chain.
    """

    def __init__(self, link: Link, ports: str = "vector", peak: float = 0.7) -> None:
        super().__init__(_PulseShaper(link, ports, peak))


class _PulseShaper(StreamBlock):
    def __init__(self, link: Link, ports: str, peak: float) -> None:
        self._domain = "antenna" if checked_link(link).tx_codebook is None else "chain"
        channels = link.tx if self._domain == "antenna" else 1
        super().__init__("pulse_shaper", Ports(channels), Ports.of(channels, ports))
        if require_positive("peak", peak) > 1:
            raise MmgampError(f"peak is {peak}, beyond a DAC's full scale: give at most 1")
        self._sps = link.sps
        one_chain = self._domain == "chain"
        gain = peak / largest_sample(link, one_chain) if one_chain else dac_gain(link, peak)
        self._shaper = PulseShaper(link, gain, channels)

    def process(self, samples: np.ndarray, tags: list[Tag]) -> int:
        check_format(tags, domain=self._domain, sps=1)
        late = int(self._shaper.delay)
        moved = [tag._replace(column=tag.column * self._sps + late) for tag in tags]
        first = self.gateway.nitems_read(0) == 0
        self.emit(self._shaper(samples), with_format(moved, first, sps=self._sps))
        return samples.shape[1]

    def flush(self) -> None:
        self.emit(self._shaper.flush())
