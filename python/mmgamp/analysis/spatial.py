"""What the arrays see: covariance, angular spectra and spreads, singular values and capacity."""

from __future__ import annotations

import numpy as np

from ..beamforming.beams import water_fill
from ..model.arrays import Array, direction
from .series import Series
from .spectrum import RIPPLE

_FEWEST_ELEMENTS = 4  # fewer leave the spectrum, and so its spread, undetermined
_WIDEST_SPACING = 0.55  # wavelengths; beyond it grating lobes come within 55° of broadside
_STEPS_DEG = {1: 0.25, 2: 3.0}  # of the grid, by its dimensions: 721 and 3,721 directions
_FITTED_ELEMENTS = 32  # more would resolve finer than the grid, at the square of the cost
_FIT_ROUNDS = 100  # power in an empty direction falls to the noise's over this number
_LOADING = 1e-3  # of the power, added as noise: no real array follows its model more closely
_DECOMPOSED = 2**21  # entries of H whose singular values are taken


def covariance(series: Series, end: str) -> tuple[np.ndarray, float]:
    """E[h hᴴ] − noise·I over the columns h of H ("rx") or of Hᵀ ("tx"), and that noise.

    With Hᵀ, a wave that leaves in the direction d adds a(d) a(d)ᴴ, as one that arrives does. The
    noise is no more than the eigenvalues allow: for n × m white samples their median is close to
    noise · (1 − n / 3m), by Marchenko and Pastur's law.
    """
    H = np.moveaxis(series.H, 2 if end == "rx" else 3, 0)
    samples = H.reshape(len(H), -1)
    blocks = np.array_split(samples, -(-samples.size // _DECOMPOSED), axis=1)
    R = sum(block @ block.conj().T for block in (b.astype(complex) for b in blocks))
    values, vectors = np.linalg.eigh(R / samples.shape[1])
    few, many = sorted(samples.shape)
    median = values[-few:][(few - 1) // 2] * samples.shape[1] / many
    noise = np.clip(median / (1 - few / (3 * many)), 0, series.noise)
    return (vectors * (values - noise)) @ vectors.conj().T, noise


def correlation(R: np.ndarray) -> np.ndarray:
    """R with a unit diagonal; NaN for an antenna that hears nothing above the noise."""
    power = R.diagonal().real
    scale = np.sqrt(np.where(power > 0, power, np.nan))
    with np.errstate(invalid="ignore"):
        return R / np.maximum(np.outer(scale, scale), abs(R))


def beam_powers(R: np.ndarray, array: Array) -> tuple[np.ndarray, np.ndarray]:
    """Azimuths in degrees, and Bartlett's aᴴ R a / n² there, at the peak's elevation."""
    azimuths, elevations = _grid(array)
    beams = (array.steering(azimuths, elevation) for elevation in elevations)
    power = max((np.sum(a.conj() * (R @ a), axis=0).real for a in beams), key=np.max).clip(0)
    return azimuths, power / array.size**2


def why_no_spread(array: Array) -> str | None:
    if array.size < _FEWEST_ELEMENTS:
        return f"needs {_FEWEST_ELEMENTS} antennas"
    offsets = array.positions - array.positions[0]
    if not 0 < sum(array.extent) <= np.linalg.matrix_rank(offsets, 1e-6):
        return "needs an array that lies along the axes"
    pairs = np.argwhere(array.neighbours())[0]
    if np.linalg.norm(np.subtract(*array.positions[pairs])) > _WIDEST_SPACING:
        return "needs antennas half a wavelength apart"
    return None


def angular_spreads(R: np.ndarray, noise: float, array: Array) -> tuple[float | None, float | None]:
    """In azimuth and elevation, in degrees; None for an angle that the array cannot measure.

    Powers p on a grid of directions are fitted by maximum likelihood to the measured covariance M,
    for the model C = Σ p a aᴴ + noise·I. Its gradient vanishes at the fixed point of

        p ← p · aᴴ C⁻¹ M C⁻¹ a / aᴴ C⁻¹ a.

    Unlike a beam scan, this adds no beamwidth. A spread is the circular √(−2 ln |Σ p e^jφ / Σ p|).
    A line gives the angle from its broadside, whatever the elevation.
    """
    azimuths, elevations = _grid(array)
    grid = [angle.ravel() for angle in np.meshgrid(azimuths, elevations)]
    apart = np.linalg.norm(array.positions - array.positions[0], axis=1)
    near = np.argsort(apart, kind="stable")[:_FITTED_ELEMENTS]
    R, A = R[np.ix_(near, near)], np.exp(2j * np.pi * array.positions[near] @ direction(*grid))
    if not (power := R.trace().real / len(R)) > 0:
        return None, None
    white = (noise + _LOADING * power) * np.eye(len(R))
    powers = np.full(A.shape[1], power / A.shape[1])
    for _ in range(_FIT_ROUNDS):
        filters = np.linalg.inv((A * powers) @ A.conj().T + white) @ A
        observed, expected = (
            np.sum(filters.conj() * x, axis=0).real for x in ((R + white) @ filters, A)
        )
        powers *= observed / expected
    # Capon's beam holds 1 / aᴴ C⁻¹ a. Where that is hardly more than noise, no wave comes.
    powers *= len(R) / expected > RIPPLE * white[0, 0]
    if not powers.any():
        return None, None
    lengths = [abs(np.average(np.exp(1j * np.deg2rad(a)), weights=powers)) for a in grid]
    azimuth, elevation = np.rad2deg(np.sqrt(abs(2 * np.log(lengths)))).tolist()
    return azimuth if len(azimuths) > 1 else None, elevation if array.extent[2] else None


def mode_gains(series: Series) -> tuple[np.ndarray, float]:
    """Squared singular values x² without the noise, (some frames, some frequencies, modes).

    In m × n white noise of variance v, a mode shows as y² = (x² + m v)(x² + n v) / x², which is
    solved for x². Noise alone reaches y² = v (√m + √n)², and passes it in about 3% of matrices.
    Modes below that are 0, and the second result is their mean gain: the power that is left over.
    """
    frames, frequencies, m, n = series.H.shape
    room = max(_DECOMPOSED // (m * n), 1)
    across = min(frequencies, max(room // frames, int(np.sqrt(room))))
    chosen = [
        np.linspace(0, size - 1, min(count, size)).round().astype(int)
        for size, count in ((frames, room // across), (frequencies, across))
    ]
    measured = np.linalg.svd(series.H[np.ix_(*chosen)], compute_uv=False).astype(float) ** 2
    v = max(series.noise, series.total_power * float(np.finfo(np.float32).eps) ** 2 * m * n)
    excess = measured - (m + n) * v
    gains = (excess + np.sqrt(np.maximum(excess**2 - 4 * m * n * v**2, 0))) / 2
    gains *= measured > v * (np.sqrt(m) + np.sqrt(n)) ** 2
    hidden = gains == 0
    ranks = np.count_nonzero(gains, axis=-1)
    # That law is for few modes. Together r of them take up r (m + n − r) of the noise's entries.
    gains += v * ranks[..., None] * ~hidden
    noise = v * np.sum((m - ranks) * (n - ranks))  # what lies outside the modes that were found
    left_over = measured.sum() - gains.sum() - v * m * n * ranks.size
    significant = hidden.any() and left_over > (RIPPLE - 1) * noise
    return gains, left_over / hidden.sum() if significant else 0.0


def capacities(gains: np.ndarray, tx: int, snr: float) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's Σ log₂(1 + snr · power · gain), with equal powers and with water-filling."""
    shares = 1 / tx, water_fill(gains, 1 / snr)[0]
    equal, filled = (np.log2(1 + snr * s * gains).sum(axis=-1).mean(axis=-1) for s in shares)
    return equal, filled


def _grid(array: Array) -> tuple[np.ndarray, np.ndarray]:
    """The azimuths and elevations that the array can tell apart."""
    depth, width, height = array.extent
    across = {(True, True): (-180, 180), (True, False): (0, 180), (False, True): (-90, 90)}
    spans = (
        across.get((depth, width)),
        (-90, 90) if height else (0, 90) if depth and width else None,
    )
    step = _STEPS_DEG[2 if all(spans) else 1]
    azimuths, elevations = (
        np.arange(span[0], span[1] + step / 2, step) if span else np.zeros(1) for span in spans
    )
    return azimuths, elevations
