"""Linear maps from beam coefficients to measurements, in coordinates that decouple the noise.

Each maps row vectors: `forward` takes (..., inputs) to (..., outputs). Its columns are
orthogonal, with the squared norms `gains`, and `rotate` takes samples to the same coordinates.
Inputs are single precision in the message passing and double precision elsewhere.
"""

from __future__ import annotations

from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import fft, linalg

# Singular values below 1e-6 of the largest are rounding in single-precision pilots.
_RANK_TOLERANCE = 1e-12
_LARGE = 1 << 20  # entries, or 16 MB: from here a matrix's adjoint is not worth a copy


class Operator(Protocol):
    inputs: int

    @property
    def gains(self) -> np.ndarray:
        """Squared singular values, (outputs,)."""

    @property
    def exposure(self) -> np.ndarray:
        """The energy that reaches the measurements from each input, (inputs,)."""

    def forward(self, X: np.ndarray) -> np.ndarray: ...

    def adjoint(self, Z: np.ndarray) -> np.ndarray: ...

    def rotate(self, samples: np.ndarray) -> np.ndarray: ...

    def unrotate(self, Z: np.ndarray) -> np.ndarray:
        """The adjoint of `rotate`: after it, the projection on the pilots' row space."""

    @property
    def leverage(self) -> np.ndarray:
        """The diagonal of that projection, (samples,)."""

    def weighted(self, weights: np.ndarray) -> Operator:
        """The map to samples that were each multiplied by one of `weights`."""


