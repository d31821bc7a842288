"""A Wiener filter over frequency, from one power delay profile that all antenna pairs share.

It needs no geometry and no sparsity, so it suits rich channels and uncalibrated arrays. Each
spatial component c, in the eigenvectors of both ends' covariances, is modelled as

    y_c = A x_c + noise,   x_c ~ CN(0, q_c·diag(p)),   A[f, d] = exp(-j 2π f τ_d),

on delays τ half a symbol apart. The profile p and the powers q climb the evidence by MacKay's
fixed point, p_d ← Σ_c |x̂_dc|² / q_c ÷ Σ_c γ_dc, where γ is the share of x_dc that the data decides.
Both sums are smoothed over the delays, since one frame has few samples of each.
"""

from __future__ import annotations

import numpy as np
from scipy import fft, linalg
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from .measurement.bands import OfdmBand
from .measurement.model import MeasurementModel, Observation
from .measurement.operators import OfdmOperator, power_of
from .noise.screening import gamma_limit
from .result import Solution

_LEAST_PILOTS = 8  # subcarriers: fewer hardly resolve a profile
_MOST_DELAYS = 384  # half symbols; each round decomposes a matrix of this side
_MARGIN = 6  # half symbols kept to each side of a delay that stands out
_SMOOTHING = 2.0  # half symbols, the deviation of a Gaussian: about the delays' resolution
_ROUNDS = 6
_WORK = 160**3  # of all rounds together, in cubes of that side: a long profile gets fewer
_STEP = 1.5  # the fixed point's steps are lengthened by this power, which halves the rounds


def has_delay_profile(measurement: MeasurementModel) -> bool:
    """Whether the pilots are OFDM, resolve every antenna pair, and act alike across the band."""
    band, pilots = measurement.band, measurement.pilots
    if not (isinstance(band, OfdmBand) and isinstance(pilots, OfdmOperator)):
        return False
    whole = pilots.full_rank and len(measurement.row_gains) == measurement.rx.size
    return whole and pilots.shared and len(band.pilots) >= _LEAST_PILOTS


class _Posterior:
    """Of x, for one profile and the powers (components,), in the eigenvectors of √p AᴴA √p."""

    def __init__(self, gram: np.ndarray, profile: np.ndarray, noise: float) -> None:
        self.profile, self._noise, root = profile, noise, np.sqrt(profile)
        values, self.vectors = linalg.eigh(
            gram * np.outer(root, root), driver="evd", check_finite=False
        )
        self.values, self.modes = (
            np.maximum(values, 1e-12 * values[-1])[:, None],
            root[:, None] * self.vectors,
        )

    def weights(self, powers: np.ndarray) -> np.ndarray:
        """The posterior variance of each mode, over the noise's: (modes, components)."""
        return powers / (powers * self.values + self._noise)

    def means(self, matched: np.ndarray, powers: np.ndarray) -> np.ndarray:
        """Of each mode, from Aᴴy (delays, components)."""
        return self.weights(powers) * (self.modes.conj().T @ matched)


