"""What an estimator tells its user in the log, once."""

from __future__ import annotations

import logging

from .paths.geometry import looks_uncalibrated
from .result import Solution

log = logging.getLogger(__name__)

_FRAMES_JUDGED = 16  # an array's calibration does not change, and the test costs 20 µs a frame
_ENDS = {"rx": "receive", "tx": "transmit"}


class Advice:
    """`given` holds the warnings so far, and may be shared.

    A single frame can make a sound array look uncalibrated, so it waits for `least_frames`.
    """

    def __init__(self, least_frames: int = 3, given: set[str] | None = None) -> None:
        self.given = set() if given is None else given
        self._least_frames = least_frames
        self._frames, self._uncalibrated = 0, dict.fromkeys(_ENDS, 0)

    def on_hidden_noise(self) -> None:
        self._warn(
            "these pilots cannot tell noise from diffuse scattering, so nmse allows for either: "
            "give noise_var, or send more pilots than there are transmit antennas"
        )

    def on_frame(self, solution: Solution) -> None:
        """Warn if most of the first frames call for calibration."""
        self._frames += 1
        if self._frames > _FRAMES_JUDGED:
            return
        for end, name in _ENDS.items():
            self._uncalibrated[end] += looks_uncalibrated(solution, end)
            if self._uncalibrated[end] > max(self._frames, self._least_frames) / 2:
                self._warn(
                    f"plane waves do not fit the {name} array, so its angles' deviations are wide "
                    "(H is not affected): calibrate the array, and check its description"
                )

    def _warn(self, message: str) -> None:
        if message not in self.given:
            self.given.add(message)
            log.warning(message)