def adjoint_of(matrix: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(matrix.conj().swapaxes(-1, -2))


def energy(values: np.ndarray) -> float:
    return float(np.vdot(values, values).real)


def energies(frames: np.ndarray) -> np.ndarray:
    """The energy of each frame along the first axis."""
    parts = np.ascontiguousarray(frames).reshape(len(frames), -1).view(frames.real.dtype)
    return np.einsum("fn,fn->f", parts, parts)


def power_of(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


class BothPrecisions:
    """A matrix and its adjoint, made on first use in the precision of whatever they multiply."""

    def __init__(self, matrix: np.ndarray) -> None:
        self.double = np.ascontiguousarray(matrix, complex)
        self._forms = {(False, False): self.double}

    def like(self, other: np.ndarray, adjoint: bool = False) -> np.ndarray:
        key = other.dtype == np.complex64, adjoint
        if key not in self._forms:
            single = self.double.astype(np.complex64) if key[0] else self.double
            self._forms[key] = adjoint_of(single) if adjoint else single
        return self._forms[key]

    def times_adjoint(self, rows: np.ndarray) -> np.ndarray:
        """rows · matrixᴴ."""
        if self.double.size < _LARGE:
            return rows @ self.like(rows, adjoint=True)
        return (rows.conj() @ self.like(rows).swapaxes(-1, -2)).conj()


def _decompose(B: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Squared singular values and right singular vectors of B, less its null space."""
    wide = B.shape[0] < B.shape[1]
    gram = B @ B.conj().T if wide else B.conj().T @ B
    gains = gram.diagonal().real
    if np.abs(gram - np.diag(gains)).max() <= 1e-12 * gains.max():
        vectors = np.eye(len(gains), dtype=complex)
    else:
        driver = "evd" if gram.size < _LARGE else "evr"  # the faster, or that with little workspace
        gains, vectors = linalg.eigh(gram, driver=driver, check_finite=False)
    kept = gains > _RANK_TOLERANCE * gains.max()
    gains, vectors = gains[kept], vectors[:, kept]
    return gains, (B.T @ (vectors.conj() / np.sqrt(gains))).conj() if wide else vectors


class DenseOperator:
    """samples = X B for any B (inputs, samples), decomposed on first use."""

    def __init__(self, B: np.ndarray) -> None:
        self.B, self.inputs = B, len(B)

    @cached_property
    def _parts(self) -> tuple[np.ndarray, BothPrecisions, BothPrecisions]:
        gains, rotation = _decompose(self.B)
        return gains, BothPrecisions(rotation), BothPrecisions(self.B @ rotation)

    @property
    def gains(self) -> np.ndarray:
        return self._parts[0]

    @property
    def matrix(self) -> np.ndarray:
        """The map itself, (inputs, outputs)."""
        return self._parts[2].double

    @cached_property
    def exposure(self) -> np.ndarray:
        return energies(self.B)

    def forward(self, X: np.ndarray) -> np.ndarray:
        return X @ self._parts[2].like(X)

    def adjoint(self, Z: np.ndarray) -> np.ndarray:
        return self._parts[2].times_adjoint(Z)

    def rotate(self, samples: np.ndarray) -> np.ndarray:
        return samples @ self._parts[1].double

    def unrotate(self, Z: np.ndarray) -> np.ndarray:
        return self._parts[1].times_adjoint(Z)

    @cached_property
    def leverage(self) -> np.ndarray:
        return power_of(self._parts[1].double).sum(axis=1)

    def weighted(self, weights: np.ndarray) -> Operator:
        return DenseOperator(self.B * weights)


class OfdmOperator:
    """samples[f] = (Σ_l X_l · spectrum[l, f]) B[f] on each pilot subcarrier f.

    X is (rows, delays·tx), B (pilot subcarriers, tx, symbols), and `spectrum` the columns `bins`
    of the unitary DFT over the delays, each row turned by `turns`.
    """

    def __init__(self, B: np.ndarray, bins: np.ndarray, turns: np.ndarray) -> None:
        self._B, self._bins, self._turns = B, bins, turns[:, None]
        self._tx = B.shape[1]
        self.inputs = len(turns) * self._tx
        gram = B @ adjoint_of(B)
        # Pilots that differ only by a rotation of the symbols act alike on every subcarrier.
        self.shared = bool(np.abs(gram - gram[0]).max() <= 1e-6 * np.abs(gram[0]).max())
        if self.shared:
            gains, rotation = _decompose(B[0])
            self._rotation = adjoint_of(B) @ (B[0] @ rotation / gains)
        else:
            self._rotation = adjoint_of(np.linalg.svd(B, full_matrices=False)[2])
        self.blocks = B @ self._rotation
        self._blocks = BothPrecisions(self.blocks)
        power = np.abs(self.blocks) ** 2
        self.gains = power.sum(axis=1).ravel()
        lit = self.gains.min() > _RANK_TOLERANCE * self.gains.max()
        self.full_rank = bool(lit and self.blocks.shape[2] == self._tx)  # on each pilot subcarrier
        self.exposure = np.tile(power.sum(axis=(0, 2)) / len(turns), len(turns))

    def forward(self, X: np.ndarray) -> np.ndarray:
        taps = X.reshape(-1, len(self._turns), self._tx) * self._turns.astype(X.dtype)
        spectrum = fft.fft(taps, axis=1, norm="ortho")[:, self._bins]
        return self._per_subcarrier(spectrum.reshape(*X.shape[:-1], -1), self._blocks.like(X))

    def adjoint(self, Z: np.ndarray) -> np.ndarray:
        lit = self._per_subcarrier(Z, self._blocks.like(Z, adjoint=True))
        lit = lit.reshape(-1, len(self._bins), self._tx)
        spectrum = np.zeros((len(lit), len(self._turns), self._tx), Z.dtype)
        spectrum[:, self._bins] = lit
        taps = fft.ifft(spectrum, axis=1, norm="ortho") * self._turns.conj().astype(Z.dtype)
        return taps.reshape(*Z.shape[:-1], -1)

    def rotate(self, samples: np.ndarray) -> np.ndarray:
        return self._per_subcarrier(samples, self._rotation)

    def unrotate(self, Z: np.ndarray) -> np.ndarray:
        return self._per_subcarrier(Z, adjoint_of(self._rotation))

    @cached_property
    def leverage(self) -> np.ndarray:
        return power_of(self._rotation).sum(axis=2).ravel()

    def weighted(self, weights: np.ndarray) -> Operator:
        B = self._B * weights.reshape(len(self._B), 1, -1)
        return OfdmOperator(B, self._bins, self._turns[:, 0])

    @staticmethod
    def _per_subcarrier(rows: np.ndarray, matrices: np.ndarray) -> np.ndarray:
        stacked = np.ascontiguousarray(rows.reshape(-1, *matrices.shape[:2]).swapaxes(0, 1))
        return (stacked @ matrices).swapaxes(0, 1).reshape(*rows.shape[:-1], -1)
