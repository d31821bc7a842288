"""A fit as one end of the link sees it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..measurement.operators import energy, power_of
from .fit import PathFit
from .model import PathModel
from .sides import Side

LEAST_ELEMENTS = 8  # on fewer, a fault of the array cannot be told from one more path


class End:
    """The fit as residual = target - Σ_p other_pᵀ · side(θ_p), for `name` "rx" or "tx"."""

    def __init__(self, fit: PathFit, name: str) -> None:
        self.fit, self.name, model = fit, name, fit.model
        if name == "rx":
            self.side, self.array = model.left, model.measurement.rx
            self.theta, self.residual = fit.theta[:, : model.split], fit.residual.T
            self.own, self.far = fit.left[0], fit.right[0]
        else:
            self.side, self.array = model.right, model.measurement.tx
            self.theta, self.residual = fit.theta[:, model.split :], fit.residual
            self.own, self.far = fit.right[0], fit.left[0]

    @cached_property
    def other(self) -> np.ndarray:
        """Each path's gain times its signature at the other end, (paths, measurements there)."""
        return self.far * self.fit.gains[:, None]

    @cached_property
    def elements(self) -> np.ndarray:
        """Each path's response at the antennas, in the fit's precision."""
        return self.side.elements(self.theta, self.own.dtype.type)[0]

    @property
    def can_learn(self) -> bool:
        """Whether this end has the geometry and the elements to learn the array's faults from."""
        return bool(self.side.axis.free) and self.side.axis.size >= LEAST_ELEMENTS

    def with_side(self, side: Side) -> PathModel:
        model = self.fit.model
        return model.with_sides(*((side, model.right) if self.name == "rx" else (model.left, side)))

    def regression(self, slopes: np.ndarray) -> tuple[complex, float]:
        """⟨D, residual⟩ and ‖D‖², whose ratio is the best step of a parameter common to all paths.

        slopes: (paths, measurements), the derivatives of their signatures by it. D is the fit's
        derivative, less what each path's own gain would take up.
        """
        own = self.own
        taken = (own.conj() * slopes).sum(axis=1) / (power_of(own).sum(axis=1) + 1e-30)
        derivative = self.other.T @ (slopes - taken[:, None] * own)
        return complex(np.vdot(derivative, self.residual)), energy(derivative)
