"""The Doppler spectrum and the delay-Doppler map, by Welch's method over evenly spaced frames."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.linalg import toeplitz

from .series import Band, Series
from .spectrum import OVERSAMPLING, PEDESTAL, Spectrum, centred, noise_floor, taper, threshold

FEWEST_FRAMES = 8  # with fewer, the taper's main lobe covers over half the spectrum
_LONGEST_SEGMENT = 512  # frames; filling gaps inverts a matrix of this side
_LONGEST_GAP = 8  # frames; a longer one ends a run
_JITTER = 0.05  # of the period; at the highest Doppler it turns a frame by 9°
_COLUMNS = 4096  # entries of H that are transformed; more would only smooth the spectrum further
_FILL_ROUNDS = 5  # each lowers the gaps' leakage by about their share of the frames
_LOADING = 1e-7  # of the power, on the diagonal: the rounding of complex64
_MISPREDICTION = 4.0  # 6 dB: so far the estimator's error may exceed its prediction
_MAP_DELAYS = 256  # cells, about as many as a plot has pixels


@dataclass(frozen=True)
class Segments:
    """Stretches of evenly spaced frames: `rows` (segments, length) of a series, −1 where lost."""

    rows: np.ndarray
    period: float

    @classmethod
    def of(cls, times: np.ndarray) -> Segments | None:
        """The longest that hold half the frames, overlapping by half; None if all are too short."""
        gaps = np.diff(times)
        if (
            len(times) < FEWEST_FRAMES
            or not (period := np.quantile(gaps, 0.25, method="lower")) > 0
        ):
            return None
        steps = np.round(gaps / period)
        regular = (
            (abs(gaps / period - steps) < _JITTER) & (steps >= 1) & (steps <= _LONGEST_GAP + 1)
        )
        runs = []
        for rows in np.split(np.arange(len(times)), np.flatnonzero(~regular) + 1):
            places = np.cumsum([0, *steps[rows[:-1]]]).astype(int)
            runs.append(np.full(places[-1] + 1, -1))
            runs[-1][places] = rows
        lengths = np.concatenate([np.full(np.count_nonzero(run >= 0), len(run)) for run in runs])
        length = min(int(np.quantile(lengths, 0.5, method="lower")), _LONGEST_SEGMENT)
        if length < FEWEST_FRAMES:
            return None
        segments = [
            run[start : start + length]
            for run in runs
            if len(run) >= length
            for start in np.linspace(
                0, len(run) - length, round(2 * len(run) / length) - 1, dtype=int
            )
        ]
        return cls(np.array(segments), gaps[regular].sum() / steps[regular].sum())


class Doppler:
    """S(ν) = mean of |Σ_t w(t) H(t) exp(−j 2π ν t)|², ν in cycles per frame from the mean shift.

    The estimator's noise is new in every frame, so it is a flat floor here whatever its shape in
    delay and angle. That measures it:

    noise: the floor if the estimator's predicted error can explain it, else that prediction.
    pedestal: the floor beyond `noise`, which is phase noise or aliased motion.
    spectrum: a weak pedestal is left out of it.
    """

    def __init__(self, series: Series, segments: Segments) -> None:
        self._window = taper(segments.rows.shape[1])
        self._size = OVERSAMPLING * len(self._window)
        self._H = _filled(_some_antennas(series.H), segments.rows, self._window)
        measured = _periodogram(self._H, self._window, self._size)
        self._looks = _looks(measured, len(self._H), self._H[0, 0].size)
        floor, total = noise_floor(measured, self._looks), measured.mean()
        explained = floor <= min(_MISPREDICTION * series.noise, total / 2)
        self.noise = floor if explained else series.noise
        self.pedestal = (floor - self.noise) / total
        self._floor = floor if self.pedestal < PEDESTAL else self.noise
        self._cells = centred(measured)
        self.spectrum = Spectrum.denoised(
            (np.arange(self._size) - self._size // 2) / self._size,
            measured[self._cells] / self._size,
            np.full(self._size, self._floor / self._size),
            self._looks,
            len(self._window),
            1.0,
        )

    def scattering(self, band: Band, profile: Spectrum) -> tuple[np.ndarray, np.ndarray]:
        """Delays in symbols, and the power (Doppler, delay) at them, as shares of its peak."""
        first, last = profile.axis[np.flatnonzero(profile.power)[[0, -1]]]
        delays = np.linspace(
            first, last, min(round((last - first) * OVERSAMPLING) + 2, _MAP_DELAYS)
        )
        transform = np.exp(2j * np.pi * np.outer(delays, band.frequencies)) * taper(len(band.bins))
        power = np.zeros((self._size, len(delays)))
        for segment in self._H:
            for responses in np.moveaxis(segment, -1, 0):
                taps = responses @ transform.T.astype(np.complex64)
                power += abs(fft.fft(taps * self._window[:, None], self._size, axis=0)) ** 2
        looks = self._H[:, 0, 0].size
        power /= looks
        floor = np.array([noise_floor(column, looks) for column in power.T])
        if self.pedestal >= PEDESTAL:  # the channel fills the spectrum, and is no noise
            floor = np.minimum(floor, self._floor)
        power = ((power - floor) * (power > floor * threshold(looks, power.size)))[self._cells]
        return delays, power / (power.max() or 1)


def _some_antennas(H: np.ndarray) -> np.ndarray:
    """(frames, frequencies, pairs of antennas)"""
    pairs = H.reshape(*H.shape[:2], -1)
    chosen = np.random.default_rng(0).permutation(pairs.shape[2])
    return pairs[..., chosen[: max(_COLUMNS // H.shape[1], 1)]]


def _periodogram(segments: np.ndarray, window: np.ndarray, size: int) -> np.ndarray:
    """Its mean is the power of an entry."""
    power = np.zeros(size)
    for segment in segments.reshape(*segments.shape[:2], -1):
        power += np.mean(abs(fft.fft(segment.T * window, size)) ** 2, axis=0, dtype=float)
    return power / len(segments)


def _filled(H: np.ndarray, rows: np.ndarray, window: np.ndarray) -> np.ndarray:
    """The segments, with each lost frame at its conditional mean: x_m = −Q_mm⁻¹ Q_mo x_o.

    Q is the inverse of the covariance that the spectrum implies, and the two are found in turn.
    A zero in place of a frame would spread its power over all Doppler shifts.
    """
    segments, length = H[rows], rows.shape[1]
    segments[rows < 0] = 0
    for _ in range(_FILL_ROUNDS if (rows < 0).any() else 0):
        lags = np.fft.ifft(_periodogram(segments, window, 2 * length))[:length]
        lags[0] *= 1 + _LOADING
        precision = np.linalg.inv(toeplitz(lags))
        for segment, lost in zip(segments, rows < 0, strict=True):
            if lost.any():
                weights = np.linalg.solve(precision[lost][:, lost], precision[lost][:, ~lost])
                segment[lost] = -np.tensordot(weights, segment[~lost], 1)
    return segments


def _looks(measured: np.ndarray, segments: int, columns: int) -> float:
    """How many independent powers a cell averages, from the roughness of the spectrum.

    A sparse estimator's errors are alike in many entries, so they cannot just be counted. The log
    of a mean of L powers has a variance near 1 / L, and the median |difference| of two is 0.954 of
    its root.
    """
    levels = np.log(measured + np.finfo(float).tiny)
    roughness = np.median(abs(levels - np.roll(levels, 2 * OVERSAMPLING))) / 0.954
    return float(np.clip(1 / max(roughness, 1e-6) ** 2, (segments + 1) / 2, segments * columns))
