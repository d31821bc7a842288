"""The most probable gains, angles, delays and Dopplers of given paths in a window of frames."""

from __future__ import annotations

import copy
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from ..measurement.operators import energy
from ..paths.algebra import cholesky, inverted, solve
from .geometry import Clock, Geometry, Signatures
from .sounding import Window, power

MAX_STEP = 0.9  # units: half a beam width, beyond which the linearisation fails


@dataclass(frozen=True, eq=False)
class Paths:
    """Rows of paths: their coordinates, and what is known of them from outside the window.

    strength: the variance of the gain's prior. identity: -1 until one is given.
    anchor, precision: the mean and inverse variance of θ's prior; no precision for a new path.
    """

    theta: np.ndarray
    strength: np.ndarray
    identity: np.ndarray
    anchor: np.ndarray
    precision: np.ndarray

    @classmethod
    def new(cls, theta: np.ndarray, strength: np.ndarray) -> Paths:
        return cls(theta, strength, np.full(len(theta), -1), theta, np.zeros_like(theta))

    def __len__(self) -> int:
        return len(self.theta)

    def __getitem__(self, rows: np.ndarray | slice) -> Paths:
        return Paths(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __add__(self, other: Paths) -> Paths:
        names = [field.name for field in fields(self)]
        return Paths(*(np.concatenate([getattr(self, n), getattr(other, n)]) for n in names))


def real_form(gram: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Re JᴴJ, for J the derivative by (Im gain, Re gain, coordinates), each for all paths."""
    count, size = len(gains), len(gram) * len(gains)
    scale = np.concatenate([np.ones(count), np.tile(gains, len(gram) - 1)]).astype(gram.dtype)
    gram = gram.reshape(size, size) * scale
    gram *= scale.conj()[:, None]
    matrix = np.empty((count + size, count + size))
    matrix[count:, count:] = gram.real
    matrix[:count, count:] = gram[:count].imag
    matrix[count:, :count] = gram[:count].imag.T
    matrix[:count, :count] = gram[:count, :count].real
    return matrix


def real_score(correlations: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Re Jᴴr in the same order, from the correlations (kinds, paths) with the residual r."""
    slopes = (correlations[1:] * gains.conj()).real.ravel()
    return np.concatenate([correlations[0].imag, correlations[0].real, slopes])


class WindowFit:
    """Paths at fixed θ, with the gains that minimise

        ‖Z − Σ gain·signature‖² + noise · (Σ |gain|² / strength + Σ precision·(θ − anchor)² / 2).

    With `free_phases`, refining also turns each frame to the phase that fits it best.
    """

    def __init__(
        self,
        geometry: Geometry,
        window: Window,
        clock: Clock,
        paths: Paths,
        noise: float,
        free_phases: bool,
    ) -> None:
        self.geometry, self.window, self.clock, self.paths = geometry, window, clock, paths
        self.noise, self.free_phases = noise, free_phases
        self.units = np.append(np.ones(geometry.width - 1), clock.unit)
        self.gains, self.residual = np.zeros(0, complex), window.Z
        if len(paths):
            self.signatures = Signatures(geometry, window, paths.theta, clock, slopes=True)
            self._factor = cholesky(
                self.signatures.gram[0, :, 0].astype(complex), noise / paths.strength
            )
            self.gains = solve(self._factor, self.signatures.correlate(window.Z)[0])
            self.residual = window.Z - self.signatures.synthesise(self.gains)
        self.rss = energy(self.residual)
        strain = (paths.precision * (paths.theta - paths.anchor) ** 2).sum() / 2
        self.cost = self.rss + noise * float((power(self.gains) / paths.strength).sum() + strain)
        self.dof = len(paths) * (1 + geometry.width / 2) + free_phases * len(window) / 2

    def of(self, paths: Paths, noise: float | None = None) -> WindowFit:
        noise = noise or self.noise
        return WindowFit(self.geometry, self.window, self.clock, paths, noise, self.free_phases)

    def turned(self, phasors: np.ndarray, paths: Paths) -> WindowFit:
        """The fit of `paths` once each frame's gain is multiplied by its phasor."""
        window = copy.copy(self.window)
        window.gains = (window.gains * phasors).astype(window.dtype)
        return WindowFit(self.geometry, window, self.clock, paths, self.noise, self.free_phases)

    @property
    def residual_var(self) -> float:
        return self.rss / max(self.window.size - self.dof, self.window.size / 4)

    @cached_property
    def whitener(self) -> np.ndarray:
        """L⁻¹, where L Lᴴ is the signatures' Gram matrix plus the prior's ridge."""
        return inverted(self._factor)

    @property
    def statistics(self) -> np.ndarray:
        """Each path's GLRT statistic: the cost of dropping it, in noise variances."""
        return power(self.gains) / (power(self.whitener).sum(axis=0) * self.noise)

    @cached_property
    def information(self) -> np.ndarray:
        """Of (Im gain, Re gain, θ / units), in units of 2 / noise.

        A prior of one unit on each step steadies the weak paths, and Dopplers in a short window.
        """
        matrix = real_form(self.signatures.gram, self.gains)
        ridge = np.tile(1 / self.paths.strength, 2)
        stiffness = (self.paths.precision * self.units**2 / 2 + 0.5).T.ravel()
        matrix[np.diag_indices(len(matrix))] += self.noise * np.concatenate([ridge, stiffness])
        return matrix

    def _score(self) -> np.ndarray:
        paths, count = self.paths, len(self.paths)
        score = real_score(self.signatures.correlate(self.residual), self.gains)
        score[: 2 * count] = 0  # the gains are at their optimum
        strain = paths.precision * (paths.theta - paths.anchor) * self.units / 2
        score[2 * count :] -= self.noise * strain.T.ravel()
        return score

    def _best_turns(self) -> np.ndarray:
        fitted = self.window.Z - self.residual
        return np.exp(1j * np.angle(np.einsum("tfmk,tfmk->t", fitted.conj(), self.window.Z)))

    def step(self, damping: float) -> tuple[np.ndarray, float]:
        """A Levenberg-Marquardt step in θ, and the fall in cost that it promises."""
        count, score = len(self.paths), self._score()
        loading = damping * self.information.diagonal()
        loading[: 2 * count] = 0
        step = solve(cholesky(self.information, loading), score)
        moves = np.clip(step[2 * count :], -MAX_STEP, MAX_STEP).reshape(-1, count).T
        return moves * self.units, float(step @ score)

    def moved(self, step: np.ndarray) -> WindowFit:
        paths = replace(self.paths, theta=self.paths.theta + step)
        return self.turned(self._best_turns(), paths) if self.free_phases else self.of(paths)


def refined(fit: WindowFit, steps: int) -> WindowFit:
    """Move all paths together, until a step gains little beside the fit's own error."""
    damping = 1e-4
    for _ in range(steps if len(fit.paths) else 0):
        enough = 0.05 * fit.dof * fit.noise
        step, promised = fit.step(damping)
        if promised < enough and not fit.free_phases:
            break
        moved = fit.moved(step)
        gained = fit.cost - moved.cost
        if gained > 0:
            fit, damping = moved, damping / 4
        else:
            damping = max(10 * damping, 0.03)
        if max(gained, promised) < enough or 0 < gained < enough:
            break
    return fit
