"""Interferers in a frame that has no samples outside the pilots' row space.

An interferer then fits as a channel that arrives from one direction but departs everywhere, which
no cluster does: a stack of paths with one arrival, and a departure in most of the transmit beams.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .gamp.neighbourhood import beam_distance
from .measurement.operators import power_of
from .paths.ends import LEAST_ELEMENTS
from .whitened_fit import WhitenedFit

_SAME_ARRIVAL = 0.8  # squared correlation: within a quarter of a beam
_LEAST_STACK = 10  # paths, and a fifth of the pilots: fewer could be rays of the channel
# Of the transmit beams, within two of a departure. Two clusters that arrive together at endfire
# cover under half.
_COVERED = 0.6
_ROUNDS = 3  # the limit on paths may hide weaker interferers until the stronger are gone
_REFITS = 4


def without_hidden_interferers(fit: WhitenedFit) -> WhitenedFit:
    """The fit with the directions of such stacks whitened."""
    measurement = fit.solver.measurement
    large = all(
        a.has_geometry and a.size >= LEAST_ELEMENTS for a in (measurement.rx, measurement.tx)
    )
    for _ in range(_ROUNDS if large and measurement.combiner is None else 0):
        if not (stacks := _stacks(fit)):
            break
        found = np.column_stack([*fit.noise.interferers.T, *stacks])
        fit = fit.with_noise(replace(fit.noise, interferers=found))
        fit = fit.with_directions_refitted(_REFITS)
    return fit


def _stacks(fit: WhitenedFit) -> list[np.ndarray]:
    """Each stack's amplitude at the antennas, over the noise's."""
    measurement, paths, stacks = fit.solver.measurement, fit.solution.paths, []
    least = max(_LEAST_STACK, len(measurement.pilots.gains) / measurement.band.layers / 5)
    if len(paths) < least:
        return []
    arrivals = measurement.rx.steering(paths["rx_azimuth"], paths["rx_elevation"])
    departures = measurement.tx.steering(paths["tx_azimuth"], paths["tx_elevation"])
    beams = abs(measurement.tx_adjoint @ departures).argmax(axis=0)
    together = power_of(arrivals.conj().T @ arrivals) > _SAME_ARRIVAL * len(arrivals) ** 2
    while (sizes := together.sum(axis=1)).max() >= least:
        stack = together[sizes.argmax()].copy()
        together[:, stack] = False
        covered = (beam_distance(measurement.tx)[beams[stack]].min(axis=0) <= 2).mean()
        power = power_of(paths["gain"][stack]).sum()
        # A noise level that was measured beside the frame would have held the interferer too.
        if covered > _COVERED and (fit.noise_var is None or power < 2 * fit.noise_var):
            stacks.append(arrivals[:, sizes.argmax()] * np.sqrt(power / fit.solution.noise_var))
    return stacks
