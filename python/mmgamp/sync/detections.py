"""What a search through a stream of samples reports."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class AlignedFrame:
    """One frame with timing, carrier offset, drift and DC taken out.

    symbols         (channels, length), with the carrier's phase at the middle of the pilots
    start           the input sample nearest to the first symbol
    cfo             the carrier offset, cycles per sample
    residual_cfo    the part of it still in `symbols`, cycles per symbol (few-bit converters)
    timing          the first symbol's exact time less `start`, in samples
    channel_delays  each channel's delay from then, less a calibration's whole samples
    pilot_power     the power sent per sample over all antennas: 1 in a link's frames
    """

    symbols: np.ndarray
    start: int
    cfo: float
    residual_cfo: float = 0.0
    timing: float = 0.0
    channel_delays: np.ndarray | None = None
    pilot_power: float = 1.0


@dataclass(frozen=True)
class Rejection:
    """A frame that began near sample `start` and gives no estimate."""

    start: int
    reason: str


Sighting = AlignedFrame | Rejection
