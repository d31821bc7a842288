"""Calibrations as blocks take them: objects or files, one or several."""

from __future__ import annotations

import os
from collections.abc import Sequence

from ...calibration.channel_gains import Calibration
from ...files.calibration_file import load_calibration

OneCalibration = Calibration | str | os.PathLike
GivenCalibrations = OneCalibration | Sequence[OneCalibration] | None


def load_calibrations(given: GivenCalibrations) -> list[Calibration]:
    """The calibrations named by ``given``; an empty path names none."""
    several = [given] if isinstance(given, Calibration | str | os.PathLike) else given or []
    return [
        item if isinstance(item, Calibration) else load_calibration(item)
        for item in several
        if item
    ]
