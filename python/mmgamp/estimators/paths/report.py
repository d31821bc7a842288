"""Turns a fit into the channel it implies, its predicted error, and a table of paths."""

from __future__ import annotations

import numpy as np

from .. import tuning
from ..measurement.bands import TapBand
from ..measurement.operators import energy, power_of
from ..result import Solution, blank_paths
from .algebra import joined_gram
from .axes import DelayAxis
from .curved_axis import CurvedAxis
from .fit import PathFit
from .model import PathModel


def path_solution(fit: PathFit, residual_var: float) -> Solution:
    """The paths' channel, for a residual of variance `residual_var`."""
    model, measurement = fit.model, fit.model.measurement
    fitted = model.to_beams(fit.Z - fit.residual)
    if not fit.count:
        nothing = measurement.outputs(np.zeros(measurement.shape, complex))
        return Solution(nothing, residual_var, 0.0, 0.0, fitted=fitted)
    left, left_gram = model.left.outputs(fit.theta[:, : model.split], fit.atoms[0])
    right, right_gram = model.right.outputs(fit.theta[:, model.split :], fit.atoms[1])
    outputs = (left.T * fit.gains).dot(right).reshape(measurement.rx.size, -1, measurement.tx.size)
    outputs = outputs.swapaxes(0, 1).astype(complex)
    covariance = fit.covariance(residual_var) * (residual_var / 2)
    gram = joined_gram(left_gram, right_gram, fit.gains)
    thresholds, glrt = fit.thresholds, fit.glrt() / residual_var
    per_unit = residual_var * gram[0, :, 0].diagonal().real.mean() / model.unit_energy
    terms = _error_terms(fit, glrt, _channel_error(gram, covariance), per_unit)
    error = float(np.dot([tuning.BOUND_WEIGHT, tuning.FAINT_WEIGHT, tuning.CROWD_WEIGHT], terms))
    # A path near the threshold was also chosen for its noise, which adds degrees of freedom.
    chosen = float((thresholds / 3 * np.exp(-np.maximum(glrt - thresholds, 0) / 3)).sum())
    return Solution(
        outputs,
        residual_var,
        float(error) + _shaded_share(fit, residual_var) * measurement.band.energy(outputs),
        fit.dof + chosen,
        fitted=fitted,
        paths=_sorted_table(fit, covariance),
    )


def _error_terms(fit: PathFit, glrt: np.ndarray, bound: float, per_unit: float) -> list[float]:
    """What `tuning`'s three weights multiply. `per_unit` is the error of one fitted parameter.

    The Cramér-Rao bound omits the rays that were not found. About as many lie below the threshold
    as just above it, each with a threshold's worth of energy, and more hide in crowded clusters.
    """
    faint = (fit.thresholds * np.exp(-np.maximum(glrt / fit.thresholds - 1, 0))).sum()
    crowded = (fit.crowding**2).sum()
    return [max(bound, 0.5 * per_unit * fit.dof), faint * per_unit, crowded * per_unit]


def error_beside_nulls(fit: PathFit, residual_var: float) -> float:
    """An allowance for paths within a beam of an interferer that whitening has nulled.

    Only gain × offset from the null is measured well there, so a path may really be another one
    nearer to the null, and the error is then a whole path, far beyond the Cramér-Rao bound. Against
    that speaks the next order in the offset, with light²/4 of the path's statistic. A lone path's
    allowance falls by e for every 5 of those nats, and one in a cluster, whose neighbours can
    stand in for it, only slowly. None exceeds 3 deviations of the jammed direction's own noise.
    This covers the tail: most such frames are some 10 dB better than predicted.
    """
    model, measurement = fit.model, fit.model.measurement
    if measurement is measurement.unwhitened or not fit.count:
        return 0.0
    power = np.maximum(power_of(fit.gains), power_of(fit.gains).mean())
    light = power_of(fit.left[0]).sum(axis=1) / model.left.illumination.mean()
    nats = fit.glrt() / residual_var * light / 4
    odds = np.maximum(np.exp(-nats / 5), np.minimum(fit.crowding / 2, 1) / (1 + nats / 200))
    jammed_var = residual_var / (model.unit_energy * measurement.row_gains.min())
    # Beyond the null's main lobe the light is above 0.9; at its centre 2/3 of a path is at stake.
    variances = np.maximum(0.9 - light, 0) * 0.75 * odds * np.minimum(power, 9 * jammed_var)
    band = measurement.band  # a path has its gain on every subcarrier, but once over all taps
    entries = measurement.unknowns * band.comb / (band.layers if isinstance(band, TapBand) else 1)
    return float(variances.sum() * entries)


