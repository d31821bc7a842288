"""A Wiener filter over frequency, space and time, whose covariance is learned from the window."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...model.arrays import Array
from ..measurement.operators import energy
from .cells import Cells
from .doppler_spectrum import DopplerSpectrum
from .forecast import Forecast
from .sounding import Window, power
from .subcarriers import Subcarriers
from .whitening import Looks, looks_at

_ROUNDS = 10  # at most, of message passing, where the frames do not each show the whole channel
_SPECTRUM_ROUNDS = 4
_SPECTRUM_CELLS = 192  # the strongest, from which the Doppler spectrum is learned
_PRIOR_LOOKS = 3.0  # the pooled power counts as this many looks at a cell's own
_DAMPING = 0.8
_PROGRESS = 0.9  # of the looks' noise after a round: with more left, further rounds do not pay


class _Modes:
    """The eigenvectors of the frames' correlation in time, each frame scaled to the same noise."""

    def __init__(
        self, spectrum: DopplerSpectrum, looks: Looks, levels: np.ndarray, last: _Modes | None
    ) -> None:
        self.levels, self._spectrum, self._ages = levels, spectrum, looks.times - looks.times[-1]
        self.mixing = levels[None] if looks.mixing is None else looks.mixing
        self.coupling = self.mixing.T @ self.mixing.conj() * (looks.scenes[:, None] == looks.scenes)
        self.values: np.ndarray
        self.vectors: np.ndarray
        if (
            last is not None
            and last._spectrum is spectrum
            and np.array_equal(last._ages, self._ages)
            and np.array_equal(last.coupling, self.coupling)
        ):
            self.values, self.vectors = last.values, last.vectors
            return
        correlation = spectrum.correlation(self._ages[:, None] - self._ages)
        values, self.vectors = np.linalg.eigh(correlation * self.coupling)
        self.values = np.maximum(values, 0)

    def of(self, series: np.ndarray) -> np.ndarray:
        return (self.vectors.conj().T * self.levels).astype(series.dtype) @ series

    def back(self, modes: np.ndarray) -> np.ndarray:
        return (self.vectors / self.levels[:, None]).astype(modes.dtype) @ modes


