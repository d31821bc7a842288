"""The array_calibration block."""

from __future__ import annotations

import numpy as np

from ..calibration.channel_gains import ENDS, Corrector, calibration_of
from ..errors import MmgampError, require_choice
from ..model.link import Link
from .support.calibrations import GivenCalibrations, load_calibrations
from .support.frames import check_format, checked_link, rx_channels, with_format
from .support.stream import FlushedBlock, Ports, StreamBlock, Tag


class array_calibration(FlushedBlock):
    """Undoes each channel's gain, phase and delay: after a receiver, or before a transmitter.

    calibration: a file from ``gr-mmgamp calibrate`` for that ``end``, "rx" or "tx".
    ports: "vector" ports, or a "separate" port for each channel, on both sides.
    """

    def __init__(
        self, link: Link, calibration: GivenCalibrations, end: str = "rx", ports: str = "vector"
    ) -> None:
        super().__init__(_Calibration(checked_link(link), calibration, end, ports))


class _Calibration(StreamBlock):
    def __init__(self, link: Link, given: GivenCalibrations, end: str, ports: str) -> None:
        channels = link.tx if require_choice("end", end, ENDS) == "tx" else rx_channels(link)
        layout = Ports.of(channels, ports)
        super().__init__("array_calibration", layout, layout)
        if end == "rx" and (link.rx_codebook is not None or link.adc_bits):
            raise MmgampError(
                "samples behind phase shifters or few-bit converters cannot be corrected: "
                "give the calibration to the channel estimator instead"
            )
        calibration = calibration_of(end, load_calibrations(given))
        if calibration is None:
            raise MmgampError(
                f"no calibration of the {end} end was given: make one with "
                f"`gr-mmgamp calibrate`, or change this block's end"
            )
        calibration.require_size(channels)
        self._end, self._corrector = end, Corrector(calibration)

    def process(self, samples: np.ndarray, tags: list[Tag]) -> int:
        late = int(self._corrector.delay)
        moved = [tag._replace(column=tag.column + late) for tag in tags]
        if self._end == "rx":
            check_format(tags, calibrated=False)
        # The gains move each channel's clipping level.
        changes = {"calibrated": self._end == "rx", "clip_level": None}
        moved = with_format(moved, self.gateway.nitems_read(0) == 0, **changes)
        self.emit(self._corrector(samples), moved)
        return samples.shape[1]

    def flush(self) -> None:
        self.emit(self._corrector.flush())
