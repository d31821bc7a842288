"""What a path looks like in a window of frames.

A path with gain g, coordinates θ and Doppler ν adds to the channel at time t

    g · exp(j 2π ν (t − t₀)) · a_rx(θ) ⊗ d(θ) ⊗ conj(a_tx(θ)),

where d is its delay's response on the subcarriers or taps. A row of θ holds the arrival, the delay
and the departure in the units of `paths.axes`, and last ν in cycles per unit of time.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...model.arrays import Array
from ..measurement.bands import FlatBand, OfdmBand
from ..paths.algebra import gram_of, joined_gram
from ..paths.axes import Axis, DelayAxis, direction_axis
from .sounding import Window, times_matrix

_LEAST_SPAN = 1.5  # frames rms: a prior of one unit on a Doppler is then 0.1 cycles a frame


def joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The Gram matrix of a product and its derivatives, from those of its two factors."""
    return joined_gram(first, second, np.ones(first.shape[1], first.dtype))


def _product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Product rule for factors (value and derivatives, paths, ...) that broadcast."""
    return np.concatenate([first * second[:1], first[:1] * second[1:]])


def _gram(atoms: np.ndarray) -> np.ndarray:
    return gram_of(np.ascontiguousarray(atoms).reshape(*atoms.shape[:2], -1))


@dataclass(frozen=True)
class Clock:
    """Gains hold at `origin`; a Doppler of one `unit` turns the window by a radian rms."""

    origin: float
    unit: float

    @classmethod
    def of(cls, times: np.ndarray, step: float) -> Clock:
        return cls(float(times.mean()), 1 / (2 * np.pi * max(times.std(), _LEAST_SPAN * step)))

    def waves(self, doppler: np.ndarray, times: np.ndarray) -> np.ndarray:
        """exp(j 2π ν t) and its derivative by ν / unit, (2, paths, times)."""
        turns = 2j * np.pi * (times - self.origin)
        waves = np.exp(np.outer(doppler, turns))
        return np.array([waves, waves * (turns * self.unit)])


class Geometry:
    """The axes of one link: arrival, delay and departure. An axis of one element is idle."""

    def __init__(self, rx: Array, tx: Array, band: FlatBand) -> None:
        self.ofdm = isinstance(band, OfdmBand)
        self._pilots = band.pilots if isinstance(band, OfdmBand) else slice(None)
        delay = DelayAxis(band) if band.layers > 1 else Axis(1)
        self.axes = direction_axis(rx, 1), delay, direction_axis(tx, -1)
        self.has_paths = all(axis.free or axis.size == 1 for axis in self.axes)
        edges = [0, *itertools.accumulate(axis.free for axis in self.axes)]
        self.columns = [slice(a, b) for a, b in itertools.pairwise(edges)]
        self.width = edges[-1] + 1
        self.periods = np.concatenate([axis.period[: axis.free] for axis in self.axes])

    def responses(self, theta: np.ndarray, dtype: type, every: bool = False) -> list[np.ndarray]:
        """Along each axis, (1 + free, paths, size); on `every` subcarrier, or those with pilots."""
        rx, delay, tx = (
            axis.responses(theta[:, columns], dtype)
            if axis.free
            else np.ones((1, len(theta), 1), dtype)
            for axis, columns in zip(self.axes, self.columns, strict=True)
        )
        return [rx, self._on_pilots(delay) if not every else delay, tx]

    def _on_pilots(self, delay: np.ndarray) -> np.ndarray:
        return delay if delay.shape[-1] == 1 else np.ascontiguousarray(delay[..., self._pilots])

    @cached_property
    def dictionaries(self) -> list[np.ndarray]:
        """The conjugate responses on each axis's search grid, (points, size)."""
        rx, delay, tx = (
            axis.grid_responses.conj().astype(np.complex64) if axis.free else np.ones((1, 1), "c8")
            for axis in self.axes
        )
        return [rx, self._on_pilots(delay), tx]

    def stride(self, number: int) -> int:
        """The step through an axis's grid that still samples it; that of a line is finer."""
        return 2 if number != 1 and self.axes[number].free == 1 else 1

    def channel(self, responses: list[np.ndarray], gains: np.ndarray) -> np.ndarray:
        """H (blocks, rx, inputs) of paths with these responses and gains."""
        rx, delay, tx = (response[0] for response in responses)
        right = (delay[:, :, None] * tx[:, None]).reshape(len(gains), -1)
        H = (rx.T * gains) @ right
        return H.reshape(len(H), delay.shape[1], -1).swapaxes(0, 1) if self.ofdm else H[None]

    def by_layer(self, H: np.ndarray) -> np.ndarray:
        """Channels (n, blocks, rx, inputs) as (n, subcarriers or taps, rx, tx)."""
        return (
            H if self.ofdm else H.reshape(len(H), H.shape[2], -1, self.axes[2].size).swapaxes(1, 2)
        )

    def offsets(self, theta: np.ndarray, others: np.ndarray, clock: Clock) -> np.ndarray:
        """How far each path is from each of the others, (paths, others, width), in units."""
        apart = theta[:, None] - others
        apart[..., :-1] -= self.periods * np.rint(apart[..., :-1] / self.periods)
        apart[..., -1] /= clock.unit
        return apart


