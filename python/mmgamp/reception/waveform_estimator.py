"""From the occurrences of any known waveform to channel estimates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..calibration.channel_gains import Calibrations, calibration_of
from ..sync.detections import AlignedFrame
from .estimation import Estimation, Outcome, as_sent
from .inspection import Inspection
from .signal_space import waveform_space


class WaveformEstimator:
    """As FrameEstimator, for what a WaveformSearch finds. `options` go to the Estimator."""

    def __init__(
        self, waveform: np.ndarray, rx: int, calibration: Calibrations = None, **options: Any
    ) -> None:
        self._gains = np.ones((rx, 1))
        if receive := calibration_of("rx", calibration):
            receive.require_size(rx)
            self._gains = receive.gains[:, None]
        self._pilots = as_sent(waveform, calibration, 1)
        self._estimation = Estimation(self._pilots, None, rx, **options)
        self._inspection = Inspection(waveform_space(waveform, options.get("taps") or 1))

    def from_frames(self, frames: Sequence[AlignedFrame]) -> list[Outcome]:
        if not frames:
            return []
        Ys = (np.array([frame.symbols for frame in frames]) / self._gains).astype(np.complex64)
        findings = self._inspection(Ys, [frame.cfo for frame in frames])
        return self._estimation(Ys, findings, frames, self._pilots, None)
