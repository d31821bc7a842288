"""The linear half of an iteration: from the current X to R = X + Gaussian noise of r_var.

`PaperStep` is Algorithm 1's, exact for large pilots of independent entries. `OrthogonalStep`
takes the same step in the singular basis, with the Onsager term that holds for any singular
values (Rangan, Schniter and Fletcher's vector AMP).
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from .kernels import kernels
from .operators import adjoint_of, energy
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
        self._sensing, self._seen, self._learn = sensing, seen, learn
        self.noise_var = noise_var
        self._Z, self._gains = seen.Z.astype(np.complex64), sensing.gains.astype(np.float32)
        self._by_row = sensing.combiner is None
        self._lit = None if sensing.lit.all() else sensing.lit
        groups = len(self._Z) if self._by_row else 1
        self._inputs, self._outputs = int(sensing.lit.sum()) // groups, self._Z.size // groups
        self._last: tuple[np.ndarray, ...] = ()

    def _total(self, values: np.ndarray) -> np.ndarray:
        return values.sum(axis=1 if self._by_row else None, keepdims=True)

    def _extrinsic(self, X: np.ndarray, x_var: np.ndarray, damping: float) -> tuple[np.ndarray, ...]:
        """What the prior added to the last R, so that the data is not counted twice."""
        var = self._total(x_var if self._lit is None else x_var * self._lit) / self._inputs
        if not self._last:
            return X.copy(), var
        R, r_var, old_mean, old_var = self._last
        share = np.minimum(var / r_var, np.float32(0.98))
        mean = (X - share * R) * (1 / (1 - share))
        deviation, old_deviation = np.sqrt(r_var * share / (1 - share)), np.sqrt(old_var)
        kernels().blend(old_mean, mean, damping)
        return old_mean, (old_deviation + damping * (deviation - old_deviation)) ** 2

    def messages(
        self, X: np.ndarray, x_var: np.ndarray, damping: float
    ) -> tuple[np.ndarray, np.ndarray]:
        mean, var = self._extrinsic(X, x_var, damping)
        noise = np.float32(self.noise_var)
        s_var = 1 / (self._gains * var + noise)
        scores = (self._Z - self._sensing.forward(mean)) * s_var
        precision = self._total(self._gains * s_var)
        unexplained = self._inputs - self._outputs + noise * self._total(s_var)
        r_var = np.maximum(unexplained, np.float32(1e-12)) / precision
        R = mean + self._inputs / precision * self._sensing.adjoint(scores)
        self._last = R, r_var, mean, var
        if self._learn:
            self._learn_noise(scores, s_var)
        every_var = np.empty(R.shape, np.float32)
        every_var[...] = r_var if self._lit is None else np.where(self._lit, r_var, _DARK_VAR)
        return R, every_var

    def _learn_noise(self, scores: np.ndarray, s_var: np.ndarray) -> None:
        """A fixed-point step toward the most likely noise; EM's own step stalls when K < tx."""
        seen, noise = self._seen, self.noise_var
        observed = noise * energy(scores) + seen.spare_energy / noise
        expected = noise * float(s_var.sum()) + seen.spare_count
        self.noise_var = max(noise * min(max(observed / expected, 0.5), 2), NOISE_FLOOR)
