"""What a frame detector reports."""

from dataclasses import dataclass, field

import numpy as np

from ..errors import MmgampError


class FrameRejected(MmgampError):
    """This frame gives no estimate, for the reason in the message. Later frames may."""


@dataclass(eq=False)
class AlignedFrame:
    """One frame with timing, carrier offset, drift and DC taken out.

    symbols         (channels, n). Their phase is that of the carrier at the middle of the pilots,
                    less one steady offset that all frames of the stream share.
    start           the input sample nearest to the first symbol
    cfo             the carrier offset, cycles per sample
    residual_cfo    the part of it still in `symbols`, cycles per symbol (few-bit converters)
    timing          the first symbol's exact time less `start`, in samples
    channel_delays  each channel's delay from then, less the whole samples of its lag
    pilot_power     the power sent per sample over all antennas: 1 in a link's frames
    impairments     what the detector measured, as `Estimate.impairments`
    number          its place in the transmitter's count, from the first frame that was detected
    """

    symbols: np.ndarray
    start: int
    cfo: float
    residual_cfo: float = 0.0
    timing: float = 0.0
    channel_delays: np.ndarray | None = None
    pilot_power: float = 1.0
    impairments: dict[str, float | np.ndarray] = field(default_factory=dict)
    number: int = 0


@dataclass
class Rejection:
    """A frame that began near sample `start` and gives no estimate."""

    start: int
    reason: str
    number: int = 0


Detection = AlignedFrame | Rejection
