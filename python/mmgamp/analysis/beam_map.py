"""The channel's power over two of its dimensions, with the axes to draw it on.

A channel has five dimensions: delay, and a vertical and a horizontal one at each array. A map
steers beams along two of them and adds the power over the other three, which by Parseval's
theorem is the sum over all their beams.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..errors import require_choice
from ..model.arrays import Array, direction

_DELAY, _RX_ROW, _RX_COLUMN, _TX_ROW, _TX_COLUMN = range(5)
_DIMENSIONS = {  # (up the picture, across it)
    "link": (_RX_COLUMN, _TX_COLUMN),
    "arrival": (_RX_ROW, _RX_COLUMN),
    "departure": (_TX_ROW, _TX_COLUMN),
    "delay": (_RX_COLUMN, _DELAY),
}
VIEWS = tuple(_DIMENSIONS)

_FEWEST_BEAMS, _MOST_BEAMS = 64, 512
_ANGLE_TICKS = (-60, -30, 0, 30, 60)
_NOUNS = {"rx": ("Arrival", "Receive"), "tx": ("Departure", "Transmit")}


@dataclass(frozen=True)
class Axis:
    """One side of a map: equal cells from ``low`` to ``high``, one per column of ``beams``."""

    label: str
    beams: np.ndarray
    low: float
    high: float
    ticks: list[tuple[float, str]]
    locate: Callable[[np.ndarray], np.ndarray]  # paths -> coordinates; NaN where unknown


@dataclass(frozen=True)
class BeamMap:
    """Power in dB, (cells up, cells across), and its axes."""

    power_db: np.ndarray
    up: Axis
    across: Axis

    def markers(self, paths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Coordinates (across, up) of paths; one known on a single axis lies along the edge."""
        axes = (self.across, self.up)
        places = np.array([axis.locate(paths) for axis in axes], float).reshape(2, -1)
        places = places[:, ~np.isnan(places).all(axis=0)]
        for place, axis in zip(places, axes, strict=True):
            inset = 0.5 if axis.beams.shape[1] == 1 else 0.02
            place[np.isnan(place)] = axis.low + inset * (axis.high - axis.low)
        return places[0], places[1]


def beam_map(
    channel: np.ndarray,
    rx_array: str | Array = "ula",
    tx_array: str | Array = "ula",
    view: str = "link",
    taps: bool = False,
    symbol_rate: float | None = None,
) -> BeamMap:
    """|a_rx^H H conj(a_tx)|² in dB, for unit-norm beams a towards the arrival and the departure.

    ``channel`` is (rx, tx), (subcarriers, rx, tx) in FFT order, or with ``taps`` (taps, rx, tx).
    For half-wavelength lines of 64 elements this is the paper's |U_r^H H U_t|², mirrored left
    to right, with the beam along the line shown at both -90° and 90°. With ``symbol_rate`` (Hz),
    delays are labelled in seconds.
    """
    dimensions = _DIMENSIONS[require_choice("view", view, VIEWS)]
    response = np.asarray(channel).reshape(-1, *np.shape(channel)[-2:])
    rx = _array_axes(Array.parse(rx_array, response.shape[1]), "rx")
    tx = _array_axes(Array.parse(tx_array, response.shape[2]), "tx")
    if not taps:
        response = np.fft.ifft(response, axis=0)
    axes = (_delay_axis(len(response), not taps, symbol_rate), *rx, *tx)
    up, across = (axes[dimension] for dimension in dimensions)
    tensor = response.reshape([len(axis.beams) for axis in axes])
    snapshots = _fewest_snapshots(np.moveaxis(tensor, dimensions, (-2, -1)))
    power = np.zeros((up.beams.shape[1], across.beams.shape[1]))
    for snapshot in snapshots:
        power += np.abs(up.beams.T @ snapshot @ across.beams) ** 2
    return BeamMap(10 * np.log10(np.maximum(power, 1e-30)), up, across)


def _fewest_snapshots(tensor: np.ndarray) -> np.ndarray:
    """Matrices with the same summed beam powers as ``tensor``'s, at most one per entry."""
    shape = tensor.shape[-2:]
    rows = tensor.reshape(-1, shape[0] * shape[1])
    if len(rows) > rows.shape[1]:
        rows = np.asarray(np.linalg.qr(rows, mode="r"))
    return rows.reshape(-1, *shape)


