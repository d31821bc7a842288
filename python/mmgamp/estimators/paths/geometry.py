"""Whether plane waves on the described array explain an end, and the angles' deviation if not."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..measurement.operators import energy, power_of
from ..result import ANGLE_DEVIATIONS, Solution
from .algebra import cholesky, solve
from .ends import LEAST_ELEMENTS, End
from .fit import PathFit
from .sides import WideSide

ANYWHERE_DEG = 52.0  # the deviation of an angle that is uniform over ±90°
_EVEN = 0.95  # (mean amplitude)² / mean power: gains within ±2 dB; Rayleigh fading has π/4
_CROWDED = 1 / 3  # waves per element: each has 3 real parameters, so they fit half of any signature
_SOUND = 2.0  # nats per path, from which the paths are taken as the better description


def with_array_report(solution: Solution, fit: PathFit, residual_var: float) -> Solution:
    """`solution` with the arrays' faults as impairments, and its angles' deviations widened.

    The Cramér-Rao deviations hold only if the waves are what the paths say. `solution.paths` must
    be the paths of `fit`, strongest first.
    """
    if not fit.count:
        return solution
    paths, sizes = solution.paths.copy(), dict(solution.impairments)
    order, widenings = np.argsort(-abs(fit.gains)), [0.0, 0.0]
    for end in (End(fit, name) for name in ("rx", "tx")):
        if not end.side.axis.free:
            continue
        if end.side.coupling:
            sizes[f"{end.name}_coupling_db"] = 20 * math.log10(abs(end.side.coupling))
        widening = np.zeros(fit.count)
        if (gains := end.side.element_gains) is not None:
            sizes[f"{end.name}_gain_error"] = float(gains.std() / np.sqrt(power_of(gains).mean()))
            widening += _deviation_from_gains(gains)
        shares = _shares(end)[np.ix_(order, order)]
        # A signature made of that many waves fits any array, however well the fit is paid for.
        waves = shares.sum(axis=1) ** 2 / ((shares**2).sum(axis=1) + 1e-60)
        unsure = waves > max(_CROWDED * end.array.size, 1.5)
        if not unsure.all() and plane_wave_evidence(end, residual_var) < _SOUND:
            unsure[:] = True
        if unsure.any():
            stray = _residual_along(end, solution.noise_var)[order]
            widening = np.maximum(widening, unsure * _spread(end, paths, shares, stray))
        widen_angles(paths, end.name, widening)
        widenings[end.name == "tx"] = float(widening[0])
    return replace(solution, paths=paths, impairments=sizes, angle_widening=tuple(widenings))


def looks_uncalibrated(solution: Solution, end: str) -> bool:
    """Whether the strongest path's angle means little, for the array's sake and not the channel's.

    A few antennas also fail to resolve many echoes. Those fade from element to element, while
    wrong phases leave the amplitudes equal.
    """
    widening = solution.angle_widening[end == "tx"]
    # Any two phases are those of some plane wave.
    if widening < ANYWHERE_DEG / 4 or solution.outputs.shape[1 + (end == "tx")] < 3:
        return False
    H = solution.outputs if end == "tx" else solution.outputs.swapaxes(1, 2)
    sizes = abs(H).reshape(-1, H.shape[2])
    evenness = (sizes.mean(axis=1) ** 2).sum() / power_of(sizes).mean(axis=1).sum()
    # Each path takes six measurements. Without room for two more, the echoes may be to blame.
    roomy = solution.fitted is not None and 6 * (len(solution.paths) + 2) < solution.fitted.size
    large = roomy and H.shape[2] >= LEAST_ELEMENTS
    return bool(evenness > _EVEN or (large and widening > ANYWHERE_DEG / 2))


def widen_angles(paths: np.ndarray, end: str, degrees: np.ndarray | float) -> None:
    """Add `degrees` to one end's deviations, in place."""
    for name in ANGLE_DEVIATIONS[end]:
        paths[name] = np.hypot(paths[name], degrees)


