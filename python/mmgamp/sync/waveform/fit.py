"""How well a stretch of samples fits a known waveform, through one tap or several."""

import numpy as np
from scipy import fft

from ...model.sync_words import delayed_copies, row_basis
from ..frame_check import MISFIT, Residual, energy, unexplained
from ..matched_filter import phasors

_FALSE_ALARMS = 1e-12
_SMOOTHING_LAGS = 12
_PARTS = 8


class WaveformModel:
    """The row space of `waveform` (tx, n) through `taps`, over the samples only it reaches."""

    def __init__(self, waveform: np.ndarray, taps: int) -> None:
        self.length, self._first = waveform.shape[1], taps - 1
        rows = delayed_copies(waveform, taps)[:, self._first : self.length]
        self.basis = row_basis(rows).astype(np.complex64)
        self._times = np.arange(self._first, self.length) - (self.length - 1) / 2

    def turned(self, samples: np.ndarray, cfo: float) -> np.ndarray:
        return samples[:, self._first :] * phasors(-cfo * self._times)

    def residual(self, samples: np.ndarray, cfo: float = 0.0) -> Residual:
        return unexplained(self.turned(samples, cfo), self.basis)

    def refine_cfo(self, samples: np.ndarray, cfo: float, width: float) -> float:
        """The offset within `width` of `cfo` that leaves least, in cycles per sample."""
        from scipy.optimize import minimize_scalar

        best = minimize_scalar(
            lambda step: self.residual(samples, cfo + step * width).energy,
            bounds=(-1, 1),
            method="bounded",
            options={"xatol": 1e-3},
        )
        return cfo + float(best.x) * width

    def dc(self, samples: np.ndarray, cfo: float) -> np.ndarray:
        """Each channel's DC; zero if the waveform is too like a constant to tell them apart."""
        tone = phasors(-cfo * self._times)
        probe = tone - tone @ self.basis.conj().T @ self.basis
        if energy(probe) < 0.2 * len(tone):
            return np.zeros(len(samples), np.complex64)
        return self.turned(samples, cfo) @ probe.conj() / np.float32(energy(probe))

    def split(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The fitted waveform and what it leaves."""
        seen = samples[:, self._first :]
        fitted = seen @ self.basis.conj().T @ self.basis
        return fitted, seen - fitted

    def is_broken(self, samples: np.ndarray) -> bool:
        """Does one part of the samples fit far worse than the rest?"""
        fitted, left = (np.array_split(values, _PARTS, axis=1) for values in self.split(samples))
        if left[-1].shape[1] == 0:
            return False
        spare = 1 - self.basis.shape[0] / self.basis.shape[1]
        # The channels' residuals may all be one interferer, so only time counts as evidence.
        parts = [Residual(energy(part), max(round(spare * part.shape[1]), 1)) for part in left]
        parts.sort(key=lambda part: part.variance)
        calm = sum(parts[1 : _PARTS // 2], parts[0])
        signal = sum(map(energy, fitted))
        if parts[-1].excess(calm) > MISFIT * signal / self.basis.shape[1]:
            return True
        # Half a waveform fits with twice the gain in one half and none in the other.
        pairs = zip(fitted, left, strict=True)
        moved = sum(abs(np.vdot(f, e)) ** 2 / (energy(f) + 1e-30) for f, e in pairs)
        noise = Residual(sum(map(energy, left)) - moved, round(spare * len(samples) * self.length))
        return _PARTS * Residual(moved, _PARTS).excess(noise) > MISFIT * signal


def templates_of(waveform: np.ndarray) -> np.ndarray:
    """Orthonormal rows that span the waveform's, and stay as near to them as they can."""
    left, values, right = np.linalg.svd(waveform, full_matrices=False)
    kept = values > 1e-4 * values[0]
    return (left @ right if kept.all() else right[kept]).astype(np.complex64)


def rough_cfos(samples: np.ndarray, templates: np.ndarray, limit: float) -> np.ndarray:
    """The offsets within `limit`, best first, at which the match has a crest near the highest."""
    size = fft.next_fast_len(8 * samples.shape[1])
    bins = np.arange(-int(limit * size), int(limit * size) + 1)
    power = np.zeros(len(bins))
    for row in templates.conj():
        power += np.sum(abs(fft.fft(samples * row, size)[:, bins]) ** 2, axis=0)
    padded = np.pad(power, 1)
    crests = np.flatnonzero((power >= padded[:-2]) & (power >= padded[2:]))
    crests = crests[power[crests] >= 0.9 * power[crests].max()]
    return bins[crests[np.argsort(-power[crests])][:4]] / size


def stands_out(samples: np.ndarray, templates: np.ndarray) -> bool:
    """Is the match more than a signal with these samples' spectrum and direction would give?"""
    from scipy.special import betaincinv

    length, total = samples.shape[1], energy(samples)
    if not total:
        return False
    samples = samples / np.float32(np.sqrt(total))
    lags = np.arange(1, min(_SMOOTHING_LAGS, length // 8 + 1))
    ours = np.array([np.vdot(samples[:, :-lag], samples[:, lag:]) for lag in lags])
    theirs = np.array([np.sum(templates[:, :-n] * templates[:, n:].conj(), axis=1) for n in lags])
    colour = 1 + 2 * (ours * (1 - lags / (len(lags) + 1)) @ theirs.reshape(-1, len(templates))).real
    chance = abs(templates) ** 2 @ np.sum(abs(samples) ** 2, axis=0) * np.maximum(colour, 0.5)
    directions = 1 / energy(samples @ samples.conj().T)
    freedom = directions * chance.sum() ** 2 / np.sum(chance**2)
    expected = min(chance.sum(), 0.9)
    level = 1 - betaincinv(freedom * (1 / expected - 1), freedom, _FALSE_ALARMS)
    return energy(samples @ templates.conj().T) > level
