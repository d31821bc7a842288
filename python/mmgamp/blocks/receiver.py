"""The receiver block."""

from __future__ import annotations

from ..errors import require_choice
from ..model.link import Link
from .channel_estimator import channel_estimator
from .frame_sync import frame_sync
from .support.base import HierBlock
from .support.calibrations import GivenCalibrations, load_calibrations
from .support.frames import rx_channels
from .support.stream import STREAM_KINDS, Ports


class receiver(HierBlock):
    """A channel_estimator, behind a frame_sync unless the frames are aligned already.

    input: a vector of aligned, tagged "symbols" from the channel emulator, a vector of
        "samples", or samples on one port for each channel of a "radio".
    The other arguments are those of channel_estimator.
    """

    def __init__(
        self,
        link: Link,
        method: str = "auto",
        input: str = "symbols",
        track: bool = False,
        workers: int = 1,
        live: bool = False,
        calibration: GivenCalibrations = None,
    ) -> None:
        source = Ports(rx_channels(link), require_choice("input", input, STREAM_KINDS) == "radio")
        super().__init__("receiver", source.signature(), Ports(0).signature())
        calibrations = load_calibrations(calibration)
        self.estimator = channel_estimator(
            link, method, track, workers, live, calibration=calibrations
        )
        self.forward("csi", self.estimator)
        if input == "symbols":
            self.forward("rejected", self.estimator)
            self.connect(self, self.estimator)
            return
        sync = frame_sync(link, "separate" if source.separate else "vector", calibrations, live)
        for index in range(source.count):
            self.connect((self, index), (sync, index))
        self.connect(sync, self.estimator)
        self.forward("rejected", self.estimator, sync)

    def set_method(self, method: str) -> None:
        """Use another method from the next frame on."""
        self.estimator.set_method(method)
