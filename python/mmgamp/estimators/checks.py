"""Checks of the arrays that users hand to an estimator."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import MmgampError, require_positive
from ..model.quantiser import Quantiser
from .measurement.bands import FlatBand
from .measurement.operators import energies
from .noise.shape import NoiseShape

# Of a covariance's largest eigenvalue: what rounding leaves of a zero one in double precision.
_SINGULAR = 1e-11


def checked_matrix(name: str, values: ArrayLike) -> np.ndarray:
    """`values` as complex128, if they are finite numbers and not all zero."""
    try:
        # Contiguous, since OpenBLAS 0.3.21 reads past the end of a strided complex vector.
        matrix = np.asarray(values, complex, order="C")
    except (TypeError, ValueError):
        raise MmgampError(f"{name} is not an array of numbers: pass a complex array") from None
    if matrix.ndim < 2 or matrix.size == 0:
        raise MmgampError(
            f"{name} has shape {matrix.shape}: give a matrix with a row per antenna "
            "(for one antenna, x[None, :])"
        )
    total = np.vdot(matrix, matrix).real
    if 1e-200 < total < 1e200:
        return matrix
    broken = np.argwhere(~np.isfinite(matrix))
    if len(broken):
        raise MmgampError(
            f"{name} holds {len(broken)} NaN or infinite values, the first at "
            f"{tuple(broken[0].tolist())}: check the source and its sample format"
        )
    if not matrix.any():
        raise MmgampError(f"{name} is all zero: check that its source is connected and running")
    raise MmgampError(f"the level of {name} is beyond 1e±100: check its sample format, or scale it")


def checked_frames(Ys: Sequence[ArrayLike] | np.ndarray, band: FlatBand, rows: int) -> np.ndarray:
    """The samples (frames, rows, columns) of well-formed frames of the band's shape."""
    shape = band.sample_shape(rows)
    try:
        frames = np.asarray(Ys, complex, order="C")
    except (TypeError, ValueError):
        frames = np.empty(0)
    if frames.shape[1:] == shape:
        samples = band.samples(frames)
        totals = np.append(energies(samples), energies(frames))
        if totals.min() > 1e-200 and totals.max() < 1e200:
            return samples
    for number, frame in enumerate(Ys):
        name = "Y" if len(Ys) == 1 else f"Y of frame {number}"
        Y = checked_matrix(name, frame)
        if Y.shape != shape:
            raise MmgampError(
                f"{name} has shape {Y.shape} but these pilots give {shape}: pass a row for each "
                "receive antenna or beam, and a column for each pilot"
            )
        checked_matrix(f"{name}, after the taps have filled,", band.samples(Y))
    return band.samples(frames)


def one_per_frame(name: str, values: Any, frames: int) -> list[Any]:
    """`values` as a list; None, or one number, stands for every frame."""
    if values is None or np.isscalar(values):
        return [values] * frames
    if len(values) != frames:
        raise MmgampError(f"{name} has {len(values)} entries: give one for each of {frames} frames")
    return values.tolist() if getattr(values, "ndim", 0) == 1 else list(values)


def checked_shape(
    noise_cov: ArrayLike | None, pilot_noise: ArrayLike | None, band: FlatBand, rows: int
) -> NoiseShape:
    covariance = None if noise_cov is None else _checked_covariance(noise_cov, rows)
    if pilot_noise is None:
        return NoiseShape(covariance)
    shape = band.sample_shape(1)
    wanted = shape[:-2] + shape[-1:]
    try:
        variances = np.broadcast_to(np.asarray(pilot_noise, float), wanted)
    except (TypeError, ValueError):
        variances = np.zeros(1)
    if not (np.isfinite(variances).all() and variances.min() > 0):
        raise MmgampError(f"pilot_noise is malformed: give {wanted} finite numbers above zero")
    variances = np.maximum(variances, _SINGULAR * variances.max())
    return NoiseShape(covariance, band.samples(variances.reshape(shape))[0])


def _checked_covariance(values: ArrayLike, rows: int) -> np.ndarray:
    matrix = checked_matrix("noise_cov", values)
    if matrix.shape != (rows, rows):
        raise MmgampError(
            f"noise_cov has shape {matrix.shape}: give ({rows}, {rows}), for the rows of Y"
        )
    hermitian = (matrix + matrix.conj().T) / 2
    powers = np.linalg.eigvalsh(hermitian)
    if abs(matrix - hermitian).max() > 1e-4 * powers[-1] or powers[0] <= _SINGULAR * powers[-1]:
        raise MmgampError(
            "noise_cov is not Hermitian and positive definite: give N Nᴴ / samples from more "
            "samples than antennas, or add the receivers' own noise to its diagonal"
        )
    return hermitian


def checked_noise(noise_var: float | None) -> float | None:
    if noise_var is None or (isinstance(noise_var, float) and 0 < noise_var < np.inf):
        return noise_var
    if np.ndim(noise_var) == 0 and noise_var == 0:
        return 0.0
    return require_positive("noise_var", noise_var)


def checked_quantiser(bits: int | None, step: float | None) -> Quantiser | None:
    if bits is None and step is None:
        return None
    if bits is None:
        raise MmgampError("adc_step needs adc_bits: give the converter's number of bits too")
    if step is None and bits != 1:
        raise MmgampError("adc_bits needs adc_step: give the distance between two output levels")
    return Quantiser(bits, 2.0 if step is None else step)


def require_on_levels(samples: np.ndarray, quantiser: Quantiser) -> None:
    """Refuse samples that this converter cannot have put out; at 1 bit only signs count."""
    miss = quantiser(samples) - samples
    if quantiser.bits > 1 and max(abs(miss.real).max(), abs(miss.imag).max()) > quantiser.step / 8:
        raise MmgampError(
            f"Y is not on the levels of a {quantiser.bits}-bit mid-rise converter with step "
            f"{quantiser.step:g}: correct adc_bits and adc_step, or leave them out for samples "
            "that were filtered or scaled after the converter"
        )
