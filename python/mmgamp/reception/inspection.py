"""Screens frames, and cleans those that need it."""

from collections.abc import Sequence

import numpy as np

from ..dsp.threads import single_threaded_blas
from .cleaning import Finding, clean
from .echoes import EchoSearch
from .screening import Screen
from .signal_space import SignalSpace

_BATCH_VALUES = 2**16  # screened at once, which stays in the cache


class Inspection:
    def __init__(self, space: SignalSpace) -> None:
        with single_threaded_blas():
            self._space, self._echoes = space, None if space.sent is None else EchoSearch(space)
            self._screen = Screen(space, self._echoes)

    def __call__(self, frames: np.ndarray, cfos: Sequence[float]) -> list[Finding]:
        """Clean `frames` (count, channels, length) in place. `cfos` are in cycles per symbol."""
        findings: list[Finding] = []
        step = max(_BATCH_VALUES // frames[0].size, 1)
        with single_threaded_blas():
            for first in range(0, len(frames), step):
                variances, passed = self._screen(frames[first : first + step])
                for n, variance in enumerate(variances.tolist(), first):
                    finding = Finding(variance or None)
                    if not passed[n - first]:
                        frames[n], finding = clean(self._space, self._echoes, frames[n], cfos[n])
                    findings.append(finding)
        return findings
