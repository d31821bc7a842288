"""The gain, phase and delay of each channel at one end of a link."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..errors import MmgampError, require_choice

ENDS = ("rx", "tx")
MAX_DELAY = 256.0  # samples


@dataclass(frozen=True, eq=False)
class Calibration:
    """Channel n multiplies its signal by gains[n] and delays it by delays[n] samples."""

    end: str
    gains: np.ndarray
    delays: np.ndarray

    def __post_init__(self) -> None:
        require_choice("end", self.end, ENDS)
        gains, delays = np.array(self.gains, complex), np.array(self.delays, float)
        if gains.ndim != 1 or gains.size == 0 or gains.shape != delays.shape:
            raise MmgampError("a calibration needs one gain and one delay for every channel")
        if not (np.isfinite(gains).all() and gains.all() and np.all(abs(delays) <= MAX_DELAY)):
            raise MmgampError(
                "a calibration needs finite gains other than zero, and delays within "
                f"{MAX_DELAY:.0f} samples; measure it again with `gr-mmgamp calibrate`"
            )
        object.__setattr__(self, "gains", gains)
        object.__setattr__(self, "delays", delays)

    def require_size(self, antennas: int) -> None:
        if len(self.gains) != antennas:
            raise MmgampError(
                f"the {self.end} calibration has {len(self.gains)} channels but that end has "
                f"{antennas} antennas; use the calibration of this array"
            )


Calibrations = Calibration | Iterable[Calibration] | None


def calibration_of(end: str, calibrations: Calibrations) -> Calibration | None:
    """The one calibration among `calibrations` that belongs to `end`, if any."""
    given = [calibrations] if isinstance(calibrations, Calibration) else calibrations or []
    matching = [calibration for calibration in given if calibration.end == end]
    if len(matching) > 1:
        raise MmgampError(f"{len(matching)} calibrations are for the {end} end; give only one")
    return matching[0] if matching else None
