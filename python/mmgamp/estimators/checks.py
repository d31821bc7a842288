"""Checks of the arrays that users hand to an estimator."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..errors import MmgampError, require_positive
from ..model.quantiser import Quantiser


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


def checked_noise(noise_var: float | None) -> float | None:
    if noise_var is None:
        return None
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
