"""The whole measurement, Y = W^H H S + N, as a map from beam coefficients."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...model.arrays import Array
from .bands import FlatBand
from .operators import DenseOperator, Operator, energies

# Of the samples' power: what single-precision samples and arithmetic leave as noise.
NOISE_FLOOR = 1e-11


@dataclass(frozen=True, eq=False)
class Observation:
    """One frame in decoupled coordinates: Z = forward(X) + white noise.

    null_count further measurements, outside the pilots' row space and of total energy null_energy,
    hold noise alone. noise_var is None unless it is known.
    """

    Z: np.ndarray
    null_energy: float
    null_count: int
    noise_var: float | None

    def minus(self, explained: np.ndarray | None) -> Observation:
        assert explained is not None
        return Observation(self.Z - explained, self.null_energy, self.null_count, self.noise_var)


@dataclass(frozen=True, eq=False)
class Batch:
    """Observations along a first axis. The noise variance is known for all of them or for none."""

    Z: np.ndarray
    null_energy: np.ndarray
    null_count: int
    noise_var: np.ndarray | None

    @classmethod
    def of(cls, one: Observation) -> Batch:
        noise_var = None if one.noise_var is None else np.array([one.noise_var])
        return cls(one.Z[None], np.array([one.null_energy]), one.null_count, noise_var)

    def __getitem__(self, frame: int) -> Observation:
        noise_var = None if self.noise_var is None else float(self.noise_var[frame])
        return Observation(
            self.Z[frame], float(self.null_energy[frame]), self.null_count, noise_var
        )


class MeasurementModel:
    """All that depends only on the pilots, the combiner and the arrays.

    The unknown X is (rx, layers·tx), with H_l = U_r X_l U_t^H in each layer.
    """

    def __init__(
        self,
        band: FlatBand,
        rx: Array,
        tx: Array,
        combiner: np.ndarray | None,
        pilots: Operator | None = None,
    ) -> None:
        self.band, self.rx, self.tx, self._W = band, rx, tx, combiner
        self.rx_adjoint, self.tx_adjoint = rx.basis().conj().T, tx.basis().conj().T
        self.pilots = pilots or band.operator(tx.basis())
        self.combiner = None if combiner is None else DenseOperator(rx.basis().T @ combiner.conj())
        self.shape = rx.size, self.pilots.inputs
        self._unwhitened: MeasurementModel | None = None

    def whitened(self, mixing: np.ndarray | None, weights: np.ndarray | None) -> MeasurementModel:
        """The model of the samples mixing · Y · diag(weights); None leaves that side as it is."""
        W = self._W
        if mixing is not None:
            W = mixing.conj().T if W is None else W @ mixing.conj().T
        pilots = self.pilots if weights is None else self.pilots.weighted(weights)
        model = MeasurementModel(self.band, self.rx, self.tx, W, pilots)
        model._unwhitened = self.unwhitened
        return model

    @property
    def unwhitened(self) -> MeasurementModel:
        return self._unwhitened or self

    @cached_property
    def row_gains(self) -> np.ndarray:
        return np.ones(self.rx.size) if self.combiner is None else self.combiner.gains

    @cached_property
    def gains(self) -> np.ndarray:
        """The squared singular value behind each entry of Z."""
        return np.outer(self.row_gains, self.pilots.gains)

    @property
    def is_flat(self) -> bool:
        """Whether the channel is one matrix, so that a path has no delay."""
        return self.band.layers == 1 and isinstance(self.pilots, DenseOperator)

    @cached_property
    def unknowns(self) -> float:
        """The entries of X, less the share of them that only guard subcarriers would show."""
        return max(self.shape[0] * self.shape[1] * self.band.spanned_share, self.gains.size)

    @cached_property
    def mean_gain(self) -> float:
        return float(self.gains.mean())

    @cached_property
    def gains_differ(self) -> bool:
        return bool(self.gains.max() > 1.5 * self.gains.min())

    @cached_property
    def whitener(self) -> np.ndarray:
        """1 / √gains in single precision, and 0 where a measurement holds noise alone."""
        lit = self.gains > 1e-12 * self.gains.max()
        return np.where(lit, np.maximum(self.gains, 1e-30) ** -0.5, 0).astype(np.float32)

    @cached_property
    def undersampled_ends(self) -> list[str]:
        """Which of "rx" and "tx" have fewer measurements than unknowns."""
        ranks = (np.count_nonzero(self.whitener, axis=axis).max() for axis in (0, 1))
        ends = zip(("rx", "tx"), ranks, self.shape, strict=True)
        return [end for end, rank, size in ends if rank < size]

    @cached_property
    def tilt(self) -> np.ndarray:
        """The gains less their mean, at unit norm: scattered power follows it, noise does not."""
        tilt = self.gains - self.gains.mean()
        return (tilt / (np.linalg.norm(tilt) + 1e-3 * self.gains.mean())).astype(np.float32)

    @cached_property
    def gain_classes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Measurements pooled by gain, to 0.2 dB: their classes, and each one's gain and size."""
        gains = self.gains.ravel()
        steps = np.round(50 * np.log10(np.maximum(gains / gains.max(), 1e-14))).astype(int)
        classes = (np.cumsum(np.bincount(-steps) > 0) - 1)[-steps]
        counts = np.bincount(classes).astype(float)
        return classes, np.bincount(classes, gains) / (counts * self.mean_gain), counts

    @cached_property
    def exposure(self) -> np.ndarray:
        """The energy that reaches the measurements from each entry of X."""
        rows = np.ones(self.rx.size) if self.combiner is None else self.combiner.exposure
        return np.outer(rows, self.pilots.exposure)

    @cached_property
    def lit(self) -> np.ndarray:
        """Whether any pilot reaches each entry of X."""
        return self.exposure > 1e-9 * self.exposure.mean()

    def forward(self, X: np.ndarray) -> np.ndarray:
        if self.combiner is not None:
            X = _on_columns(self.combiner.forward, X)
        return np.ascontiguousarray(self.pilots.forward(X))

    def adjoint(self, Z: np.ndarray) -> np.ndarray:
        X = self.pilots.adjoint(Z)
        if self.combiner is not None:
            X = _on_columns(self.combiner.adjoint, X)
        return np.ascontiguousarray(X)

    def observe(self, samples: np.ndarray, noise_var: float | None) -> Observation:
        return self.observe_many(
            samples[None], None if noise_var is None else np.array([noise_var])
        )[0]

    def observe_many(self, samples: np.ndarray, noise_vars: np.ndarray | None) -> Batch:
        """From samples (frames, rows, columns), at about unit power."""
        Z = self.pilots.rotate(samples)
        Z = self.rx_adjoint @ Z if self.combiner is None else _on_columns(self.combiner.rotate, Z)
        Z, null_energy = np.ascontiguousarray(Z), np.zeros(len(Z))
        if null_count := samples[0].size - Z[0].size:
            null_energy = np.maximum(energies(samples) - energies(Z), NOISE_FLOOR * null_count)
        return Batch(Z, null_energy, null_count, noise_vars)

    def as_samples(self, Z: np.ndarray) -> np.ndarray:
        """The adjoint of `observe`: the samples (rows, columns) that hold Z and nothing else."""
        if self.combiner is None:
            return self.pilots.unrotate(self.rx.basis() @ Z)
        return self.pilots.unrotate(_on_columns(self.combiner.unrotate, Z))

    def predict(self, outputs: np.ndarray) -> np.ndarray:
        """The noiseless samples that a flat channel or taps (layers, rx, tx) would give."""
        assert isinstance(self.pilots, DenseOperator)
        beams = (outputs @ self.tx.basis()).swapaxes(0, 1).reshape(self.shape)
        samples = beams @ self.pilots.B
        return samples if self.combiner is None else self.combiner.B.T @ self.rx_adjoint @ samples

    def beam_power(self, outputs: np.ndarray) -> np.ndarray:
        """The power (rx, tx) in each pair of beams, summed over the outputs."""
        return (abs(self.rx_adjoint @ outputs @ self.tx.basis()) ** 2).sum(axis=0)

    def outputs(self, X: np.ndarray) -> np.ndarray:
        """X at the antennas: (..., 1 or taps or subcarriers, rx, tx)."""
        rx, tx = (U.astype(X.dtype, copy=False) for U in (self.rx.basis(), self.tx_adjoint))
        rows = ((rx @ X).reshape(*X.shape[:-2], -1, self.tx.size) @ tx).astype(complex, copy=False)
        return self.band.outputs(rows.reshape(*X.shape[:-1], -1, self.tx.size).swapaxes(-3, -2))


def _on_columns(apply: Callable[[np.ndarray], np.ndarray], matrices: np.ndarray) -> np.ndarray:
    return apply(matrices.swapaxes(-1, -2)).swapaxes(-1, -2)
