"""What a frame from few-bit converters shows about the converters and their noise."""

import numpy as np
from scipy.special import ndtri

from ..sync.detections import FrameRejected

_OFF_LEVEL = 0.1  # steps
_ENOUGH_CROSSINGS = 100


def converter_step(samples: np.ndarray, bits: int, stated: float | None) -> float:
    """The step of the mid-rise quantiser that gave `samples`, whose silent slot shows it."""
    parts = abs(np.stack([samples.real, samples.imag]))
    step = stated or 2 * float(parts.min())
    cells = parts / (step or 1) - 0.5
    if abs(cells - np.rint(cells)).max() > _OFF_LEVEL or cells.max() > 2 ** (bits - 1) - 0.5:
        raise FrameRejected(
            f"the samples are not the levels ±step/2, ±3 step/2, ... of {bits}-bit converters; "
            "correct adc_bits and adc_step, or leave them out for filtered samples"
        )
    return step


def silent_noise_var(silent: np.ndarray, step: float) -> float | None:
    """The noise variance from how often silence leaves the two inner cells, if it often does."""
    outside = np.sum(abs(silent.real) > step) + np.sum(abs(silent.imag) > step)
    if not _ENOUGH_CROSSINGS <= outside <= 2 * silent.size - _ENOUGH_CROSSINGS:
        return None
    return float(2 * (step / ndtri(outside / (4 * silent.size))) ** 2)