class Signatures:
    """The noiseless Z that each path of unit gain gives in a window, kept as factors.

    Kinds are the signature, then its derivative by each coordinate (unless `slopes` is off).
    Every Gram matrix is an element-wise product of the factors' own.
    """

    def __init__(
        self, geometry: Geometry, window: Window, theta: np.ndarray, clock: Clock, slopes: bool
    ) -> None:
        kinds, count, frames = slice(None if slopes else 1), len(theta), len(window)
        rx, delay, tx = (part[kinds] for part in geometry.responses(theta, window.dtype))
        self.time = (clock.waves(theta[:, -1], window.times)[kinds] * window.gains).astype(rx.dtype)
        # left is (1 or frames, kinds, paths, rows), right (kinds, paths, 1 or frames, columns).
        self.left = rx[None] if window.V is None else rx @ window.V
        if not geometry.ofdm:
            tx = _product(delay[..., None], tx[:, :, None]).reshape(-1, count, window.S.shape[2])
        sent = times_matrix(tx, np.moveaxis(window.S, 2, 0).reshape(tx.shape[2], -1))
        sent = sent.reshape(len(tx), count, *window.S.shape[:2], -1)
        if geometry.ofdm:
            sent = _product(delay[:, :, None, :, None], sent)
        self.right = sent.reshape(len(sent), count, len(window.S), -1)
        self._shape = frames, window.Z.shape[2], window.Z.shape[1], window.Z.shape[3]

    @cached_property
    def gram(self) -> np.ndarray:
        """(kinds, paths, kinds, paths)."""
        steady = self.right.shape[2] == 1
        if len(self.left) == 1:
            if steady:
                return joined(_gram(self.left[0]), joined(_gram(self.right), _gram(self.time)))
            return joined(_gram(self.left[0]), _gram(_product(self.right, self.time[..., None])))
        if steady:
            left = _product(np.moveaxis(self.left, 0, 2), self.time[..., None])
            gram = joined(_gram(left), _gram(self.right))
            order = [*range(len(left) - 1), *range(len(left), len(gram)), len(left) - 1]
            return gram[order][:, :, order] if len(self.time) > 1 else gram
        right = _product(self.right, self.time[..., None])
        grams = (joined(_gram(left), _gram(right[:, :, n])) for n, left in enumerate(self.left))
        return sum(grams, start=np.zeros(1, right.dtype))

    def correlate(self, Z: np.ndarray) -> np.ndarray:
        """The inner product of each kind of each path with Z, (kinds, paths)."""
        frames, rows = self._shape[:2]
        left = self.left.reshape(len(self.left), -1, rows)
        Z = Z.conj().swapaxes(1, 2).reshape(frames, rows, -1)
        if len(left) == 1:
            matched = left[0] @ Z.swapaxes(0, 1).reshape(rows, -1)
        else:
            matched = (left @ Z).swapaxes(0, 1)
        matched = matched.reshape(*self.left.shape[1:3], frames, -1)
        first = (matched[:, :, :, None] @ self.right[0][..., None])[..., 0, 0]
        rest = (matched[0, :, :, None] @ self.right[1:, ..., None])[..., 0, 0]
        by_frame = np.concatenate([first, rest])
        return _product(by_frame, self.time).sum(axis=2).conj()

    def synthesise(self, gains: np.ndarray) -> np.ndarray:
        """The Z of these paths with the given gains."""
        frames, rows = self._shape[:2]
        right = self.right[0] * (self.time[0] * gains.astype(self.time.dtype)[:, None])[..., None]
        if len(self.left) == 1:
            Z = (self.left[0, 0].T @ right.reshape(len(gains), -1)).reshape(rows, frames, -1)
            Z = Z.swapaxes(0, 1)
        else:
            Z = self.left[:, 0].swapaxes(1, 2) @ right.swapaxes(0, 1)
        return Z.reshape(self._shape).swapaxes(1, 2)
