"""Complex exponentials in single precision."""

import numpy as np


def phasors(turns: np.ndarray) -> np.ndarray:
    """exp(j 2π turns) as complex64, several times faster than NumPy's complex exponential."""
    angles = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    result = np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result
