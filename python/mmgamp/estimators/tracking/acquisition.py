"""Searches a window from nothing: a few frames of few pilots can lock on wrong paths or phases."""

from __future__ import annotations

import numpy as np

from ..measurement.operators import energy
from .births import ALL_ROUNDS, grown, thresholds
from .geometry import Signatures
from .sounding import Window, power
from .spectrum import by_delay, coordinates, spectra, unit_dictionaries
from .window_fit import Paths, WindowFit, refined


def description_length(fit: WindowFit, least_noise: float) -> float:
    """Minus the log evidence, in nats: the misfit, and the threshold that each path passed."""
    size, frames = fit.window.size, len(fit.window)
    noise = max(fit.rss / size, least_noise)
    paths = thresholds(fit, fit.paths.theta, held=True).sum()
    # A phase costs the log of its range over its deviation.
    phase = np.log1p(4 * np.pi * energy(fit.window.Z) / (frames * noise)) / 2
    return float(size * np.log(noise) + fit.rss / noise + paths + fit.free_phases * frames * phase)


def _from_strongest_path(empty: WindowFit) -> WindowFit:
    """A start for frames of unknown phase: the peak of their summed powers gives each one's."""
    X, (rx, tx) = by_delay(empty), unit_dictionaries(empty, coarse=False)
    delay = int(power(X).sum(axis=(1, 2)).argmax())
    found, zeros = spectra(X[delay], rx, tx), np.zeros(len(tx), int)
    departures = coordinates(empty, (zeros, zeros, np.arange(len(tx))), zeros)
    sent = Signatures(empty.geometry, empty.window, departures, empty.clock, False).right[0]
    light = power(sent).sum(axis=2).T
    total = (power(found) / (light + 0.05 * light.mean())[:, None]).sum(axis=0)
    arrival, departure = np.unravel_index(total.argmax(), total.shape)
    theta = coordinates(empty, tuple(np.array([[arrival], [delay], [departure]])), zeros[:1])
    phasors = np.exp(1j * np.angle(found[:, arrival, departure]))
    return refined(empty.turned(phasors, Paths.new(theta, np.ones(1))), 3)


def best_start(
    fit: WindowFit, window: Window, least_noise: float, may_turn: bool, most: int
) -> tuple[WindowFit, bool]:
    """The best of `fit` and new searches with steady and free phases, or from its surer
    half; and whether `fit` held.
    """
    none = fit.paths[:0]
    steady = WindowFit(fit.geometry, window, fit.clock, none, fit.noise, False)
    starts = [steady.turned(abs(window.gains) / window.gains, none) if may_turn else steady]
    if may_turn:
        free = WindowFit(fit.geometry, window, fit.clock, none, fit.noise, True)
        starts.append(_from_strongest_path(free))
    if len(fit.paths) > 2:
        order = np.argsort(-fit.statistics)
        starts.append(refined(fit.of(fit.paths[order[: len(order) // 2]]), 3))
    fits = [fit, *(grown(start, least_noise, ALL_ROUNDS, most) for start in starts)]
    lengths = [description_length(other, least_noise) for other in fits]
    held = lengths[0] - min(lengths) < fit.dof / 2 < window.size / 20
    return fits[int(np.argmin(lengths))], held