def mismatch_deviation(
    elements: int, loss: np.ndarray | float, spread: np.ndarray | float = ANYWHERE_DEG
) -> np.ndarray:
    """Deviation in degrees of a plane wave that misses the share `loss` of a signature's power.

    Small phase errors tilt a half-wavelength line of n by √(12·loss / n³) / π at broadside, and √2
    times that at 45°. And n arbitrary phases come that near to some plane wave with a chance of
    about n·loss^(n/2 - 1), in which case its direction is uncertain by `spread`.
    """
    tilt = np.rad2deg(np.sqrt(24 * loss / elements**3) / np.pi)
    chance = np.minimum(elements * np.power(loss, max(elements / 2 - 1, 0.5)), 1)
    return np.hypot(tilt, spread * np.sqrt(chance))


def _deviation_from_gains(gains: np.ndarray) -> np.ndarray:
    live = gains[abs(gains) > 0.3 * np.median(abs(gains))]  # a dead element has no phase
    return mismatch_deviation(len(live), max(1 - abs(np.mean(live / abs(live))) ** 2, 0))


def _unit_rows(rows: np.ndarray) -> np.ndarray:
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-30)


def _shares(end: End) -> np.ndarray:
    """[p, q]: the energy of path q along what path p is apart from this end's direction."""
    factors = [end.far]
    if isinstance(end.side, WideSide):
        factors.append(end.side.delay.at_pilots(end.theta[:, :1], end.far.dtype.type)[0])
    shares = power_of(end.other).sum(axis=1).astype(float) * power_of(end.own).sum(axis=1)
    for unit in map(_unit_rows, factors):
        shares = shares * power_of(unit.conj() @ unit.T)
    return shares


def _residual_along(end: End, noise_var: float) -> np.ndarray:
    """The residual's energy along each path's other end, beyond twice the noise's."""
    stray = power_of(_unit_rows(end.far).conj() @ end.residual).sum(axis=1)
    stray = np.maximum(stray - 2 * noise_var * end.residual.shape[1], 0)
    return stray / (end.fit.model.measurement.band.layers if end.name == "tx" else 1)


def _spread(end: End, paths: np.ndarray, shares: np.ndarray, stray: np.ndarray) -> np.ndarray:
    """Each path's deviation, from the rms angle to all that shares its signature at the other end.

    On a wrong geometry one wave is fitted as many, which differ only at this end. What the paths
    leave along that signature may come from anywhere.
    """
    angles = [paths[f"{end.name}_{angle}"] for angle in ("azimuth", "elevation")]
    apart = sum(((angle[:, None] - angle + 180) % 360 - 180) ** 2 for angle in angles)
    squares = (shares * apart).sum(axis=1) + stray * ANYWHERE_DEG**2
    total = shares.sum(axis=1) + stray + 1e-30
    return mismatch_deviation(
        end.array.size, np.clip(1 - shares.diagonal() / total, 0, 1), np.sqrt(squares / total)
    )


def plane_wave_evidence(end: End, residual_var: float) -> float:
    """Nats per path in favour of the paths, against Gaussian signatures at this end.

    Both models keep the signatures at the other end and the paths' powers. Each one's cost is
    rss / residual_var + ln det(I + Gram / residual_var); a path also pays for finding its place.
    """
    fit, kept = end.fit, end.far
    Z = np.ascontiguousarray(fit.Z.T if end.name == "rx" else fit.Z, complex)
    sizes = abs(fit.gains).astype(float) / math.sqrt(residual_var)
    gram = fit.gram * sizes * sizes[:, None]
    free = sum(axis.free for axis in end.side.axes)
    places = fit.model.measurement.shape[end.name == "tx"]
    finding = math.log(places) + 1 + free / 2 * np.log1p(fit.glrt() / residual_var)
    as_paths = fit.rss / residual_var + _log_det(cholesky(gram, 1)) + finding.sum()

    scales = np.sqrt(gram.diagonal().real / Z.shape[1]) / (np.linalg.norm(kept, axis=1) + 1e-30)
    spread = kept * scales[:, None].astype(float)
    factor, matched = cholesky(spread.conj().dot(spread.T), 1), spread.conj().dot(Z)
    gains = np.ascontiguousarray(solve(factor, matched))
    rss = energy(Z - spread.T.dot(gains)) + energy(gains)
    as_gaussian = rss / residual_var + Z.shape[1] * _log_det(factor)
    return float(as_gaussian - as_paths) / fit.count


def _log_det(factor: np.ndarray) -> float:
    return 2 * float(np.log(factor.diagonal().real).sum())
