"""The spectrum of a fit's residual over arrival, delay, departure and Doppler."""

from __future__ import annotations

import numpy as np

from ..measurement.operators import energy
from .sounding import power
from .window_fit import WindowFit

PEAK_RANGE = 0.25  # of the best new path; weaker ones may be its sidelobes
_GRID_BUDGET = 1 << 19  # cells searched at once: a few milliseconds
_LEAST_SLICES = 8
_CANDIDATES = 48
_PEAKS_SORTED = 1024
_PEAK_FLOOR = 4.0  # residual variances: a peak beside a held path grows once that is projected out


def doppler_grid(fit: WindowFit) -> np.ndarray:
    """All that the frames' spacing tells apart, at two points per resolution cell."""
    window = fit.window
    count = min(2 * round(np.ptp(window.times) / window.step) + 1, 8 * len(window))
    return np.fft.fftfreq(count, window.step)


def cell_count(fit: WindowFit) -> float:
    return len(fit.window) * float(np.prod([d.shape[1] for d in fit.geometry.dictionaries]))


def by_delay(fit: WindowFit) -> np.ndarray:
    """The residual's correlation with each delay of the grid, (delays, frames, rx·tx)."""
    delay = fit.geometry.dictionaries[1]
    X = fit.window.back_project(fit.residual).astype(np.complex64, copy=False)
    X = fit.geometry.by_layer(X).swapaxes(0, 1).reshape(delay.shape[1], -1)
    return (delay @ X if len(delay) > 1 else X).reshape(len(delay), len(fit.window), -1)


def unit_dictionaries(fit: WindowFit, coarse: bool) -> tuple[np.ndarray, np.ndarray]:
    """The two ends' grids, scaled so that white noise correlates with its own variance."""
    window, (rx, delay, tx) = fit.window, fit.geometry.dictionaries
    S = window.S.reshape(*window.S.shape[:2], -1, tx.shape[1], window.S.shape[3])
    scaled = []
    for grid, beams, end in ((rx, window.V, 0), (tx, S, 2)):
        grid = grid[:: fit.geometry.stride(end) if coarse else 1]
        light = np.full(len(grid), float(grid.shape[1]))
        if beams is not None:
            columns = np.moveaxis(beams, -2, 0).reshape(grid.shape[1], -1)
            share = beams.shape[-1] / columns.shape[1]
            if columns.shape[1] > len(columns):
                beam_power = (grid.conj() @ (columns @ columns.conj().T) * grid).real
            else:
                beam_power = power(grid.conj() @ columns)
            light = share * beam_power.sum(axis=1)
        # The floor keeps directions that the beams barely light from explaining noise.
        scaled.append(grid * ((light + 0.01 * light.mean()) ** -0.5).astype(np.float32)[:, None])
    level = np.sqrt(energy(window.gains) * energy(delay) / len(delay))
    return scaled[0] * np.float32(1 / level), scaled[1]


def spectra(slices: np.ndarray, rx: np.ndarray, tx: np.ndarray) -> np.ndarray:
    """Correlations (slices, arrivals, departures) of slices (slices, rx·tx)."""
    rows = (slices.reshape(-1, tx.shape[1]) @ tx.T).reshape(len(slices), rx.shape[1], -1)
    return rx @ rows


def coordinates(fit: WindowFit, points: tuple[np.ndarray, ...], doppler: np.ndarray) -> np.ndarray:
    axes = zip(fit.geometry.axes, points, strict=True)
    return np.column_stack([*(axis.grid[at, : axis.free] for axis, at in axes), doppler])


def peaks(fit: WindowFit) -> np.ndarray:
    """θ of the highest peaks of the residual's spectrum.

    Angles are searched only in the slices, of one delay and Doppler, that hold the most energy.
    """
    geometry, X, dopplers = fit.geometry, by_delay(fit), doppler_grid(fit)
    rx, tx = unit_dictionaries(fit, False)
    waves = fit.clock.waves(dopplers, fit.window.times)[0].conj().astype(np.complex64)
    strength = ((waves @ (X @ X.conj().swapaxes(1, 2))) * waves.conj()).real.sum(axis=2)
    if len(fit.paths):  # a faint path does not show in the energy, but lies near the others
        theta, delay = fit.paths.theta, geometry.axes[1]
        near = np.exp(-(((dopplers[:, None] - theta[:, -1]) / fit.clock.unit) ** 2) / 8)
        apart = delay.grid[:, None, : delay.free] - theta[:, geometry.columns[1]]
        near = np.exp(-(apart**2).sum(axis=2) / 8) @ near.T
        strength = strength + 3 * strength.std() * np.minimum(near, 1)
    count = max(_GRID_BUDGET // (len(rx) * len(tx)), _LEAST_SLICES)
    delays, shifts = np.divmod(np.sort(np.argsort(-strength.ravel())[:count]), len(dopplers))
    slices = np.concatenate([waves[shifts[delays == d]] @ X[d] for d in np.unique(delays)])
    spectrum = power(spectra(slices, rx, tx))
    high = np.flatnonzero(spectrum > max(_PEAK_FLOOR * fit.noise, PEAK_RANGE**2 * spectrum.max()))
    high = high[np.argsort(-spectrum.ravel()[high])[:_PEAKS_SORTED]]
    layer, arrival, departure = np.unravel_index(high, spectrum.shape)
    around = (
        spectrum[layer[:, None], geometry.axes[0].neighbours[arrival], departure[:, None]],
        spectrum[layer[:, None], arrival[:, None], geometry.axes[2].neighbours[departure]],
    )
    peak = spectrum.ravel()[high] >= np.hstack(around).max(axis=1)
    theta = coordinates(fit, (arrival, delays[layer], departure), dopplers[shifts[layer]])[peak]
    theta = theta[: 4 * _CANDIDATES]
    # The same peak shows in neighbouring slices.
    close = (geometry.offsets(theta, theta, fit.clock) ** 2).sum(axis=2) < 2
    return theta[~np.tril(close, -1).any(axis=1)][:_CANDIDATES]


def highest_peak(empty: WindowFit) -> float:
    """The most energy that one path explains in a single frame."""
    X = by_delay(empty)[:, 0]
    strongest = np.argsort(-power(X).sum(axis=1))[:_LEAST_SLICES]
    return float(power(spectra(X[strongest], *unit_dictionaries(empty, coarse=True))).max())
