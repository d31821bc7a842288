"""The linear half of an iteration: from the current X to R = X + Gaussian noise of r_var.

`GampStep` is Algorithm 1's, exact for large pilots of independent entries. `VampStep`
takes the same step in the singular basis, with the Onsager term that holds for any singular
values (Rangan, Schniter and Fletcher's vector AMP).
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ..kernels.dispatch import kernels
from ..measurement.model import NOISE_FLOOR, MeasurementModel, Observation
from ..measurement.operators import adjoint_of, energy

_DARK_VAR = np.float32(1e12)  # of a coefficient that no pilot reaches


class Step(Protocol):
    damps_estimate: bool  # False for a step that damps its own messages
    noise_var: float

    def messages(
        self, X: np.ndarray, x_var: np.ndarray, damping: float
    ) -> tuple[np.ndarray, np.ndarray]: ...


class IidPilots:
    """Beam-domain pilots B (inputs, samples), with |B|² taken as its mean along each row."""

    def __init__(self, B: np.ndarray) -> None:
        self.B = np.ascontiguousarray(B, np.complex64)
        self.adjoint = adjoint_of(self.B)
        self._gram = self.B.dot(self.adjoint)
        self.input_power = self._gram.diagonal().real / np.float32(B.shape[1])
        self.input_var = 1 / np.maximum(self._gram.diagonal().real, np.float32(1e-12))

    def look_independent(self) -> bool:
        """Whether the singular values spread as those of independent entries do."""
        inputs, samples = self.B.shape
        spread = energy(self._gram) / (samples * self.input_power.sum()) ** 2
        excess = (spread - 1 / min(inputs, samples)) * max(inputs, samples)
        return min(inputs, samples) >= 16 and 0.75 < excess < 1.3

    def there_and_back(self, W: np.ndarray) -> np.ndarray:
        """W B B^H, in whichever order is less work."""
        inputs, samples = self.B.shape
        return W.dot(self._gram) if inputs <= 2 * samples else W.dot(self.B).dot(self.adjoint)


class GampStep:
    """Lines 7 to 14, with one variance for each receive beam.

    The scores then keep the form a·Y - W B, so an iteration needs one matrix product, not two.
    """

    damps_estimate = True

    def __init__(self, pilots: IidPilots, Y: np.ndarray, noise_var: float, learn: bool) -> None:
        self._pilots, self._matched, self._loops = pilots, Y.dot(pilots.adjoint), kernels()
        self.noise_var, self._learn = noise_var, learn
        self._row_energy, self._size = (Y.view(np.float32) ** 2).sum(axis=1, dtype=float), Y.size
        self._a, self._W = np.zeros(len(Y), np.float32), np.zeros_like(self._matched)

    def messages(
        self, X: np.ndarray, x_var: np.ndarray, damping: float
    ) -> tuple[np.ndarray, np.ndarray]:
        pilots, a, W, noise = self._pilots, self._a, self._W, self.noise_var
        p_var = x_var.dot(pilots.input_power)
        s_var = self._loops.gamp_scores(X, a, W, p_var, noise, damping)
        back = pilots.there_and_back(W)
        explained = self._loops.gamp_back(a, W, self._matched, back)
        if self._learn:
            rss = max(float((self._row_energy * a).dot(a)) - explained, 0) / self._size
            learned = noise * (noise * rss + float(p_var.dot(s_var)) / len(a))
            self.noise_var = max(learned, NOISE_FLOOR)
        return self._loops.pseudo_data(X, back, np.reciprocal(s_var), pilots.input_var)


class VampStep:
    """A linear MMSE step between extrinsic messages.

    Each row of X has a variance of its own, unless a combiner mixes the rows.
    """

    damps_estimate = False

    def __init__(
        self, measurement: MeasurementModel, observation: Observation, noise_var: float, learn: bool
    ) -> None:
        self._measurement, self._observation, self._learn, self._loops = (
            measurement,
            observation,
            learn,
            kernels(),
        )
        self.noise_var = noise_var
        self._Z, self._gains = (
            observation.Z.astype(np.complex64),
            measurement.gains.astype(np.float32),
        )
        self._dark = None if measurement.lit.all() else ~measurement.lit
        self._shared = measurement.combiner is not None
        rows, columns = measurement.shape
        self._inputs = float(measurement.lit.sum()) / rows
        self._unmeasured = self._inputs - observation.Z.size / rows
        self._ones = np.ones(columns, np.float32)
        self._last: tuple[np.ndarray, ...] = ()

    def _per_row(self, sums: np.ndarray) -> np.ndarray:
        rows = self._measurement.shape[0]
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
        fitted = self._measurement.forward(mean)
        scores, sums = self._loops.vamp_output(
            self._Z, fitted, self._gains, var[: len(fitted)], self.noise_var
        )
        precision, noise_share, _ = self._per_row(sums)
        reach = (self._inputs / precision).astype(np.float32)
        R, every_var = self._loops.pseudo_data(
            mean, self._measurement.adjoint(scores), reach, self._ones
        )
        # reach - var, written so that nothing cancels at high SNR
        r_var = np.maximum(self._unmeasured + noise_share, 1e-12) / precision
        self._last = R, r_var, mean, var
        every_var[...] = r_var[:, None]
        if self._dark is not None:
            every_var[self._dark] = _DARK_VAR
        if self._learn:
            self._learn_noise(*sums[1:].sum(axis=1).tolist())
        return R, every_var

    def _learn_noise(self, expected: float, observed: float) -> None:
        """A fixed-point step toward the likeliest noise; EM's own step stalls when K < tx."""
        observation, noise = self._observation, self.noise_var
        ratio = (observed + observation.null_energy / noise) / (expected + observation.null_count)
        self.noise_var = max(noise * min(max(ratio, 0.5), 2), NOISE_FLOOR)
