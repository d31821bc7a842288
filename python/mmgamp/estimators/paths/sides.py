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

_MAX_DELAYS_SEARCHED = 32  # the strongest, in one round; the others wait for the next
_SHORT = 4  # NumPy is slow along a last axis of so few


class Atoms(NamedTuple):
    """Signatures and their derivatives (1 + free, paths, measurements), and their Gram matrix."""

    values: np.ndarray
    gram: np.ndarray

    def of(self, paths: np.ndarray) -> Atoms:
        return Atoms(self.values.take(paths, 1), self.gram.take(paths, 1).take(paths, 3))


def _product_gram(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return joined_gram(gram_of(first), gram_of(second), np.ones(first.shape[1], first.dtype))


def joined_atoms(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """first ⊗ second, then the derivatives of the first, then those of the second."""
    kinds, paths = len(first), first.shape[1]
    shape = kinds + len(second) - 1, paths, first.shape[2], second.shape[2]
    out = np.empty(shape, np.result_type(first, second))
    if shape[3] > _SHORT:
        np.multiply(first[..., None], second[0, :, None], out[:kinds])
        np.multiply(first[0, ..., None], second[1:, :, None], out[kinds:])
    else:
        for n in range(shape[3]):
            np.multiply(first, second[0, :, n, None], out[:kinds, ..., n])
            np.multiply(first[0], second[1:, :, n, None], out[kinds:, ..., n])
    return out.reshape(shape[0], paths, shape[2] * shape[3])


def strongest_points(
    strength: np.ndarray, count: int, neighbours: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The `count` strongest points of a grid, and their neighbours numbered among them.

    A neighbour that is left out is replaced by the point itself.
    """
    points = np.sort(np.argsort(-strength)[:count])
    numbers = np.full(len(strength), -1)
    numbers[points] = own = np.arange(len(points))
    beside = numbers[neighbours[points]]
    return points, np.where(beside < 0, own[:, None], beside)


class Side:
    """One axis seen through `matrix` (elements, measurements), or directly if that is None."""

    def __init__(self, axis: Axis, matrix: np.ndarray | None) -> None:
        self.axis, self.axes = axis, [axis]
        self._matrix = None if matrix is None else BothPrecisions(matrix)
        self.element_gains: np.ndarray | None = None
        self.coupling, self._leak = 0j, np.zeros(0)

    def with_gains(self, element_gains: np.ndarray | None) -> Side:
        """The same side with each element's response scaled; the search grid stays as it is."""
        scaled = copy.copy(self)
        scaled.element_gains = element_gains
        return scaled

    def with_coupling(self, coupling: complex, neighbours: np.ndarray) -> Side:
        coupled = copy.copy(self)
        coupled.coupling, coupled._leak = coupling, coupling * neighbours.astype(complex)
        return coupled

    def coupled(self, theta: np.ndarray, dtype: type = complex) -> np.ndarray:
        """The axis's responses, plus what each element picks up from its neighbours."""
        responses = self.axis.responses(theta[:, -self.axis.width :], dtype)
        return responses + responses @ self._leak.astype(dtype) if self.coupling else responses

    def elements(self, theta: np.ndarray, dtype: type = complex) -> np.ndarray:
        responses = self.coupled(theta, dtype)
        if self.element_gains is not None:
            responses *= self.element_gains.astype(dtype)
        return responses

    @cached_property
    def element_energy(self) -> np.ndarray:
        """Of each element's own signature."""
        if self._matrix is None:
            return np.ones(self.axis.size)
        return (self._matrix.double.view(float) ** 2).sum(axis=1)

    @cached_property
    def element_gram(self) -> np.ndarray:
        """Inner products of the elements' own signatures."""
        matrix = self.measure(np.eye(self.axis.size, dtype=complex))
        return matrix.conj() @ matrix.T

    def back_project(self, rows: np.ndarray) -> np.ndarray:
        """The adjoint of `measure`."""
        return rows if self._matrix is None else self._matrix.times_adjoint(rows)

    def measure(self, rows: np.ndarray) -> np.ndarray:
        if self._matrix is None:
            return rows
        measured = rows.reshape(-1, rows.shape[-1]).dot(self._matrix.like(rows))
        return measured.reshape(*rows.shape[:-1], -1)

    def atoms(self, theta: np.ndarray, dtype: type) -> Atoms:
        atoms = self.measure(self.elements(theta, dtype))
        return Atoms(atoms, gram_of(atoms))

    def signatures(self, theta: np.ndarray, dtype: type) -> np.ndarray:
        return self.signatures_of(theta, self.elements(theta, dtype)[0])

    def signatures_of(self, theta: np.ndarray, elements: np.ndarray) -> np.ndarray:
        """Of paths at θ that have these responses (paths, elements)."""
        return self.measure(elements)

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
        self._band = band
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
        return self.delay.at_pilots(theta[:, :1], dtype), self.elements(theta, dtype)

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

    def signatures_of(self, theta: np.ndarray, elements: np.ndarray) -> np.ndarray:
        delays = self.delay.at_pilots(theta[:, :1], elements.dtype.type)[:1]
        if self._separable:
            return joined_atoms(delays, self.measure(elements[None]))[0]
        return self.measure_layers(joined_atoms(delays, elements[None]))[0]

    def outputs(self, theta: np.ndarray, atoms: Atoms) -> tuple[np.ndarray, np.ndarray]:
        dtype = atoms.gram.dtype.type
        delays, elements = self.delay.responses(theta[:, :1], dtype), self.elements(theta, dtype)
        spanned = np.ascontiguousarray(delays[..., self._band.span])
        return joined_atoms(delays[:1], elements[:1])[0], _product_gram(spanned, elements)

    @cached_property
    def _dictionary(self) -> tuple[np.ndarray, np.ndarray]:
        responses, blocks = self.axis.grid_responses, self._blocks.double
        parts = np.array_split(blocks, 8)  # so that the copies stay small
        gram = sum(np.tensordot(part, part.conj(), axes=([0, 2], [0, 2])) for part in parts)
        energies = ((responses @ gram) * responses.conj()).sum(axis=1).real
        unit = responses / np.sqrt(energies + 0.01 * energies.mean())[:, None]
        return np.ascontiguousarray(unit.conj().T, np.complex64), energies

    @property
    def illumination(self) -> np.ndarray:
        # A path has its full gain on every subcarrier, but only once over all the taps.
        return self._dictionary[1] / (1 if self._stacked else len(self._blocks.double))

    def correlate(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        count = len(self._blocks.double)
        spread = rows.reshape(len(rows), count, -1).swapaxes(0, 1) if self._stacked else rows
        layers = self._blocks.times_adjoint(np.ascontiguousarray(spread)).reshape(count, -1)
        by_delay = self.delay.correlate(layers)
        strength = (by_delay.view(np.float32) ** 2).sum(axis=1)
        searched, beside = strongest_points(strength, _MAX_DELAYS_SEARCHED, self.delay.neighbours)
        found = by_delay[searched].reshape(-1, self.axis.size).dot(self._dictionary[0])
        found = found.reshape(len(searched), len(rows), -1).swapaxes(0, 1)
        return np.ascontiguousarray(found), self.delay.grid[searched], beside