def delay_profile_fit(
    measurement: MeasurementModel, observation: Observation, noise: float
) -> Solution:
    """For a measurement that `has_delay_profile`, in white noise of variance `noise`."""
    band, pilots = measurement.band, measurement.pilots
    assert isinstance(band, OfdmBand) and isinstance(pilots, OfdmOperator)
    rows, count = len(observation.Z), len(band.pilots)
    series = observation.Z.reshape(rows, count, -1).swapaxes(0, 1)
    kept, profile, missed = _first_profile(band, series.reshape(count, -1), noise)
    delays, matched = band.half_delays[kept], band.to_delays(series)[kept]
    left, right = _spatial_bases(matched, profile)
    matched = (left.conj().T @ matched @ right).reshape(len(kept), -1)
    powers = power_of(left.conj().T @ series @ right).mean(axis=0).ravel()
    powers = np.maximum(powers - noise, noise / np.sqrt(count))
    gram = _gram(band, band.signed, delays)
    posterior = _Posterior(gram, profile / profile.sum(), noise)
    for _ in range(min(max(_WORK // len(kept) ** 3, 1), _ROUNDS)):
        found = power_of(posterior.vectors @ posterior.means(matched, powers)) / powers
        shares = posterior.weights(powers) * posterior.values
        sums = np.zeros((2, len(band.half_delays)))
        sums[:, kept] = found.sum(axis=1), power_of(posterior.vectors) @ shares.sum(axis=1)
        sums = gaussian_filter1d(sums, _SMOOTHING, axis=1, mode="wrap")[:, kept] + 1e-12
        # Two samples' worth of prior keeps a component from vanishing by chance.
        powers = powers * (found.sum(axis=0) + 2) / (shares.sum(axis=0) + 2)
        posterior = _Posterior(gram, posterior.profile * (sums[0] / sums[1]) ** _STEP, noise)

    taps = np.zeros((2 * band.subcarriers, *series.shape[1:]), complex)
    x = (posterior.modes @ posterior.means(matched, powers)).reshape(-1, *series.shape[1:])
    taps[delays % len(taps)] = left @ x @ right.conj().T
    every = np.round(band.frequencies * band.subcarriers).astype(int)
    response, gains = fft.fft(taps, axis=0)[every], measurement.gains[:, : series.shape[2]]
    modes, weights = posterior.modes, posterior.weights(powers)
    in_span = (modes.conj() * (_gram(band, every[band.span], delays) @ modes)).sum(axis=0).real
    variances = noise * (in_span @ weights + missed * len(every[band.span]))
    error = variances @ (power_of(left).T @ (1 / gains) @ power_of(right)).ravel()
    # A learned basis has also fitted the noise, by half of its entries off the diagonal.
    learned = (len(left) * (len(left) - 1) + len(right) * (len(right) - 1)) / 2
    dof = float((weights * posterior.values).sum())
    learned = min(learned, dof)
    return Solution(
        _at_antennas(measurement, pilots, response / gains),
        noise,
        float(error * (1 + learned / dof)),
        min(dof + learned, series.size),
        fitted=response[band.pilots].swapaxes(0, 1).reshape(rows, -1),
    )


def _spatial_bases(matched: np.ndarray, profile: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvectors of each end's covariance, from (delays, rows, outputs) where power is."""
    weighted = matched * np.sqrt(profile / (1 + profile))[:, None, None]
    left = np.tensordot(weighted, weighted.conj(), ([0, 2], [0, 2]))
    right = np.tensordot(weighted.conj(), weighted, ([0, 1], [0, 1]))
    return np.linalg.eigh(left)[1], np.linalg.eigh(right)[1]


def _first_profile(
    band: OfdmBand, series: np.ndarray, noise: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """The delays worth modelling, their powers, and the power left out, in units of the noise.

    They come from a periodogram through Hann's window, whose sidelobes do not pass for echoes.
    """
    window = np.sin(np.pi * (band.signed - band.signed.min() + 1) / (np.ptp(band.signed) + 2)) ** 2
    level = power_of(band.to_delays(series * window[:, None])).mean(axis=1) / (
        noise * window @ window
    )
    clear = level >= min(gamma_limit(series.shape[1], 1 / len(level)), level.max())
    near = maximum_filter1d(clear, 2 * _MARGIN + 1, mode="wrap")
    smooth = gaussian_filter1d(level, _SMOOTHING, mode="wrap")
    order = np.argsort(-smooth * near)[: near.sum()]
    kept, omitted = np.sort(order[:_MOST_DELAYS]), order[_MOST_DELAYS:]
    missed = max(float((level[omitted] - 1).sum()), 0) / len(level)
    # Where nothing shows, a third of the periodogram's own scatter may still hide.
    return kept, np.maximum(smooth[kept] - 1, 1 / np.sqrt(9 * series.shape[1])), missed


def _gram(band: OfdmBand, subcarriers: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """AᴴA over these signed subcarriers, for delays in half symbols."""
    mask = np.zeros(2 * band.subcarriers)
    mask[subcarriers] = 1
    return fft.ifft(mask, norm="forward")[(delays[:, None] - delays) % len(mask)]


def _at_antennas(measurement: MeasurementModel, pilots: OfdmOperator, Z: np.ndarray) -> np.ndarray:
    """The adjoint of one subcarrier's measurement, on (subcarriers, rows, outputs)."""
    left = measurement.rx.basis()
    if measurement.combiner is not None:
        left = left @ measurement.combiner.matrix.conj()
    return left @ Z @ (pilots.blocks[0].conj().T @ measurement.tx_adjoint)
