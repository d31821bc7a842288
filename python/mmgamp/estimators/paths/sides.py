"""The two factors of a path's signature: Z = Σ_p gain_p · left_p ⊗ right_p.

The left side is the receiver's response through the combiner. The right side is the
transmitter's through the pilots, joined with the delay for a wide band.
"""

from __future__ import annotations

import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..measurement.bands import OfdmBand
from ..measurement.model import MeasurementModel
from ..measurement.operators import BothPrecisions, DenseOperator, OfdmOperator
from .algebra import gram_of, joined_gram
from .axes import Axis, DelayAxis

_MAX_DELAYS_SEARCHED = 32


class Atoms(NamedTuple):
    """Signatures and their derivatives (1 + free, paths, measurements), and their Gram matrix."""

    values: np.ndarray
    gram: np.ndarray

    def of(self, paths: np.ndarray) -> Atoms:
        return Atoms(self.values.take(paths, 1), self.gram.take(paths, 1).take(paths, 3))


def _product_gram(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return joined_gram(gram_of(first), gram_of(second), np.ones(first.shape[1], first.dtype))


def joined_atoms(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    products = [first[..., None] * second[0, :, None], first[0, ..., None] * second[1:, :, None]]
    return np.concatenate(products).reshape(-1, first.shape[1], first.shape[2] * second.shape[2])


class Side:
    """One axis seen through `matrix` (elements, measurements), or directly if that is None."""

    def __init__(self, axis: Axis, matrix: np.ndarray | None) -> None:
        self.axis, self.axes = axis, [axis]
        self._matrix = None if matrix is None else BothPrecisions(matrix)
        self.element_gains: np.ndarray | None = None

    def with_gains(self, element_gains: np.ndarray | None) -> Side:
        """The same side with each element's response scaled; the search grid stays as it is."""
        scaled = copy.copy(self)
        scaled.element_gains = element_gains
        return scaled

    def elements(self, theta: np.ndarray, dtype: type = complex) -> np.ndarray:
        responses = self.axis.responses(theta[:, -self.axis.width :], dtype)
        if self.element_gains is not None:
            responses *= self.element_gains.astype(dtype)
        return responses

    @cached_property
    def element_energy(self) -> np.ndarray:
        """Of each element's own signature."""
        if self._matrix is None:
            return np.ones(self.axis.size)
        return (self._matrix.double[0].view(float) ** 2).sum(axis=1)

    @cached_property
    def element_gram(self) -> np.ndarray:
        """Inner products of the elements' own signatures."""
        matrix = self.measure(np.eye(self.axis.size, dtype=complex))
        return matrix.conj() @ matrix.T

    def back_project(self, rows: np.ndarray) -> np.ndarray:
        """The adjoint of `measure`."""
        return rows if self._matrix is None else rows.dot(self._matrix.like(rows, adjoint=True))

    def measure(self, rows: np.ndarray) -> np.ndarray:
        if self._matrix is None:
            return rows
        measured = rows.reshape(-1, rows.shape[-1]).dot(self._matrix.like(rows))
        return measured.reshape(*rows.shape[:-1], -1)

    def atoms(self, theta: np.ndarray, dtype: type) -> Atoms:
        atoms = self.measure(self.elements(theta, dtype))
        return Atoms(atoms, gram_of(atoms))

    def signatures(self, theta: np.ndarray, dtype: type) -> np.ndarray:
        return self.measure(self.elements(theta, dtype)[0])

    def outputs(self, theta: np.ndarray, atoms: Atoms) -> tuple[np.ndarray, np.ndarray]:
        """Each path's factor of H (paths, outputs·elements), and the Gram as for its `atoms`."""
        if self._matrix is None:
            return atoms.values[0], atoms.gram
        responses = self.elements(theta, atoms.gram.dtype.type)
        return responses[0], gram_of(responses)

    @cached_property
    def _dictionary(self) -> tuple[np.ndarray, np.ndarray]:
        atoms = self.measure(self.axis.grid_responses.astype(np.complex64))
        energies = (atoms.view(np.float32) ** 2).sum(axis=1)
        # The floor keeps directions that the pilots barely light from explaining noise.
        return atoms.conj().T * (energies + 0.01 * energies.mean()) ** -0.5, energies

    @property
    def dictionary(self) -> np.ndarray:
        """The grid's conjugated signatures at unit norm, (measurements, grid points)."""
        return self._dictionary[0]

    @property
    def illumination(self) -> np.ndarray:
        """The energy of each grid point's signature."""
        return self._dictionary[1]

    def correlate(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row against the unit signatures, (rows, delays, directions).

        Also the θ of the delays searched and their neighbours; without delays, a single empty θ.
        """
        return rows.dot(self._dictionary[0])[:, None], np.zeros((1, 0)), np.zeros((1, 1), np.int64)


class WideSide(Side):
    """Delay and departure together."""

    def __init__(self, axis: Axis, measurement: MeasurementModel) -> None:
        band, self._pilots, self._basis = (
            measurement.band,
            measurement.pilots,
            measurement.tx.basis(),
        )
        self.delay = DelayAxis(band)
        self._subcarriers = band.pilots if isinstance(band, OfdmBand) else slice(None)
        self._separable = isinstance(self._pilots, OfdmOperator) and self._pilots.shared
        if isinstance(self._pilots, OfdmOperator):
            blocks = self._basis @ self._pilots.blocks
        else:
            assert isinstance(self._pilots, DenseOperator)
            blocks = self._basis @ self._pilots.matrix.reshape(band.layers, axis.size, -1)
        self._blocks, self._stacked = BothPrecisions(blocks), isinstance(band, OfdmBand)
        super().__init__(axis, blocks[0])
        self.axes = [self.delay, axis]

    def _factors(self, theta: np.ndarray, dtype: type) -> tuple[np.ndarray, np.ndarray]:
        delays = self.delay.responses(theta[:, :1], dtype)
        return delays[..., self._subcarriers], self.elements(theta, dtype)

    def measure_layers(self, rows: np.ndarray) -> np.ndarray:
        """Signatures of rows (..., pilot subcarriers or taps · elements)."""
        blocks = self._blocks.like(rows)
        if not self._stacked:
            return rows @ blocks.reshape(rows.shape[-1], -1)
        layered = np.ascontiguousarray(rows.reshape(-1, *blocks.shape[:2]).swapaxes(0, 1))
        return (layered @ blocks).swapaxes(0, 1).reshape(*rows.shape[:-1], -1)

    def atoms(self, theta: np.ndarray, dtype: type) -> Atoms:
        delays, elements = self._factors(theta, dtype)
        if self._separable:
            sent = self.measure(elements)
            return Atoms(joined_atoms(delays, sent), _product_gram(delays, sent))
        atoms = self.measure_layers(joined_atoms(delays, elements))
        return Atoms(atoms, gram_of(atoms))

    def signatures(self, theta: np.ndarray, dtype: type) -> np.ndarray:
        delays, elements = (factor[:1] for factor in self._factors(theta, dtype))
        if self._separable:
            return joined_atoms(delays, self.measure(elements))[0]
        return self.measure_layers(joined_atoms(delays, elements))[0]

    def outputs(self, theta: np.ndarray, atoms: Atoms) -> tuple[np.ndarray, np.ndarray]:
        dtype = atoms.gram.dtype.type
        delays, elements = self.delay.responses(theta[:, :1], dtype), self.elements(theta, dtype)
        return joined_atoms(delays[:1], elements[:1])[0], _product_gram(delays, elements)

    @cached_property
    def _dictionary(self) -> tuple[np.ndarray, np.ndarray]:
        responses, blocks = self.axis.grid_responses, self._blocks.double[0]
        gram = np.tensordot(blocks, blocks.conj(), axes=([0, 2], [0, 2]))
        energies = ((responses @ gram) * responses.conj()).sum(axis=1).real
        unit = responses / np.sqrt(energies + 0.01 * energies.mean())[:, None]
        return np.ascontiguousarray(unit.conj().T, np.complex64), energies

    @property
    def illumination(self) -> np.ndarray:
        # A path has its full gain on every subcarrier, but only once over all the taps.
        return self._dictionary[1] / (1 if self._stacked else len(self._blocks.double[0]))

    @cached_property
    def _delay_dictionary(self) -> np.ndarray:
        responses = self.delay.grid_responses[:, self._subcarriers]
        size = np.linalg.norm(responses, axis=1, keepdims=True) / np.sqrt(responses.shape[1])
        return (responses / size).conj().astype(np.complex64)

    def correlate(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        adjoint = self._blocks.like(rows, adjoint=True)
        spread = rows.reshape(len(rows), len(adjoint), -1).swapaxes(0, 1) if self._stacked else rows
        layers = (np.ascontiguousarray(spread) @ adjoint).reshape(len(adjoint), -1)
        by_delay = self._delay_dictionary.dot(layers)
        strength = (by_delay.view(np.float32) ** 2).sum(axis=1)
        searched = np.sort(np.argsort(-strength)[:_MAX_DELAYS_SEARCHED])
        found = by_delay[searched].reshape(-1, self.axis.size).dot(self._dictionary[0])
        found = found.reshape(len(searched), len(rows), -1).swapaxes(0, 1)
        beside = np.searchsorted(searched, self.delay.neighbours[searched]).clip(
            0, len(searched) - 1
        )
        return np.ascontiguousarray(found), self.delay.grid[searched], beside
