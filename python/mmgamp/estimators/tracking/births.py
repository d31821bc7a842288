"""Finds the paths that a window's fit lacks, and drops those that it does not need."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..measurement.operators import energy
from .geometry import Signatures
from .sounding import power
from .window_fit import Paths, WindowFit, refined

MAX_PATHS = 128
_GRID_BUDGET = 1 << 19  # cells searched at once: a few milliseconds
_LEAST_SLICES = 8
_CANDIDATES = 48
_PEAKS_SORTED = 1024
_PEAK_FLOOR = 4.0  # residual variances: a peak beside a held path grows once that is projected out
_PEAK_RANGE = 0.25  # of the best new path; weaker ones may be its sidelobes
_FALSE_ALARM = 4.0  # nats above ln(cells): noise then passes in about one search of fifty
_LEAST_THRESHOLD = 11.0  # below it, paths within a cluster were seen to fit more noise than signal
_CLUSTER_UNITS = 4.0  # about two beam widths, within which one path makes another likely
_OFF_GRID = 0.8  # of its statistic that a path keeps at the nearest grid point
_KNOWN_THRESHOLD = 2.0  # for a path whose coordinates are known, so that only its gain is fitted


def doppler_grid(fit: WindowFit) -> np.ndarray:
    """All that the frames' spacing tells apart, at two points per resolution cell."""
    window = fit.window
    count = min(2 * round(np.ptp(window.times) / window.step) + 1, 8 * len(window))
    return np.fft.fftfreq(count, window.step)


def _cells(fit: WindowFit) -> float:
    return len(fit.window) * float(np.prod([d.shape[1] for d in fit.geometry.dictionaries]))


def thresholds(fit: WindowFit, theta: np.ndarray, held: bool) -> np.ndarray:
    """The GLRT statistic, Exp(1) on noise, that a path at each θ needs.

    It is ln(cells searched), less the log odds that nearby paths give: paths come in clusters.
    """
    apart = fit.geometry.offsets(theta, fit.paths.theta, fit.clock) / _CLUSTER_UNITS
    crowding = np.maximum(np.exp(-(apart**2).sum(axis=2) / 2).sum(axis=1) - held, 0)
    odds = max(_cells(fit) / _CLUSTER_UNITS**fit.geometry.width, 1)
    anywhere = np.log(_cells(fit)) + _FALSE_ALARM + fit.geometry.width
    return np.maximum(anywhere - np.log1p(0.1 * odds * crowding), min(_LEAST_THRESHOLD, anywhere))


def _by_delay(fit: WindowFit) -> np.ndarray:
    """The residual's correlation with each delay of the grid, (delays, frames, rx·tx)."""
    delay = fit.geometry.dictionaries[1]
    X = fit.window.back_project(fit.residual).astype(np.complex64, copy=False)
    X = fit.geometry.by_layer(X).swapaxes(0, 1).reshape(delay.shape[1], -1)
    return (delay @ X if len(delay) > 1 else X).reshape(len(delay), len(fit.window), -1)


def _unit_dictionaries(fit: WindowFit) -> tuple[np.ndarray, np.ndarray]:
    """The two ends' grids, scaled so that white noise correlates with its own variance."""
    window, (rx, delay, tx) = fit.window, fit.geometry.dictionaries
    S = window.S.reshape(*window.S.shape[:2], -1, tx.shape[1], window.S.shape[3])
    scaled = []
    for grid, beams in ((rx, window.V), (tx, S)):
        light = np.full(len(grid), float(grid.shape[1]))
        if beams is not None:
            columns = np.moveaxis(beams, -2, 0).reshape(grid.shape[1], -1)
            gram = columns @ columns.conj().T * (beams.shape[-1] / columns.shape[1])
            light = ((grid.conj() @ gram) * grid).real.sum(axis=1)
        # The floor keeps directions that the beams barely light from explaining noise.
        scaled.append(grid / np.sqrt(light + 0.01 * light.mean())[:, None])
    level = np.sqrt(energy(window.gains) * energy(delay) / len(delay))
    return (scaled[0] / level).astype(np.complex64), scaled[1].astype(np.complex64)


