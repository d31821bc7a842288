"""The linear half of an iteration: from the current X to R = X + Gaussian noise of r_var.

`PaperStep` is Algorithm 1's, exact for large pilots of independent entries. `OrthogonalStep`
takes the same step in the singular basis, with the Onsager term that holds for any singular
values (Rangan, Schniter and Fletcher's vector AMP).
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from .kernels import kernels
from .operators import adjoint_of
from .sensing import NOISE_FLOOR, Observation, Sensing

_DARK_VAR = np.float32(1e12)  # of a coefficient that no pilot reaches


class Step(Protocol):
    damps_estimate: bool  # False for a step that damps its own messages
    noise_var: float

    def messages(
        self, X: np.ndarray, x_var: np.ndarray, damping: float
    ) -> tuple[np.ndarray, np.ndarray]: ...


class PaperPilots:
    """Beam-domain pilots B (inputs, samples), with |B|² taken as an outer product."""

    def __init__(self, B: np.ndarray) -> None:
        self.B = np.ascontiguousarray(B, np.complex64)
        self.adjoint = adjoint_of(self.B)
        power = self.B.real**2 + self.B.imag**2
        self.column_energy = power.sum(axis=0)
        self.input_share = power.sum(axis=1) / self.column_energy.sum()
        self.input_var = 1 / np.maximum(self.input_share, np.float32(1e-12))

    def look_independent(self) -> bool:
        """Whether the singular values spread as those of independent entries do."""
        inputs, samples = self.B.shape
        gram = self.B @ self.adjoint if inputs < samples else self.adjoint @ self.B
        spread = np.vdot(gram, gram).real / self.column_energy.sum() ** 2
        excess = (spread - 1 / min(inputs, samples)) * max(inputs, samples)
        return min(inputs, samples) >= 16 and 0.75 < excess < 1.3


class PaperStep:
    """Lines 7 to 14, with one variance for each receive beam."""

    damps_estimate = True

    def __init__(self, pilots: PaperPilots, Y: np.ndarray, noise_var: float, learn: bool) -> None:
        self._pilots, self._Y = pilots, np.ascontiguousarray(Y, np.complex64)
        self.noise_var, self._learn = noise_var, learn
        self._scores, self._loops = np.zeros_like(self._Y), kernels()

    def messages(
        self, X: np.ndarray, x_var: np.ndarray, damping: float
    ) -> tuple[np.ndarray, np.ndarray]:
        pilots, scores = self._pilots, self._scores
        row_var, fitted = x_var.dot(pilots.input_share), X.dot(pilots.B)
        precision, learned = self._loops.gaussian_output(
            self._Y, fitted, scores, row_var, pilots.column_energy, self.noise_var, damping
        )
        if self._learn:
            self.noise_var = max(learned, NOISE_FLOOR)
        back = scores.dot(pilots.adjoint)
        return self._loops.pseudo_data(X, back, np.reciprocal(precision), pilots.input_var)


class OrthogonalStep:
    """A linear MMSE step between extrinsic messages.

    Each row of X has a variance of its own, unless a combiner mixes the rows.
    """

    damps_estimate = False

    def __init__(self, sensing: Sensing, seen: Observation, noise_var: float, learn: bool) -> None:
        self._sensing, self._seen, self._learn, self._loops = sensing, seen, learn, kernels()
        self.noise_var = noise_var
        self._Z, self._gains = seen.Z.astype(np.complex64), sensing.gains.astype(np.float32)
        self._dark = None if sensing.lit.all() else ~sensing.lit
        self._shared = sensing.combiner is not None
        rows, columns = sensing.shape
        self._inputs = float(sensing.lit.sum()) / rows
        self._unmeasured = self._inputs - seen.Z.size / rows
        self._ones = np.ones(columns, np.float32)
        self._last: tuple[np.ndarray, ...] = ()

    def _per_row(self, sums: np.ndarray) -> np.ndarray:
        rows = self._sensing.shape[0]
        return sums.sum(axis=-1, keepdims=True).repeat(rows, -1) / rows if self._shared else sums

    def messages(
        self, X: np.ndarray, x_var: np.ndarray, damping: float
    ) -> tuple[np.ndarray, np.ndarray]:
        lit_var = x_var if self._dark is None else np.where(self._dark, 0, x_var)
        posterior_var = self._per_row(lit_var.dot(self._ones).astype(float)) / self._inputs
        if self._last:
            R, r_var, mean, var = self._last
            self._loops.extrinsic(X, R, posterior_var, r_var, mean, var, damping)
        else:
            mean, var = X.copy(), posterior_var
        fitted = self._sensing.forward(mean)
        scores, sums = self._loops.orthogonal_output(
            self._Z, fitted, self._gains, var[: len(fitted)], self.noise_var
        )
        precision, left, _ = self._per_row(sums)
        reach = (self._inputs / precision).astype(np.float32)
        R, every_var = self._loops.pseudo_data(
            mean, self._sensing.adjoint(scores), reach, self._ones
        )
        # reach - var, written so that nothing cancels at high SNR
        r_var = np.maximum(self._unmeasured + left, 1e-12) / precision
        self._last = R, r_var, mean, var
        every_var[...] = r_var[:, None]
        if self._dark is not None:
            every_var[self._dark] = _DARK_VAR
        if self._learn:
            self._learn_noise(*sums[1:].sum(axis=1).tolist())
        return R, every_var

    def _learn_noise(self, expected: float, observed: float) -> None:
        """A fixed-point step toward the likeliest noise; EM's own step stalls when K < tx."""
        seen, noise = self._seen, self.noise_var
        ratio = (observed + seen.spare_energy / noise) / (expected + seen.spare_count)
        self.noise_var = max(noise * min(max(ratio, 0.5), 2), NOISE_FLOOR)
