"""The quick test that most frames pass: is what the link's model leaves only white noise?"""

from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.special import gammainccinv, ndtri

from ..sync.residuals import chance_ratio
from .echoes import EchoSearch
from .signal_space import SignalSpace

FALSE_ALARM_RATE = 1e-4  # of each test on each frame; an alarm only costs a closer look
ROUNDING = 1e-9  # of the signal's power: what single precision and the pulse's tails leave


@lru_cache(4096)
def chance_level(count: float, tries: int = 1) -> float:
    """What the energy of `count` unit noise values passes at FALSE_ALARM_RATE in `tries`."""
    return float(gammainccinv(count, FALSE_ALARM_RATE / tries))


def directionality(covariances: np.ndarray, dof: float) -> np.ndarray:
    """John's test of sphericity on sample covariances (..., C, C), in standard deviations.

    U = C·tr(R²)/tr(R)² - 1 has dof·C·U ~ χ²(C² - 1) on white noise, made normal by its cube root.
    """
    size = covariances.shape[-1]
    squares = np.sum(covariances.real**2 + covariances.imag**2, axis=(-2, -1), dtype=float)
    traces = np.einsum("...cc->...", covariances.real).astype(float)
    count = max(size**2 - 1, 1)
    ratio = np.maximum(size * squares / (traces**2 + 1e-300) - 1, 0) * dof * size / count
    return (np.cbrt(ratio) - 1 + 2 / (9 * count)) * np.sqrt(9 * count / 2)


DIRECTIONAL = float(-ndtri(FALSE_ALARM_RATE))


class Screen:
    """Tests the residual of a batch of frames for each shape that a fault gives it.

    Those are more power beside the signal than in silence, a symbol or a frequency that stands
    out, a direction, and a likeness to the sent symbols delayed, mirrored or slowly changing.
    """

    def __init__(self, space: SignalSpace, search: EchoSearch | None) -> None:
        self._space, spare = space, space.spare
        self._dof = float(spare.sum())
        parts = np.zeros((len(spare), 3), np.float32)
        parts[spare > 0, 2] = 1
        parts[space.silent], parts[space.pilots] = (1, 0, 0), (0, 1, 0)
        self._parts, self._dofs = parts, (spare @ parts).tolist()
        self._per_spare = np.where(spare > 0.05, 1 / np.maximum(spare, 0.05), 0).astype(np.float32)
        self._size = fft.next_fast_len(len(spare))
        self._spectra: np.ndarray | None = None
        self._probes, self._groups = self._make_probes(search)

    def __call__(self, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The noise variance of each of `frames` (count, channels, length), and if it passed."""
        count, channels, length = frames.shape
        rms = np.sqrt(_power(frames).mean(axis=1) / channels) + np.float32(1e-30)
        frames = frames * (1 / rms)[:, None, None]
        residual = self._space.residual(frames)
        powers = _power(residual)
        energies = (powers[:, None] @ self._parts)[:, 0].astype(float)  # so, whatever the batch
        variance = energies.sum(axis=1) / (channels * self._dof)
        level = variance + ROUNDING
        failed = self._has_excess(energies + ROUNDING * channels * np.array(self._dofs), channels)
        failed |= (powers * self._per_spare).max(axis=1) > chance_level(channels, length) * level
        spectra = fft.fft(residual, self._size)
        failed |= _power(spectra).max(axis=1) > chance_level(channels, length) * self._dof * level
        if self._spectra is not None:  # an echo at any lag, taken as circular
            products = (spectra[:, :, None] * self._spectra).reshape(count, -1, self._size)
            echoes = _power(fft.ifft(products, overwrite_x=True)).max(axis=1)
            failed |= echoes > chance_level(products.shape[1], length) * level
        if 1 < channels <= self._dof:
            covariances = residual @ residual.conj().swapaxes(1, 2)
            failed |= (directionality(covariances, self._dof) > DIRECTIONAL) & (variance > ROUNDING)
        if self._probes is not None:
            sums = (residual.reshape(-1, length) @ self._probes).reshape(count, channels, -1)
            limits = [chance_level(channels * n, self._groups.shape[1]) for n in self._ranks]
            failed |= (_power(sums) @ self._groups / limits).max(axis=1) > level
        elif self._space.opening.size:
            failed |= self._words_are_suspect(frames, residual, level)
        return variance * rms.astype(float) ** 2, ~failed

    def _has_excess(self, energies: np.ndarray, channels: int) -> np.ndarray:
        failed = np.zeros(len(energies), bool)
        silent, pilots, words = (round(channels * dof) for dof in self._dofs)
        if silent and words:
            ratio = chance_ratio(words, silent, FALSE_ALARM_RATE) * words / silent
            failed |= energies[:, 2] > ratio * energies[:, 0]
        if pilots and words:
            ratio = (
                chance_ratio(pilots, silent + words, FALSE_ALARM_RATE) * pilots / (silent + words)
            )
            failed |= energies[:, 1] > ratio * (energies[:, 0] + energies[:, 2])
        return failed

    def _words_are_suspect(
        self, frames: np.ndarray, residual: np.ndarray, level: np.ndarray
    ) -> np.ndarray:
        """Does the closing word repeat the opening's residual, or not repeat its signal?"""
        opening, closing = self._space.opening, self._space.closing
        dof = frames.shape[1] * float(self._space.spare[opening].sum())
        repeated = np.sum(residual[..., opening].conj() * residual[..., closing], axis=(1, 2))
        change = _power(frames[..., closing] - frames[..., opening]).sum(axis=1) / 2
        alike = abs(repeated) ** 2 > chance_level(1) * dof * level**2
        return alike | (change > chance_level(frames.shape[1] * len(opening)) * level)

    def _make_probes(self, search: EchoSearch | None) -> tuple[np.ndarray | None, np.ndarray]:
        """Orthonormal columns for each shape, and the matrix that sums each shape's powers."""
        space = self._space
        shapes = list(space.outside)
        if search is not None:
            shapes += [search.delayed(search.directions, delay) for delay in (-0.1, 0.1)]
            unit = search.directions / np.linalg.norm(search.directions, axis=1, keepdims=True)
            self._spectra = fft.fft(unit, self._size).conj().astype(np.complex64)
            ramp = np.linspace(-1, 1, len(space.spare))
            shapes += [search.directions.conj(), search.directions * ramp]
        bases = []
        for rows in shapes:
            _, values, basis = np.linalg.svd(space.residual(rows), full_matrices=False)
            bases.append(basis[values > 1e-3 * np.linalg.norm(rows)])
        self._ranks = [len(basis) for basis in bases if len(basis)]
        if not self._ranks:
            return None, np.zeros(0)
        groups = np.repeat(np.eye(len(self._ranks), dtype=np.float32), self._ranks, axis=0)
        return np.ascontiguousarray(np.vstack(bases).conj().T), groups


def _power(values: np.ndarray) -> np.ndarray:
    """|values|² of (count, channels, n), summed over the channels."""
    parts = np.ascontiguousarray(values, np.complex64).view(np.float32)
    squares = np.einsum("bcn,bcn->bn", parts, parts)
    return squares[:, ::2] + squares[:, 1::2]