def _spectra(slices: np.ndarray, rx: np.ndarray, tx: np.ndarray) -> np.ndarray:
    """Correlations (slices, arrivals, departures) of slices (slices, rx·tx)."""
    rows = (slices.reshape(-1, tx.shape[1]) @ tx.T).reshape(len(slices), rx.shape[1], -1)
    return rx @ rows


def _coordinates(fit: WindowFit, points: tuple[np.ndarray, ...], doppler: np.ndarray) -> np.ndarray:
    axes = zip(fit.geometry.axes, points, strict=True)
    return np.column_stack([*(axis.grid[at, : axis.free] for axis, at in axes), doppler])


def _peaks(fit: WindowFit) -> np.ndarray:
    """θ of the highest peaks of the residual's spectrum.

    Angles are searched only in the slices, of one delay and Doppler, that hold the most energy.
    """
    geometry, X, dopplers = fit.geometry, _by_delay(fit), doppler_grid(fit)
    rx, tx = _unit_dictionaries(fit)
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
    spectrum = power(_spectra(slices, rx, tx))
    high = np.flatnonzero(spectrum > max(_PEAK_FLOOR * fit.noise, _PEAK_RANGE**2 * spectrum.max()))
    high = high[np.argsort(-spectrum.ravel()[high])[:_PEAKS_SORTED]]
    layer, arrival, departure = np.unravel_index(high, spectrum.shape)
    around = (
        spectrum[layer[:, None], geometry.axes[0].neighbours[arrival], departure[:, None]],
        spectrum[layer[:, None], arrival[:, None], geometry.axes[2].neighbours[departure]],
    )
    peak = spectrum.ravel()[high] >= np.hstack(around).max(axis=1)
    theta = _coordinates(fit, (arrival, delays[layer], departure), dopplers[shifts[layer]])[peak]
    theta = theta[: 4 * _CANDIDATES]
    # The same peak shows in neighbouring slices.
    close = (geometry.offsets(theta, theta, fit.clock) ** 2).sum(axis=2) < 2
    return theta[~np.tril(close, -1).any(axis=1)][:_CANDIDATES]


def _new_paths(fit: WindowFit, room: int) -> Paths:
    """The candidates that pass a generalised likelihood-ratio test, best first.

    With a a candidate's signature, P the projection off the paths already held and r the
    residual, the statistic is |aᴴ P r|² / (noise · aᴴ P a).
    """
    theta, held = _peaks(fit), len(fit.paths)
    if not len(theta):
        return fit.paths[:0]
    every = np.concatenate([fit.paths.theta, theta])
    signatures = Signatures(fit.geometry, fit.window, every, fit.clock, slopes=False)
    gram = signatures.gram[0, :, 0].astype(complex)
    matched = signatures.correlate(fit.residual)[0, held:].astype(complex)
    own, free = gram.diagonal().real[held:], gram[held:, held:]
    if held:
        shared = fit.whitener @ gram[:held, held:]
        free = free - shared.conj().T @ shared
    bars = _OFF_GRID * fit.noise * thresholds(fit, theta, held=False)
    chosen, strengths, best = [], [], 0.0
    for _ in range(min(room, len(theta))):
        # The loading keeps a candidate that the held paths nearly span from explaining noise.
        norms = free.diagonal().real + 0.02 * own + 1e-30
        falls = power(matched) / norms
        pick = int(np.argmax(falls - bars))
        best = max(best, falls[pick])
        if falls[pick] < max(bars[pick], _PEAK_RANGE * best):
            break
        chosen.append(pick)
        strengths.append(falls[pick] / norms[pick])
        column = free[:, pick] / norms[pick]
        matched, free = matched - column * matched[pick], free - np.outer(column, free[pick])
        bars[pick] = np.inf
    return Paths.new(theta[chosen], np.array(strengths))