class DiffuseFilter:
    """Each cell c of a learned basis is a Gaussian process, seen in noise n[c]:

        E x_c(t) x_c(t')* = lasting[c] · k(t − t') + fleeting[c] · δ(t, t').

    k is one Doppler spectrum's correlation, and is zero between scenes. In the eigenvectors of k
    over the window, with eigenvalues λ, the filter is lasting·λ / (lasting·λ + fleeting + n).
    Pilots or beams that change are first undone by vector AMP.
    """

    def __init__(self, rx: Array, tx: Array, band: Subcarriers | None) -> None:
        self._ends, self._band = (rx, tx), band
        self._spectrum = DopplerSpectrum.unknown()
        self._cells: Cells | None = None
        self._modes: _Modes
        self.noise, self.dof = 1.0, 0.0

    def fit(self, window: Window, noise: float, noise_known: bool, learn: bool) -> None:
        """With `learn`, the basis and the Doppler spectrum are fitted anew, as the powers are."""
        self._looks = looks = looks_at(window)
        if window.step != self._spectrum.step:
            self._spectrum = replace(self._spectrum, step=window.step)
        self.noise, self._noise_known = noise, noise_known
        mean, variance = None, np.full(1, looks.signal_var(noise))
        before, rounds = np.inf, 1 if looks.direct else _ROUNDS
        young = looks.share == 1 and len(window) < 32
        lessons = (1 + young) if learn and len(window) > 1 else 0
        for number in range(rounds):
            X, levels, rows = looks.look(mean, variance, self.noise)
            self._modes = _Modes(
                self._spectrum, self._looks, levels, self._modes if self._cells else None
            )
            stale = self._cells is None or self._cells.key != Cells.key_of(looks)
            if stale or (learn and number % 2 == 0):
                self._learn_cells(X, rows.mean(), variance.mean())
            assert self._cells is not None
            series = self._cells.of(X)
            noises = np.broadcast_to(rows[:, None, None], self._cells.shape).ravel()
            self._condition(series, noises)
            for _ in range(lessons):
                self._learn_spectrum(series)
                self._condition(series, noises)
            if number == rounds - 1 or (number and rows.mean() > _PROGRESS * before):
                break
            before = rows.mean()
            mean, variance = self._extrinsic(series, mean, variance, window.size)
        self._noise_from_modes()

    def _learn_cells(self, X: np.ndarray, noise: float, signal: float) -> None:
        values = self._modes.values
        useful = values * signal > 0.1 * min(noise, signal * values.max())
        samples = self._modes.of(X.reshape(len(X), -1))[useful].reshape(-1, *X.shape[1:])
        self._cells = Cells(self._ends, self._band, self._looks, samples, noise)

    def _learn_spectrum(self, series: np.ndarray) -> None:
        floor = self._noises + self._fleeting
        top = np.argsort(-self._lasting / floor)[:_SPECTRUM_CELLS]
        scaled = series[:, top] * self._modes.levels[:, None] / np.sqrt(self._noises[top])
        snr, coupling = (self._lasting / self._noises)[top], self._modes.coupling
        self._spectrum = self._spectrum.learned(
            scaled, snr, self._looks.times, coupling, _SPECTRUM_ROUNDS, self._looks.share
        )
        self._modes = _Modes(self._spectrum, self._looks, self._modes.levels, None)

    def _light(self) -> np.ndarray:
        """The power gain from H to each cell, to broadcast over the cells' shape."""
        right, left = self._looks.right, self._looks.left
        light = right.light[:, None, None, :1] if right.natural else right.light[:, None, None]
        return light if left is None else light * left.light[..., None, None]

    def _condition(self, series: np.ndarray, noises: np.ndarray) -> None:
        """Estimate the cells' powers, by moments, pooling and a step of evidence maximisation."""
        assert self._cells is not None
        self._y = y = self._modes.of(series)
        self._powers = powers = power(y)
        values, light = self._modes.values.astype(powers.dtype), self._light()
        norm = float(values @ values)
        measured = (values @ powers - values.sum() * noises) / norm
        deviation = noises / np.sqrt(norm)
        expected = lasting = self._cells.pooled(measured, deviation, light)
        floor = noises.astype(powers.dtype)
        for _ in range(2):
            signal = np.outer(values, lasting.astype(powers.dtype))
            passed = signal / (signal + floor)
            observed = lasting * (passed * powers / (signal + floor)).sum(axis=0)
            lasting = (_PRIOR_LOOKS * expected + observed) / (_PRIOR_LOOKS + passed.sum(axis=0))
        blocked = 1 - passed
        spare = blocked.sum(axis=0) + 1e-3
        stopband = (blocked**2 * powers).sum(axis=0) / spare
        self._lasting, self._noises = lasting, noises
        self._fleeting = np.zeros_like(lasting)
        excess = (stopband - noises) * np.minimum(spare, 1)
        deviation = noises / np.sqrt(np.maximum(spare, 1))
        if (
            self._looks.direct
            and self._looks.mixing is None
            and (excess / deviation).sum() > 3 * np.sqrt(len(excess))
        ):
            self._fleeting = self._cells.pooled(excess, deviation, light)
        signal = np.outer(values, lasting.astype(powers.dtype))
        self._totals = signal + (noises + self._fleeting).astype(powers.dtype)
        self._passed = 1 - floor / self._totals
        self.dof = float(self._passed.sum(dtype=float))

    def _extrinsic(
        self, series: np.ndarray, mean: np.ndarray | None, variance: np.ndarray, size: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The posterior with the looks' own share divided out, as the next prior."""
        assert self._cells is not None
        shape = self._cells.shape
        posterior = self._modes.back(self._y * self._passed)
        if not self._noise_known and self.dof < size / 2:
            rss = energy(self._looks.residual(self._cells.back(posterior)))
            self.noise = max(rss / (size - self.dof), 0.7 * self.noise)
        shares = self._passed.mean(axis=0).reshape(shape).mean(axis=(0, 2, 3))
        shares = np.minimum(shares if self._looks.rows_direct else shares.mean(keepdims=True), 0.95)
        spread = np.broadcast_to(shares[:, None, None], shape).ravel()
        fresh = self._cells.back((posterior - spread * series) / (1 - spread))
        rows = self._noises.reshape(shape)[0, : len(shares), 0, 0] * shares / (1 - shares)
        if mean is None:
            return fresh, rows
        return mean + _DAMPING * (fresh - mean), variance + _DAMPING * (rows - variance)

    def _noise_from_modes(self) -> None:
        """In the usual cell, what changes fastest is noise."""
        count = len(self._powers) // 2
        if self._looks.direct and not self._noise_known and count > 1:
            fastest = self._powers[:count].mean(axis=0)
            median_over_mean = 1 - 1 / (3 * count)  # of a gamma distribution
            self.noise = float(np.median(fastest)) / median_over_mean

    def forecast(self, time: float) -> Forecast:
        assert self._cells is not None
        looks, modes, real = self._looks, self._modes, self._totals.dtype
        shared = self._spectrum.correlation(looks.times - time) * (looks.scenes == looks.scenes[-1])
        reach = (shared * modes.mixing).conj() @ modes.vectors
        lasting, fleeting = self._lasting.astype(real), self._fleeting.astype(real)
        now = np.flatnonzero(looks.times == time)[:1]
        own = (modes.vectors[now] / modes.levels[now, None]).sum(axis=0)
        means = np.vstack([reach, own]).astype(self._y.dtype) @ (self._y / self._totals)
        mean = lasting * means[:-1] + fleeting * means[-1]
        # |lasting·reach + fleeting·own|² over the totals, as a mean over a swept end's inputs.
        terms = np.array([power(reach).mean(axis=0), 2 * (reach[0] * own.conj()).real, power(own)])
        sums = terms @ (1 / self._totals)
        explained = lasting * (lasting * sums[0] + fleeting * sums[1]) + fleeting**2 * sums[2]
        prior = self._lasting + self._fleeting
        variance = np.maximum(prior - explained, np.finfo(real).eps * prior)
        light = np.broadcast_to(self._light(), self._cells.shape).ravel()
        errors = variance / np.where(light > 0, light, np.inf)
        ends = [end for end in (self._looks.left, self._looks.right) if end is not None]
        # What is never measured is taken to be as strong as what is.
        measured = np.prod([end.measured_share for end in ends])
        unseen = prior.sum() / light.sum() * np.count_nonzero(light) * (1 / measured - 1)
        along = float(np.average(errors, weights=power(mean).sum(axis=0) + 1e-30))
        H = self._looks.channel(self._cells.back(mean))
        looks_at_each = modes.values.sum()
        tilt = self._cells.basis_dof(prior * looks_at_each / self._noises) / looks_at_each
        tilt *= self._noises.mean() / light.mean()
        error = float(errors.sum() + unseen + tilt) * len(mean) + 1e-30
        return Forecast(H, error, along, energy(H) + error + 1e-30)
