"""Guesses of each beam's power from the beams around it, never from the beam itself."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ...dsp.jit import kernel
from ...model.arrays import Array, direction

_WIDTHS = (0.8, 2.0)  # of the near and the wide Gaussian window, in beams
_TINY = np.float32(1e-25)


def _ring_distance(size: int) -> np.ndarray:
    steps = abs(np.arange(size)[:, None] - np.arange(size))
    return np.minimum(steps, size - steps).astype(float)


def beam_distance(array: Array) -> np.ndarray:
    """Distances (size, size) between an array's beams, in beam widths."""
    if not array.has_geometry:  # all equally far, and together as weighty as one neighbour
        return np.where(np.eye(array.size), 0.0, _WIDTHS[1] * np.sqrt(2 * np.log(array.size + 1)))
    if array.grid is not None:
        rows, cols = (_ring_distance(n) for n in array.grid)
        return np.hypot(rows[:, None, :, None], cols[:, None]).reshape(array.size, -1)
    pointing = direction(*array.beam_angles())
    apart = np.linalg.norm(pointing[:, :, None] - pointing[:, None], axis=0)
    return apart / max(np.median(np.sort(apart)[:, min(1, array.size - 1)]), 1e-6)


def _window(distances: list[np.ndarray], width: float) -> tuple[np.ndarray, ...]:
    """Weights of the other receive beams, the delays and the transmit beams; 1 / their sum."""
    weights = (np.exp(-0.5 * (apart / width) ** 2) for apart in distances)
    rx, delay, tx = (np.where(w > 1e-4, w, 0).astype(np.float32) for w in weights)
    total = np.outer(rx.sum(axis=1), np.outer(delay.sum(axis=1), tx.sum(axis=1)))
    return rx - np.eye(len(rx), dtype=np.float32), delay, tx, 1 / np.maximum(total - 1, 1e-6)


@kernel
def _smoothed(power: np.ndarray, window: tuple[np.ndarray, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The neighbours' mean, and same row × same column / neither: exact for one path's leakage."""
    rx, delay, tx, norm = window
    along = np.dot(power.reshape(-1, len(tx)), tx).reshape(len(power), len(delay), len(tx))
    if len(delay) > 1:
        for row in range(len(power)):
            along[row] = np.dot(delay, along[row])
    own, norm = power.ravel(), norm.ravel()
    in_row = np.maximum(along.ravel() - own, np.float32(0))
    in_column, neither = np.dot(rx, power).ravel(), np.dot(rx, in_row.reshape(power.shape)).ravel()
    return (in_row + in_column + neither) * norm, in_row / (neither + _TINY) * in_column


@kernel
def _guesses(
    power: np.ndarray,
    near: tuple[np.ndarray, ...],
    wide: tuple[np.ndarray, ...],
    scales: np.ndarray,
) -> np.ndarray:
    rows = np.dot(power, np.ones(power.shape[1], np.float32))
    columns, total = np.dot(np.ones(len(power), np.float32), power), rows.sum()
    separable = np.empty_like(power)
    for row in range(len(power)):
        own, least = power[row], np.float32(1e-4) * total + _TINY
        neither = np.maximum(total - rows[row] - columns + own, least)
        _fill(separable[row], (rows[row] - own) / neither * (columns - own))
    flat, widely = np.full(power.size, total / np.float32(power.size)), _smoothed(power, wide)
    found = (flat, _smoothed(power, near)[0], widely[0], widely[1], separable.ravel())
    maps, low = np.empty((len(scales), power.size), np.float32), np.float32(1e-7) * flat[0] + _TINY
    for n in range(len(scales)):
        _fill(maps[n], np.float32(scales[n]) * np.maximum(np.minimum(found[n], total), low))
    return maps.reshape(len(scales), len(power), -1)


@kernel
def _fill(target: np.ndarray, values: np.ndarray) -> None:
    np.multiply(values, np.float32(1), target)  # Numba vectorises this, but not an assignment


class Neighbourhood:
    """The beams of one link, (rx, layers·tx), and `count` ways to guess their powers."""

    def __init__(self, rx: Array, layers: int, tx: Array) -> None:
        distances = [beam_distance(rx), _ring_distance(layers), beam_distance(tx)]
        self._near, self._wide = (_window(distances, width) for width in _WIDTHS)
        self.count = 5 if min(rx.size, layers * tx.size) > 2 else 3

    def guesses(self, power: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """(count, *power.shape), each times its scale: flat, near, wide, crossed and separable."""
        return _guesses(power, self._near, self._wide, scales)

    def autocorrelation(self, power: np.ndarray) -> float:
        """How far neighbours' powers go together, in standard deviations of what noise gives."""
        relative = power * np.float32(power.size / (power.sum() + _TINY))
        nearby = _smoothed(relative, self._wide)[0] - 1
        return float(nearby.dot(relative.ravel() - 1) / np.sqrt(2 * nearby.dot(nearby) + 1e-9))


@lru_cache(maxsize=8)
def neighbourhood_of(rx: Array, layers: int, tx: Array) -> Neighbourhood:
    return Neighbourhood(rx, layers, tx)
