"""The error that no frame can show, where the same few pilots or beams are used again and again."""

from __future__ import annotations

import numpy as np

from .sounding import power
from .window_fit import WindowFit

_SHADE = 0.01, 0.15  # of the mean power gain: a direction hides its paths below about this
_FOUND = 30.0  # noise variances at which a path is sure to be found
_APART = 0.1  # the squared correlation at the antennas below which two directions differ
_TOLD_APART = 12.0  # noise variances between a path and its best look-alike
_WRONG = 1.5  # a path in the wrong direction costs twice its energy, and most ambiguous ones are
_ONE_RAY = 1.0  # units, over the other coordinates, within which two paths may patch one ray


def unseen_error(fit: WindowFit) -> float:
    """The energy of paths that may hide in unlit directions, or lie in a look-alike direction."""
    geometry, window, theta = fit.geometry, fit.window, fit.paths.theta
    responses = geometry.responses(theta, np.complex64)
    energies = power(fit.gains) * np.prod([power(r[0]).sum(axis=1) for r in responses], axis=0)
    statistics = power(fit.gains) * fit.signatures.gram[0, :, 0].diagonal().real / fit.noise
    error, shade = 0.0, np.clip(_FOUND / statistics.mean(), *_SHADE)
    for number, beams, repeats in (
        (0, window.V, window.combiners_repeat),
        (2, window.S, window.pilots_repeat),
    ):
        grid, own = geometry.dictionaries[number].conj(), responses[number][0]
        if beams is None or not repeats or grid.shape[1] == 1:
            continue
        columns = beams.reshape(-1, grid.shape[1], beams.shape[3]).swapaxes(0, 1)
        columns = columns.reshape(grid.shape[1], -1)
        values, vectors = np.linalg.eigh(columns @ columns.conj().T)
        lit = values > 1e-3 * values.max()
        if lit.all():
            continue
        root = vectors[:, lit] * np.sqrt(values[lit])
        sounded, mine = grid @ root, own @ root
        light = power(sounded).sum(axis=1)
        dark = np.mean(light < shade * light.mean())
        alike = power(mine @ sounded.conj().T) / (np.outer(power(mine).sum(axis=1), light) + 1e-30)
        other = power(own @ grid.conj().T) < _APART * grid.shape[1] ** 2
        rival = np.where(other & (light > shade * light.mean()), alike, 0).max(axis=1)
        apart = geometry.offsets(theta, theta, fit.clock)
        apart[..., geometry.columns[number]] = 0
        patched = np.count_nonzero(np.linalg.norm(apart, axis=2) < _ONE_RAY, axis=1)
        # The grid misses a look-alike's peak about as it misses the path's own.
        ambiguous = (
            statistics * (np.where(other, 0, alike).max(axis=1) - rival - 0.02) < _TOLD_APART
        ) | (patched > max(lit.sum() / 4, 1))
        error += energies.sum() * dark / (1 - dark) + _WRONG * energies[ambiguous].sum()
    return float(error)
