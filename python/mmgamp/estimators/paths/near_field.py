"""Whether a fit of plane waves shows that the wavefronts are spherical."""

from __future__ import annotations

import numpy as np

from ..measurement.operators import power_of
from .curved_axis import CurvedAxis, curved_axis
from .ends import End
from .fit import PathFit

_CURVED = 25.0  # squared deviations: 15 for FALSE_ALARM, and more for the rays that were not found
_PATCH = 0.05  # of the strongest path's power: weaker ones may only patch its wavefront
_FEW = 8  # strong paths; among more, the weak ones are rays of their own
_SIGNATURES = 24  # of the strongest paths, which are focused
# Rays within one beam sharpen by chance, the more the less one wave dominates. On clusters of plane
# waves the gain stayed below this share of the power outside the best focus.
_CHANCE_SHARPENING = 0.4
_LEAST_SHARPENING = 0.005  # a curvature of 0.05 rad rms, which the score test sees as well
_HINT = 0.3  # of the evidence that one end needs, for the other to get a range too


def curved_ends(fit: PathFit, residual_var: float) -> tuple[str, ...]:
    """The ends at which a search with ranges is worth its cost, some five plane searches.

    A slight curvature stays in the residual, or in weak paths beside a strong one. A deep one is
    split into many plane waves, and shows when their sum is focused.
    """
    ends = [End(fit, name) for name in ("rx", "tx")] if fit.count else []
    if not (ends := [end for end in ends if end.can_learn]):
        return ()
    power = power_of(fit.gains)
    strong, evidence = fit, {}
    if len(loud := np.flatnonzero(power >= _PATCH * power.max())) <= _FEW:
        strong = fit.keeping(loud)
    for end in ends:
        if (axis := curved_axis(end.array, 1 if end.name == "rx" else -1)) is not None:
            noise, patches = _CURVED * residual_var / 2, max(strong.rss - fit.rss, 0)
            own = max(_fall_by_curvature(end, axis) / noise, _sharpening(end, axis))
            if strong is not fit:
                patched = _fall_by_curvature(End(strong, end.name), axis)
                own = max(own, patched / (noise + _HINT * patches))
            evidence[end.name] = own
    if max(evidence.values(), default=0) < 1:
        return ()
    return tuple(name for name, own in evidence.items() if own > _HINT)


def with_shared_ranges(fit: PathFit) -> np.ndarray:
    """θ with each curvature replaced by its cluster's mean, weighted by the paths' powers.

    Between close rays a wrong curvature trades against a wrong angle, and traps the search.
    """
    theta, model = fit.theta.copy(), fit.model
    ranges = [
        columns.stop - 1
        for axis, columns in zip(model.axes, model.columns, strict=True)
        if isinstance(axis, CurvedAxis)
    ]
    theta[:, ranges] = 0
    near = np.array([model.crowding(theta, one[None]) for one in theta]) * power_of(fit.gains)
    theta[:, ranges] = near @ fit.theta[:, ranges] / (near.sum(axis=1, keepdims=True) + 1e-300)
    return theta


def _fall_by_curvature(end: End, axis: CurvedAxis) -> float:
    """The fall in RSS from one slight curvature on all paths: on noise, its variance times χ²/2."""
    width = end.side.axis.width
    slopes = 1j * axis.slope_at_plane(end.theta[:, -width:]) * end.elements
    matched, weight = end.regression(end.side.signatures_of(end.theta, slopes))
    return matched.real**2 / (weight + 1e-30)


def _sharpening(end: End, axis: CurvedAxis) -> float:
    """The mean gain in ln Σ|beam|⁴ from focusing at the best range, over what chance gives.

    The beams are of the fitted channel as each of the strongest paths' other ends sees it.
    """
    strongest = np.argsort(-abs(end.fit.gains))[:_SIGNATURES]
    signatures = end.far[strongest].conj() @ end.other.T @ end.elements
    signatures /= np.linalg.norm(signatures, axis=1, keepdims=True) * np.sqrt(axis.size) + 1e-30
    power = power_of(signatures.conj().astype(np.complex64) @ axis.probes)
    sharpness = np.log((power.reshape(len(power), len(axis.curvatures), -1) ** 2).sum(axis=2))
    plane = len(axis.curvatures) // 2
    signs = [part.max(axis=1).mean() for part in (sharpness[:, : plane + 1], sharpness[:, plane:])]
    chance = _CHANCE_SHARPENING * (1 - power.max(axis=1).mean()) + _LEAST_SHARPENING
    return float(abs(signs[0] - signs[1]) / chance)
