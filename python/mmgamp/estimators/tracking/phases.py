"""Whether the phases given to the frames belong to the radios, or to the channel."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_FEWEST_FRAMES = 4
_STEADY = 0.3  # rad² about a line, within which phases still show their rate


@dataclass(frozen=True)
class PhaseTrend:
    """The line 2π·rate·t + offset through the phases; `rate` is None if they follow none.

    rough: they jump from frame to frame by more than their errors, as only oscillators make them.
    curved: they are smooth, but leave the line.
    """

    rate: float | None
    offset: float
    rough: bool
    curved: bool

    @classmethod
    def of(
        cls, gains: np.ndarray, times: np.ndarray, step: float, precisions: np.ndarray
    ) -> PhaseTrend:
        if len(times) < _FEWEST_FRAMES:
            return cls(None, 0.0, True, False)
        phasors, rates = gains / abs(gains), np.fft.fftfreq(16 * len(times), step)
        sums = np.exp(-2j * np.pi * np.outer(rates, times)) @ phasors
        best = int(abs(sums).argmax())
        errors = np.angle(phasors * np.exp(-2j * np.pi * rates[best] * times) / sums[best])
        slope, offset = np.polyfit(times, errors, 1, w=np.sqrt(precisions))
        errors -= slope * times + offset
        rough = bool(_roughness(errors, times, precisions) > 2 + 6 / np.sqrt(len(times)))
        if rough and np.average(errors**2, weights=precisions) > _STEADY:
            return cls(None, 0.0, True, False)
        curved = not rough and bool(np.mean(precisions * errors**2) > 4)
        return cls(rates[best] + slope / (2 * np.pi), np.angle(sums[best]) + offset, rough, curved)


def _roughness(phases: np.ndarray, times: np.ndarray, precisions: np.ndarray) -> float:
    """The mean χ² of each phase against the line through its two neighbours."""
    late = (times[1:-1] - times[:-2]) / (times[2:] - times[:-2])
    misses = phases[1:-1] - (1 - late) * phases[:-2] - late * phases[2:]
    variances = 1 / precisions[1:-1] + (1 - late) ** 2 / precisions[:-2] + late**2 / precisions[2:]
    return float(np.mean(misses**2 / variances))
