"""Symbols that a burst of interference has hit."""

import numpy as np

from ..sync.residuals import energy
from .regression import Regression, Term
from .screening import ROUNDING, chance_level

_BURST_WINDOWS = (1, 5)  # symbols
_BURST = 5.0  # times the usual residual; distortion that follows the signal stays below
_MOSTLY_BURST = 0.6  # of the residual's energy
_SPILL = 0.003  # of a burst's peak: what the fit of H spreads over the other symbols
_CLIPPED = 0.25  # correlation of residual and signal from which the peaks were cut, not hit
_LEAST_SPARE = 0.05  # a symbol that H's fit follows more closely shows nothing
_FEWEST_SYMBOLS = 16  # for a median


def find_bursts(
    model: Regression, samples: np.ndarray, spare: np.ndarray, room: int
) -> list[tuple[float, Term]]:
    """At most one term, with a row for each of up to `room` more symbols; and what it is worth.

    The residual is taken unwhitened, as whitening would hide a burst from one direction.
    """
    usable = spare > _LEAST_SPARE
    for term in model.terms:
        if term.kind == "burst":
            usable = usable & ~term.rows.any(axis=0)
    if usable.sum() < _FEWEST_SYMBOLS:
        return []
    powers = np.sum(abs(model.residual) ** 2, axis=0) * usable / np.maximum(spare, _LEAST_SPARE)
    dims = max(round(model.noise.directions), 1)
    # The median of Gamma(n) / n is about 1 - 1/3n.
    usual = np.median(powers[usable]) / (1 - 1 / (3 * dims)) + len(samples) * ROUNDING
    hit = np.zeros(len(powers), bool)
    for width in _BURST_WINDOWS:
        level = usual * max(chance_level(dims * width, len(powers)) / dims, _BURST * width)
        hit |= np.convolve(powers, np.ones(width), "same") > level
    columns = np.flatnonzero(hit & usable & (powers > _SPILL * powers.max()))
    columns = columns[np.argsort(-powers[columns])[: max(room, 0)]]
    fitted, hits = (samples - model.residual)[:, columns], model.residual[:, columns]
    opposed = np.vdot(fitted, hits).real < -_CLIPPED * np.sqrt(energy(fitted) * energy(hits))
    if not columns.size or (opposed and energy(hits) < energy(fitted) / 2):
        return []
    rows = np.zeros((len(columns), len(powers)))
    rows[np.arange(len(columns)), columns] = 1
    if powers[columns].sum() > _MOSTLY_BURST * powers.sum():  # it would mislead every other test
        return [(np.inf, Term("burst", rows))]
    explained = (powers[columns].sum() - 2 * len(columns) * usual) / powers[usable].mean()
    return [(dims * explained, Term("burst", rows))]
