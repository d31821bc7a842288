"""Screens frames, and cleans those that need it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..dsp.threads import single_threaded_blas
from .cleaning import Cleaner
from .screening import Screen
from .signal_space import SignalSpace

_BATCH_VALUES = 2**16  # screened at once, which stays in the cache


class Finding(NamedTuple):
    """What an estimator must know of a frame beyond its pilots; see `Cleaned`."""

    noise_var: float | None
    noise_cov: np.ndarray | None
    error: float
    impairments: dict[str, float | np.ndarray]


class Inspection:
    def __init__(self, space: SignalSpace) -> None:
        with single_threaded_blas():
            self._screen, self._cleaner = Screen(space), Cleaner(space)

    @staticmethod
    def clean(noise_var: float | None) -> Finding:
        return Finding(noise_var or None, None, 0.0, {})

    def __call__(self, frames: np.ndarray, cfos: Sequence[float]) -> list[Finding]:
        """Clean `frames` (count, channels, length) in place. `cfos` are in cycles per symbol."""
        findings: list[Finding] = []
        step = max(_BATCH_VALUES // frames[0].size, 1)
        with single_threaded_blas():
            for first in range(0, len(frames), step):
                variances, passed = self._screen(frames[first : first + step])
                for variance, clean in zip(variances.tolist(), passed.tolist(), strict=True):
                    if clean:
                        findings.append(self.clean(variance))
                    else:
                        n = len(findings)
                        cleaned = self._cleaner(frames[n], cfos[n])
                        frames[n] = cleaned.samples
                        findings.append(Finding._make(cleaned[1:]))
        return findings
