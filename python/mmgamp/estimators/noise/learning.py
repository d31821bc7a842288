"""Learns the shape of one frame's noise, in turn with a fit of the channel."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..measurement.operators import energy, power_of
from .phase_walk import STABLE_FREEDOM, Walk, improved_walk
from .screening import LEAST_FREEDOM, Residual
from .shape import NoiseShape
from .variances import spatial_noise, variance_profile

_BURST = 4.0  # times the usual variance, from which a pilot is reported as hit


def _db(ratio: float | np.ndarray) -> np.ndarray:
    return 10 * np.log10(ratio)


@dataclass(frozen=True, eq=False)
class LearnedNoise:
    """The parts of a NoiseShape for samples of `size`; None, or no column, where none was seen.

    own: each row's own variance. interferers: (rows, count), their amplitudes at each row.
    """

    size: tuple[int, ...]
    walk: Walk | None = None
    variances: np.ndarray | None = None
    own: np.ndarray | None = None
    interferers: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))

    @cached_property
    def shape(self) -> NoiseShape:
        covariance, phases = None, None
        if self.own is not None or self.interferers.size:
            covariance = np.diag(np.ones(self.size[0]) if self.own is None else self.own)
        if self.interferers.size:
            covariance = covariance + self.interferers @ self.interferers.conj().T
        if self.walk is not None:
            phases = np.resize(self.walk.phases, self.size[1])
        return NoiseShape(covariance, self.variances, phases)

    @property
    def dof(self) -> float:
        """The complex samples' worth of noise that the phases and directions absorb."""
        return self.interferers.size + (0.0 if self.walk is None else self.walk.dof)

    def cost(self, residual: Residual, gains: np.ndarray) -> float:
        """The description length of a least-squares residual, by pilots of these weighted `gains`.

        Minus the restricted log likelihood is rows·(n·ln σ² + ln|V| + ln|S V⁻¹ Sᴴ|) + n·ln|C|, for
        n columns outside the row space, column variances V and covariance C.
        """
        shape, rows, columns = self.shape, self.size[0], residual.freedom.sum()
        cost = rows * (
            columns * np.log(energy(shape.whiten(residual.values))) + np.log(gains).sum()
        )
        if shape.mixing is not None:
            cost -= 2 * columns * np.linalg.slogdet(shape.mixing)[1]
        if shape.weights is not None:
            cost += len(np.unique(shape.weights)) - 2 * rows * np.log(shape.weights).sum()
        # A direction's entries are known to 1 part in 1 + its strength, and cost that to describe.
        strengths = power_of(self.interferers).sum(axis=0) * columns / rows
        cost += (rows - len(strengths) / 2) * np.maximum(np.log1p(strengths), 2).sum()
        return float(cost + (0 if self.walk is None else 2 * self.walk.dof))

    def with_walk(self, residual: Residual) -> LearnedNoise:
        """`residual` is of the samples less the present phases, and not whitened."""
        fit, values = self.shape.whiten(residual.fit), self.shape.whiten(residual.values)
        samples = len(values) * residual.freedom.sum()
        precision = 2 * max(samples - self.dof, samples / 4) / energy(values)
        strength = precision * power_of(fit).sum(axis=0)
        walk = improved_walk(
            np.zeros(residual.symbols) if self.walk is None else self.walk.phases,
            residual.per_symbol(precision * (fit.conj() * values).imag.sum(axis=0)),
            residual.per_symbol(strength * residual.freedom),
            residual.per_symbol(strength * np.maximum(residual.freedom, STABLE_FREEDOM)),
        )
        return replace(self, walk=walk)

    def with_variances(self, residual: Residual) -> LearnedNoise:
        mixing, visible = self.shape.mixing, residual.freedom > LEAST_FREEDOM
        if not visible.any():
            return self
        values = residual.values if mixing is None else mixing @ residual.values
        measured = power_of(values).mean(axis=0)[visible] / residual.freedom[visible]
        profile = variance_profile(measured, len(values))
        if profile is None:
            return replace(self, variances=None)
        variances = np.ones(self.size[1])
        variances[visible] = profile
        return replace(self, variances=variances)

    def with_covariance(self, residual: Residual, directions: int) -> LearnedNoise:
        weights = self.shape.weights
        values = residual.values if weights is None else residual.values * weights
        own, interferers = spatial_noise(values, float(residual.freedom.sum()), directions)
        return replace(self, own=own, interferers=interferers)

    def sizes(self, noise_over_signal: float) -> dict[str, float | np.ndarray]:
        """The entries of `Estimate.impairments`, given the power of all the noise together."""
        found: dict[str, float | np.ndarray] = {}
        unit = noise_over_signal / self.shape.mean_var
        if self.interferers.size:
            found["interference_db"] = float(_db(unit * energy(self.interferers) / self.size[0]))
        if self.own is not None:
            found["channel_noise_db"] = _db(unit * self.own)
        if self.variances is not None and (hit := self.variances > _BURST).any():
            found["burst_share"] = float(hit.mean())
            level = noise_over_signal * self.variances[hit].mean() / self.variances.mean()
            found["burst_db"] = float(_db(level))
        if self.walk is not None:
            found["phase_step_deg"] = float(np.rad2deg(np.sqrt(self.walk.step_var)))
        return found