def _pruned(fit: WindowFit, noise: float) -> WindowFit:
    """Drop insignificant paths one by one, and learn the prior variance of the others' gains."""
    if not len(fit.paths):
        return fit.of(fit.paths, noise)
    covariance, gains = fit.whitener.conj().T @ fit.whitener, fit.gains
    known = fit.paths.precision[:, 0] > 0
    bars = np.where(known, _KNOWN_THRESHOLD, _OFF_GRID * thresholds(fit, fit.paths.theta, True))
    kept = np.ones(len(gains), bool)
    while kept.any():
        variances = np.where(kept, covariance.diagonal().real, 1)
        margins = np.where(kept, power(gains) / (variances * noise * bars), np.inf)
        weakest = int(margins.argmin())
        if margins[weakest] >= 1:
            break
        column = covariance[:, weakest] / variances[weakest]
        gains = gains - column * gains[weakest]
        covariance = covariance - np.outer(column, covariance[weakest])
        kept[weakest] = False
    # A path's own power, but no more than shows in Z: close paths can have huge opposed gains.
    own = fit.signatures.gram[0, :, 0].diagonal().real
    visible = power(fit.signatures.gram[0, :, 0] @ fit.gains) / own**2 + 10 * noise / own
    strength = np.minimum(power(gains) + noise / own, 4 * visible)
    return fit.of(replace(fit.paths, strength=strength)[kept], noise)


def path_limit(fit: WindowFit) -> int:
    """As many paths as spend a third of the measurements."""
    return max(1, int(min(MAX_PATHS, fit.window.size / (3 + 1.5 * fit.geometry.width))))


def grown(fit: WindowFit, least_noise: float, rounds: int) -> WindowFit:
    """Add, refine and prune, until a round changes little or `rounds` have passed."""
    for _ in range(rounds):
        before = fit
        fit.noise = max(fit.residual_var, least_noise)
        born = _new_paths(fit, path_limit(fit) - len(fit.paths))
        if len(born):
            fit = refined(fit.of(fit.paths + born), 3)
        fit = _pruned(fit, max(fit.residual_var, least_noise))
        if before.rss - fit.rss < max(0.15 * fit.dof, 2 * _LEAST_THRESHOLD) * fit.noise:
            break
    return fit


def description_length(fit: WindowFit, least_noise: float) -> float:
    """Minus the log evidence, in nats: the misfit, and the threshold that each path passed."""
    size = fit.window.size
    noise = max(fit.rss / size, least_noise)
    paths = thresholds(fit, fit.paths.theta, held=True).sum() if len(fit.paths) else 0.0
    # A phase costs the log of its range over its deviation.
    phases = np.log1p(4 * np.pi * energy(fit.window.Z) / len(fit.window) / noise) / 2
    return float(
        size * np.log(noise) + fit.rss / noise + paths + fit.free_phases * len(fit.window) * phases
    )


def highest_peak(empty: WindowFit) -> tuple[float, float]:
    """The most energy that one path explains in a single frame, and the cells searched."""
    X = _by_delay(empty)[:, 0]
    strongest = np.argsort(-power(X).sum(axis=1))[:_LEAST_SLICES]
    return float(power(_spectra(X[strongest], *_unit_dictionaries(empty))).max()), _cells(empty)


def from_strongest_path(empty: WindowFit) -> WindowFit:
    """A start for frames of unknown phase: the peak of their summed powers gives each one's."""
    window, X = empty.window, _by_delay(empty)
    delay = int(power(X).sum(axis=(1, 2)).argmax())
    rx, tx = _unit_dictionaries(empty)
    spectra = _spectra(X[delay], rx, tx)
    theta = _coordinates(
        empty, (np.zeros(len(tx), int),) * 2 + (np.arange(len(tx)),), tx[:, 0].real
    )
    light = power(Signatures(empty.geometry, window, theta, empty.clock, False).right[0]).sum(
        axis=2
    )
    total = (power(spectra) / (light + 0.05 * light.mean()).T[:, None]).sum(axis=0)
    arrival, departure = np.unravel_index(total.argmax(), total.shape)
    theta = _coordinates(empty, tuple(np.array([[arrival], [delay], [departure]])), np.zeros(1))
    phasors = np.exp(1j * np.angle(spectra[:, arrival, departure]))
    return refined(empty.turned(phasors, Paths.new(theta, np.array([1e3]))), 3)
