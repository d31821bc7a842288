"""The best gains for given path coordinates, and Levenberg-Marquardt on those coordinates."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..measurement.operators import energy
from .algebra import cholesky, inverted, joined_gram, solve
from .model import PathModel
from .sides import Atoms

_MAX_STEP = 0.9  # half a beam width


def _products(left: np.ndarray, matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Each path's leftᵀ·matrix·right for the kinds of `joined_atoms`, the longer side first."""
    if right.shape[2] > left.shape[2]:
        folded = right.reshape(-1, right.shape[2]).dot(matrix.T).reshape(*right.shape[:2], -1)
        terms = left * folded[0], left[0] * folded[1:]
    else:
        folded = left.reshape(-1, left.shape[2]).dot(matrix).reshape(*left.shape[:2], -1)
        terms = folded * right[0], folded[0] * right[1:]
    return np.concatenate([term.sum(axis=2) for term in terms])


def limited(step: np.ndarray) -> np.ndarray:
    return np.minimum(np.maximum(step, -_MAX_STEP), _MAX_STEP)  # `clip` takes thrice as long


class PathFit:
    """Paths at θ (paths, width), with the gains that minimise ‖Z - fitted‖² + ridge·‖gains‖².

    Every Gram matrix is the element-wise product of a left and a right one, so nothing larger
    than (paths × paths) blocks is ever decomposed. `atoms` saves computing those of θ again.
    """

    def __init__(
        self,
        model: PathModel,
        Z: np.ndarray,
        theta: np.ndarray,
        ridge: float,
        atoms: tuple[Atoms, Atoms] | None = None,
    ) -> None:
        self.model, self.Z, self.theta, self.ridge = model, Z, theta, ridge
        self.count = len(theta)
        self.dof = self.count * (1 + len(model.free) / 2)
        if not self.count:
            self.gains, self.residual = np.zeros(0, Z.dtype), Z
            self.cost = self.rss = energy(Z)
            return
        self.atoms: tuple[Atoms, Atoms] = atoms or (
            model.left.atoms(theta[:, : model.split], Z.dtype.type),
            model.right.atoms(theta[:, model.split :], Z.dtype.type),
        )
        (self.left, left_gram), (self.right, right_gram) = self.atoms
        self.gram = left_gram[0, :, 0] * right_gram[0, :, 0]  # of the signatures
        self._factor = cholesky(self.gram, ridge)
        matched = _products(self.left[:1], Z.conj(), self.right[:1])[0].conj()
        self.gains = solve(self._factor, matched)
        self.residual = Z - (self.left[0].T * self.gains).dot(self.right[0])
        self.rss = energy(self.residual)
        self.cost = self.rss + ridge * energy(self.gains)

    def at(self, theta: np.ndarray) -> PathFit:
        return PathFit(self.model, self.Z, theta, self.ridge)

    def keeping(self, paths: np.ndarray) -> PathFit:
        atoms = self.atoms[0].of(paths), self.atoms[1].of(paths)
        return PathFit(self.model, self.Z, self.theta[paths], self.ridge, atoms)

    @property
    def settled(self) -> float:
        """A fall in cost, in noise variances, that is small beside the fit's own error."""
        return min(1, self.dof / 40)

    @cached_property
    def whitener(self) -> np.ndarray:
        """L^-1, where L L^H is the signatures' Gram matrix plus the ridge."""
        return inverted(self._factor)

    @cached_property
    def crowding(self) -> np.ndarray:
        """How many other paths are near each."""
        return self.model.crowding(self.theta, self.theta) - 1

    @cached_property
    def thresholds(self) -> np.ndarray:
        """The GLRT statistic, in noise variances, that each path needs."""
        return self.model.thresholds(self.crowding)

    @cached_property
    def gain_covariance(self) -> np.ndarray:
        """Of the gains at fixed θ, for unit noise."""
        return self.whitener.conj().T.dot(self.whitener)

    def glrt(self) -> np.ndarray:
        """The rise in cost if each path were dropped and the other gains refitted."""
        return abs(self.gains) ** 2 / self.gain_covariance.diagonal().real

    @cached_property
    def information(self) -> tuple[np.ndarray, np.ndarray]:
        """The Gauss-Newton matrix of the free θ with the gains eliminated, and their coupling.

        θ is ordered parameter by parameter. The coupling is L^-1 ⟨signatures, derivatives⟩.
        """
        size, count = (1 + len(self.model.free)) * self.count, self.count
        left, right = self.atoms
        gram = joined_gram(left.gram, right.gram, self.gains).reshape(size, size)
        coupling = self.whitener.dot(gram[:count, count:])
        parts = np.concatenate([coupling.real, coupling.imag])
        return gram[count:, count:].real - parts.T.dot(parts), coupling

    def covariance(self, noise: float) -> np.ndarray:
        """Of (Im gain, Re gain, free θ), each for all paths in turn, in units of noise / 2."""
        count, inverse = self.count, self.gain_covariance
        size = (2 + len(self.model.free)) * count
        covariance = np.zeros((size, size), inverse.real.dtype)
        if len(self.model.free):
            matrix, coupling = self.information
            drag, angles = -self.whitener.conj().T.dot(coupling), inverted(cholesky(matrix, noise))
            root = np.hstack([angles.dot(np.concatenate([drag.imag, drag.real]).T), angles])
            covariance = root.T.dot(root)
        imag, real = slice(count), slice(count, 2 * count)
        covariance[real, real] += inverse.real
        covariance[imag, imag] += inverse.real
        covariance[imag, real] += inverse.imag
        covariance[real, imag] -= inverse.imag
        return covariance

    def score(self) -> np.ndarray:
        """Minus half the gradient of the cost by the free θ."""
        return (
            _products(self.left, self.residual.conj(), self.right)[1:] * self.gains
        ).real.ravel()


def refine(fit: PathFit, noise: float, steps: int, tolerance: float) -> PathFit:
    """Move all paths together until a step would lower the cost by less than `tolerance`.

    Levenberg-Marquardt with the gains projected out: the step solves
    (information + noise·I + damping·diag(information))·step = score.
    """
    free, damping = fit.model.free, 1e-4
    if not fit.count or not len(free):
        return fit
    for _ in range(steps):
        matrix, score = fit.information[0], fit.score()
        for _ in range(4):
            # `noise` acts as a prior of a beam width on the step, which steadies the weak paths.
            step = solve(cholesky(matrix, noise + damping * matrix.diagonal()), score)
            promised = float(step.dot(score))
            if promised < tolerance:
                return fit
            theta = fit.theta.copy()
            theta[:, free] += limited(step).reshape(len(free), -1).T
            moved = fit.at(theta)
            if moved.cost < fit.cost:
                break
            damping = max(10 * damping, 0.05)
        else:
            return fit
        fit, gained, damping = moved, fit.cost - moved.cost, damping / 4
        # A step that gains what it promised has reached the bottom of a quadratic bowl.
        if gained < tolerance or abs(gained - promised) < 0.3 * tolerance:
            break
    return fit