def _shaded_share(fit: PathFit, residual_var: float) -> float:
    """Energy, over the energy found, in paths that would pass unseen where the pilots are weak.

    For exponential powers with x = threshold / mean, a share 1 - (1 + x)·exp(-x) is below it.
    """
    typical = max(energy(fit.Z) - fit.rss, residual_var) / (fit.count * residual_var)
    lost = 0.0
    steered = fit.model.measurement.unwhitened.combiner is not None
    for side, aliased in ((fit.model.left, steered), (fit.model.right, True)):
        light = np.append(side.illumination / side.illumination.mean(), 1)
        if aliased:  # a path in a beam's shade is also mistaken for a weak one in its light
            light *= np.minimum(light, 1)
        x = fit.thresholds.max() / (typical * (light + 1e-12))
        below = 1 - (1 + x) * np.exp(-x)
        lost += max(float(below[:-1].mean() - below[-1]), 0)
    return lost / max(1 - lost, 0.1)


def _channel_error(gram: np.ndarray, covariance: np.ndarray) -> float:
    """trace(covariance · Re J^H J), J being the derivative of H by the real parameters."""
    count = gram.shape[1]
    gram = gram.reshape(len(gram) * count, -1)
    # `gram` lacks the first rows, for Im(gain), which are j times those for Re(gain).
    error = (covariance[count:, count:] * gram.real).sum()
    error += (covariance[:count, :count] * gram[:count, :count].real).sum()
    error += 2 * (covariance[:count, count:] * gram[:count].imag).sum()
    return float(error)


def _sorted_table(fit: PathFit, covariance: np.ndarray) -> np.ndarray:
    rows = np.arange(len(covariance)).reshape(-1, fit.count).T
    blocks = covariance[rows[:, :, None], rows[:, None]].astype(float)
    return path_table(fit.model, fit.theta, fit.gains, blocks).take(np.argsort(-abs(fit.gains)))


def path_table(
    model: PathModel, thetas: np.ndarray, gains: np.ndarray, blocks: np.ndarray
) -> np.ndarray:
    """Rows of PATH_DTYPE. `blocks` is each path's covariance of (Im gain, Re gain, free θ)."""
    count, variances = len(thetas), np.zeros_like(thetas)
    variances[:, model.free] = np.maximum(blocks.diagonal(0, 1, 2)[:, 2:], 0)
    table = blank_paths(count)
    phase, levers = np.zeros(count), []
    for number, (axis, columns) in enumerate(zip(model.axes, model.columns, strict=True)):
        theta = axis.wrapped(thetas[:, columns])
        # The transmitter's response enters H conjugated, which mirrors its direction.
        views = {"tx": theta, "departure": -theta} if number else {"rx": theta}
        if isinstance(axis, DelayAxis):
            views = {"delay": theta}
        for view, where in views.items():
            names = [view] if view == "delay" else [f"{view}_azimuth", f"{view}_elevation"]
            if isinstance(axis, CurvedAxis):
                names.append("tx_range" if number else "rx_range")
            values, spreads = axis.report(where, variances[:, columns])
            for name, value, spread in zip(names, values, spreads, strict=True):
                table[name], table[f"{name}_std"] = value, spread
        phase += thetas[:, columns][:, : axis.free] @ axis.lever
        levers.append(axis.lever)
    # The fit holds a gain at the centre of each aperture; users' steering starts at the origin.
    table["gain"] = gains * np.exp(-1j * phase)
    turning = -1j * gains[:, None] * np.concatenate(levers)
    slopes = np.concatenate([np.full((count, 2), [1j, 1]), turning], axis=1)
    table["gain_std"] = np.sqrt(
        abs((slopes.conj()[:, :, None] * blocks * slopes[:, None]).sum((1, 2)))
    )
    return table
