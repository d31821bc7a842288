"""The uniform mid-rise quantiser of a few-bit converter."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import require_count, require_positive

MAX_BITS = 16
# Steps of least mean squared error for a unit Gaussian, from 1 bit up (Max, 1960).
_UNIT_STEPS = (1.5958, 0.9957, 0.5860, 0.3352, 0.1881, 0.1041, 0.0569, 0.0308)
_STEP_PER_BIT = 0.535  # beyond the table: a little over a half, as the range still widens


@dataclass(frozen=True)
class Quantiser:
    """Rounds I and Q each to (k + 1/2)·step, for k from -2^(bits-1) to 2^(bits-1) - 1."""

    bits: int
    step: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "bits", require_count("adc_bits", self.bits, 1, MAX_BITS))
        object.__setattr__(self, "step", require_positive("adc_step", self.step))

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        real, imag = (self.cell(part) + 0.5 for part in (samples.real, samples.imag))
        return (self.step * (real + 1j * imag)).astype(np.result_type(samples, np.complex64))

    def cell(self, values: np.ndarray) -> np.ndarray:
        """The k of each real value."""
        half = 2 ** (self.bits - 1)
        return np.clip(np.floor(values / self.step), -half, half - 1)

    def bounds(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The edges of each real value's cell; the outer cells reach to infinity."""
        cell, half = self.cell(values), 2 ** (self.bits - 1)
        low = np.where(cell == -half, -np.inf, cell * self.step)
        return low, np.where(cell == half - 1, np.inf, (cell + 1) * self.step)


def best_step(bits: int, power: float = 1.0) -> float:
    """The step of least distortion for complex Gaussian samples of the given mean power."""
    bits = require_count("adc_bits", bits, 1, MAX_BITS)
    tabled = min(bits, len(_UNIT_STEPS))
    return float(_UNIT_STEPS[tabled - 1] * _STEP_PER_BIT ** (bits - tabled) * np.sqrt(power / 2))
