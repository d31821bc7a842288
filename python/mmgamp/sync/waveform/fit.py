"""How well a stretch of samples fits a known waveform, through one tap or several."""

from functools import cached_property

import numpy as np
from scipy import fft

from ...dsp.oscillator import phasors
from ...model.sync_words import delayed_copies, row_basis
from ..residuals import Residual, energy, unexplained

_FALSE_ALARMS = 1e-12  # per place that is tried
_SMOOTHING_LAGS = 12  # of the autocorrelations that give the samples' colour
_PARTS = 8
_PART_MISSING = 0.6  # of the other parts' gain; fading within one waveform stays above it
_PART_DEVIATIONS = 2.5
_POOR_FIT = 0.25  # of the fitted power, left in the calmer half
_DRIFT_DEVIATIONS = 4.0
_LIKE_A_CONSTANT = 0.2  # the share of DC that must lie outside the waveform's span


class WaveformModel:
    """The row space of `waveform` (tx, n) through `taps`, over the samples only it reaches."""

    def __init__(self, waveform: np.ndarray, taps: int) -> None:
        self.length, self._first = waveform.shape[1], taps - 1
        rows = delayed_copies(waveform, taps)[:, self._first : self.length]
        self.basis = row_basis(rows).astype(np.complex64)
        self._taps, self._rows = taps, rows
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
        if energy(probe) < _LIKE_A_CONSTANT * len(tone):
            return np.zeros(len(samples), np.complex64)
        return self.turned(samples, cfo) @ probe.conj() / np.float32(energy(probe))

    def split(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The fitted waveform and the residual."""
        observed = samples[:, self._first :]
        fitted = observed @ self.basis.conj().T @ self.basis
        return fitted, observed - fitted

    def transmitter_energies(self, samples: np.ndarray) -> np.ndarray:
        """Each transmitter's least-squares gains, squared and in units of their noise gain."""
        gains = samples[:, self._first :] @ self._inverse
        ratios = np.sum(abs(gains) ** 2, axis=0) / (np.sum(abs(self._inverse) ** 2, axis=0) + 1e-30)
        return ratios.reshape(self._taps, -1).max(axis=0) / (1 + np.log(self._taps))

    @cached_property
    def _inverse(self) -> np.ndarray:
        """Regularised, since a band-limited waveform does not tell all taps apart."""
        coordinates = self._rows @ self.basis.conj().T
        return self.basis.conj().T @ np.linalg.pinv(coordinates, 0.03).astype(np.complex64)

    def drift(self, samples: np.ndarray) -> float:
        """The Gauss-Newton step in the clock's drift, in samples per sample; 0 if it is noise.

        A drift d reads sample t at t·(1 - d) of the waveform f, which adds -d·t·f'(t).
        """
        fitted, residual = self.split(samples)
        slope = 2j * np.pi * fft.fftfreq(fitted.shape[1])
        probe = (fft.ifft(fft.fft(fitted) * slope) * -self._times).astype(np.complex64)
        probe -= probe @ self.basis.conj().T @ self.basis
        information = energy(probe) + 1e-30
        step = float(np.vdot(probe, residual).real) / information
        deviation = np.sqrt(energy(residual) / residual.shape[1] / (2 * information))
        return step if abs(step) > _DRIFT_DEVIATIONS * deviation else 0.0

    def is_broken(self, samples: np.ndarray) -> bool:
        """Is the waveform missing from one part of the samples? A burst there does not count."""
        fitted, residual = (np.array_split(v, _PARTS, axis=1) for v in self.split(samples))
        total, gains, deviations = sum(map(energy, fitted)), [], []
        for f, e in zip(fitted, residual, strict=True):
            if (power := energy(f)) > total / (4 * _PARTS):
                change = np.vdot(f, e) / power
                count = f.shape[1] * min(len(f), 2)  # the channels' residuals may be alike
                gains.append(abs(1 + change))
                deviations.append(np.sqrt(energy(e - change * f) / power / (2 * count)))
        # A signal that only resembles the waveform fits badly everywhere, and unevenly.
        parts = [Residual(energy(e), e.shape[1]) for e in residual if e.size]
        parts.sort(key=lambda part: part.variance)
        calm = sum(parts[1 : _PARTS // 2], parts[0])
        if calm.variance > _POOR_FIT * total / self.basis.shape[1] and parts[-1].excess(calm):
            return True
        margins = _PART_DEVIATIONS * np.array(deviations)
        return bool(gains) and bool(min(gains + margins) < _PART_MISSING * max(gains - margins))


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