@lru_cache(maxsize=16)
def _array_axes(array: Array, end: str) -> tuple[Axis, Axis]:
    """The vertical and the horizontal axis of an array."""
    angle, side = _NOUNS[end]
    flat = _index_axis("", 1)
    if not array.has_geometry or array.size == 1:
        return flat, _index_axis(f"{side} antenna", array.size)
    if np.ptp(array.positions[:, ::2], axis=0).max() < 1e-9:
        return flat, _sine_axis(f"{angle} azimuth (°)", array.positions[:, 1], end, 1)
    if array.grid is None:
        return flat, _basis_axis(f"{angle} beams by azimuth (°)", array, end)
    grid = array.positions.reshape(*array.grid, 3)
    return (
        _sine_axis(f"{angle} elevation (°)", grid[:, 0, 2], end, 2),
        _sine_axis(f"{angle} azimuth at the horizon (°)", grid[0, :, 1], end, 1),
    )


def _sine_axis(label: str, positions: np.ndarray, end: str, component: int) -> Axis:
    """Beams evenly spaced in the sine of the angle, as the DFT's are."""
    size = len(positions)
    resolved = 2 * round(np.ptp(positions) * size / max(size - 1, 1))
    count = int(np.clip(resolved, _FEWEST_BEAMS, _MOST_BEAMS))
    sines = np.linspace(-1, 1, count + 1)  # both ends, so that every path lies on the map
    beams = np.exp(2j * np.pi * np.outer(positions, sines)) / np.sqrt(size)
    ticks = [(float(np.sin(np.deg2rad(tick))), str(tick)) for tick in _ANGLE_TICKS]

    def locate(paths: np.ndarray) -> np.ndarray:
        sines = direction(paths[f"{end}_azimuth"], paths[f"{end}_elevation"])[component]
        return sines if end == "rx" else -sines  # tx_* is the departure's mirror image

    edges = sines[0] - 1 / count, sines[-1] + 1 / count
    return Axis(label, beams.conj(), *edges, ticks, locate)


def _basis_axis(label: str, array: Array, end: str) -> Axis:
    """The array's own beams in order of azimuth, for a shape with no rows and columns."""
    azimuth = array.beam_angles()[0]
    order = np.argsort(azimuth)
    beams = array.basis()[:, order]
    ticks = [(float(index), f"{azimuth[order[index]]:.0f}") for index in _some_of(0, array.size)]

    def locate(paths: np.ndarray) -> np.ndarray:
        azimuths = paths[f"{end}_azimuth"]
        steering = array.steering(azimuths, paths[f"{end}_elevation"])
        match = np.abs(beams.conj().T @ (steering if end == "rx" else steering.conj()))
        return np.where(np.isnan(azimuths), np.nan, match.argmax(axis=0))

    return Axis(label, beams.conj(), -0.5, array.size - 0.5, ticks, locate)


def _index_axis(label: str, size: int) -> Axis:
    ticks = [(float(index), str(index)) for index in _some_of(0, size)] if label else []
    return Axis(
        label, np.eye(size), -0.5, size - 0.5, ticks, lambda paths: np.full(len(paths), np.nan)
    )


def _delay_axis(size: int, circular: bool, symbol_rate: float | None) -> Axis:
    """Subcarriers show an eighth of their delays before zero, where the estimator looks too."""
    first = -(size // 8) if circular else 0
    beams = np.roll(np.eye(size), -first, axis=1)
    step, unit = delay_unit(size, symbol_rate)
    ticks = [(float(delay), f"{delay * step:.4g}") for delay in _some_of(first, first + size)]
    edges = first - 0.5, first + size - 0.5
    return Axis(f"Delay ({unit})", beams, *edges, ticks, lambda paths: paths["delay"])


def delay_unit(symbols: float, symbol_rate: float | None) -> tuple[float, str]:
    """A symbol's length in a unit that writes a span of ``symbols`` in four digits; that unit."""
    if not symbol_rate:
        return 1.0, "symbols"
    units = (1e9 / symbol_rate, "ns"), (1e6 / symbol_rate, "µs"), (1e3 / symbol_rate, "ms")
    return next((unit for unit in units if symbols * unit[0] < 1e4), units[-1])


def _some_of(start: int, stop: int) -> list[int]:
    """At most eight whole numbers in a range, at multiples of a power of two."""
    step = 1 << max(0, (stop - start - 1).bit_length() - 3)
    return [index for index in range(start, stop) if index % step == 0]
