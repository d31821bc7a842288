"""A frame with its faults taken out: their sizes, and what they still add to the error."""

from typing import NamedTuple

import numpy as np

from ..sync.residuals import Residual, energy
from .echoes import EchoSearch
from .fault_fit import FaultFit
from .phase_walk import untracked_variance
from .screening import chance_level
from .signal_space import SignalSpace

Sizes = dict[str, float | np.ndarray]

_LEAST_WALK = 1e-3  # rad² over a frame; less is only the error of the carrier offset
# For a clipped Gaussian the squared loss is 0.1 (at 2.5σ) to 0.6 (1.4σ) of the distortion.
_GAIN_ERROR = 0.2
_LONG_BURST = 0.1  # of the frame; less than the closing word, which a jump always reaches


class Finding(NamedTuple):
    """What an estimator must know of a frame beyond its pilots.

    noise_var   of the pilots' samples; `noise_cov` is their covariance unless that is white
    error       what taking the faults out adds to the NMSE, and what could not be taken out
    """

    noise_var: float | None
    noise_cov: np.ndarray | None = None
    error: float = 0.0
    impairments: Sizes | None = None


def clean(
    space: SignalSpace, echoes: EchoSearch | None, received: np.ndarray, cfo: float
) -> tuple[np.ndarray, Finding]:
    """`received` is (channels, length), and had `cfo` cycles a symbol taken out."""
    scale = np.sqrt(energy(received.astype(complex)) / received.size)
    fit = FaultFit(space, echoes, received / scale, cfo)
    model, cleaned = fit.model, fit.samples - fit.model.gains @ fit.model.rows
    signal = cleaned - model.residual
    pilots = signal[:, space.pilots]
    power, variance = energy(pilots) / pilots.size + 1e-300, _pilot_variance(space, fit)
    found = _sizes(space, fit, signal, power) | _tone_sizes(space, fit, power, cfo)
    if echoes and space.sent is not None and any(term.kind == "echo" for term in model.terms):
        carrier = np.linalg.lstsq(space.sent.T, cleaned.T, rcond=1e-3)[0].T
        delays = {t.value: model.gains_of(t) for t in model.terms if t.kind == "echo"}
        found |= echoes.describe(carrier, delays)
    error = _removal_error(space, fit) / (power * pilots.size) + _gain_error(space, fit, pilots)
    error += _lasting_error(space, fit, signal, power, found)
    error += _jump_error(space, fit, signal, power)
    if fit.walk is not None and fit.walk.step_var:
        information, span = fit.phase_information[space.pilots].mean(), np.ptp(space.pilots) + 1
        untracked = untracked_variance(fit.walk.step_var, information, span, space.unseen_walk)
        if space.unseen_walk:
            error += untracked
        else:  # it differs from pilot to pilot, as noise does
            variance += untracked * power
    covariance = None
    if not model.noise.white:
        extra = max(variance - np.trace(model.noise.covariance).real / len(signal), 0)
        covariance = (model.noise.covariance + extra * np.eye(len(signal))) * scale**2
        found["interference_db"] = _db(model.noise.strongest / len(signal) / power)
    return cleaned * scale, Finding(float(variance * scale**2), covariance, float(error), found)


def _removal_error(space: SignalSpace, fit: FaultFit) -> float:
    """The energy that the terms' uncertain gains, and echoes beside the taps, put in the pilots.

    With F the terms' rows as the estimator sees them, the first is tr(Fᴴ A⁻¹ F) times the noise.
    """
    model = fit.model
    if not model.terms:
        return 0.0
    in_pilots = space.pilot_part(model.rows)
    uncertain = np.sum((model.inverse @ in_pilots) * in_pilots.conj()).real * model.noise.power
    return float(uncertain) + energy(model.contribution("outside"))


def _gain_error(space: SignalSpace, fit: FaultFit, pilots: np.ndarray) -> float:
    """The NMSE from compression: the channels, and the sweeps of beams, shrink unequally.

    No residual shows that loss. The cubic's gain equals it for a soft limiter, and is about twice
    as large for a hard one.
    """
    if (losses := fit.own.get("compression")) is None:
        return 0.0
    weights = np.sum(abs(pilots) ** 2, axis=1) + 1e-300
    shared = np.average(losses, weights=weights) if space.beams is None else 0.0
    return float(np.average(abs(losses - shared) ** 2, weights=weights))


def _jump_error(space: SignalSpace, fit: FaultFit, signal: np.ndarray, power: float) -> float:
    """The NMSE if a long "burst" among the pilots is really a jump of the channel.

    The fit then takes it for a steady change with outliers, or the burst is a multiple of the
    signal. H lies between its two values, which costs a quarter of the step's energy at most.
    """
    added = fit.model.contribution("burst")
    hit = added.any(axis=0)
    if hit.mean() < _LONG_BURST or not hit[space.pilots].any():
        return 0.0
    change = energy(fit.model.contribution("change", "bend")) / (signal.size * power)
    added, signal = added[:, hit], signal[:, hit]
    powers = np.sum(abs(signal) ** 2, axis=1) + 1e-300
    step = float(np.sum(abs(np.sum(signal.conj() * added, axis=1)) ** 2 / powers))
    return max(change, step / powers.sum() / 4 * (step > energy(added) / 2))


def _pilot_variance(space: SignalSpace, fit: FaultFit) -> float:
    """That of the whole frame, unless the pilots' own residual is clearly larger."""
    model, channels = fit.model, len(fit.samples)
    overall = Residual(model.noise.power * model.dof, round(channels * model.dof))
    count = round(channels * model.dof * space.spare[space.pilots].sum() / space.spare.sum())
    pilots = Residual(energy(model.residual[:, space.pilots]), count)
    return pilots.variance if count >= 8 and pilots.excess(overall) else overall.variance


def _lasting_error(
    space: SignalSpace, fit: FaultFit, signal: np.ndarray, power: float, found: Sizes
) -> float:
    """The NMSE from distortion that the closing word repeats, and from a change between the words.

    Noise does not repeat. Echoes beyond the taps do, and H lacks all of their power.
    """
    if not space.opening.size:
        return 0.0
    model, channels = fit.model, len(signal)
    opening, closing = (model.residual[:, part] for part in (space.opening, space.closing))
    dof = space.spare[space.opening].sum()
    overlap = abs(np.vdot(opening, closing))
    chance = energy(opening) * energy(closing) / (dof * model.noise.directions)
    repeated = overlap / (channels * dof * power) if overlap**2 > chance_level(1) * chance else 0.0
    echoes = space.sent is None and "compression" not in fit.own
    if repeated:
        found["late_echo_db" if echoes else "distortion_db"] = _db(repeated)
    error = repeated if echoes else _GAIN_ERROR * repeated
    if space.sent is not None:  # there a change is a term of the fit
        return error
    first, last = (signal[:, part] for part in (space.opening, space.closing))
    both, noise = energy(first) + energy(last), 2 * model.noise.power * (len(space.opening) - dof)
    if (change := 2 * (both - 2 * abs(np.vdot(first, last)) - 2 * noise) / (both + 1e-300)) <= 0:
        return error
    found["change_db"] = _db(change)
    # A steady change has a variance of span² / 12 about the pilots' middle.
    span = np.ptp(space.pilots) / (space.closing[0] - space.opening[0])
    unseen = max(1 - space.spare[space.pilots].mean(), space.unseen_walk)
    return error + change * span**2 / 12 * unseen


def _sizes(space: SignalSpace, fit: FaultFit, signal: np.ndarray, power: float) -> Sizes:
    """Levels against the pilots' `power`, or for what follows the signal against `signal`."""
    model, found = fit.model, Sizes()
    names = {"tx_leak": "tx_leak", "change": "change", "burst": "burst", "outside": "late_echo"}
    for kind in names.keys() & {term.kind for term in model.terms}:
        added = model.contribution(kind)
        active = max(np.count_nonzero(added.any(axis=0)), 1)
        found[f"{names[kind]}_db"] = _db(energy(added) / (len(added) * active * power))
        if kind == "burst":
            found["burst_share"] = active / added.shape[1]
    for kind, gains in fit.own.items():
        rows = fit.own_rows(kind)
        # A receiver mirrors all that it hears, interference too.
        whole = rows if kind == "rx_image" else signal
        found[f"{kind}_db"] = _db(energy(gains[:, None] * rows) / energy(whole))
    if any(term.kind == "tx_image" for term in model.terms):
        found["tx_image_db"] = _db(energy(model.contribution("tx_image")) / energy(signal))
    if fit.walk is not None and fit.walk.step_var * signal.shape[1] > _LEAST_WALK:
        found["phase_noise_deg"] = float(np.rad2deg(np.sqrt(fit.walk.step_var / space.link.sps)))
    return found


def _tone_sizes(space: SignalSpace, fit: FaultFit, power: float, cfo: float) -> Sizes:
    model, length = fit.model, len(space.spare)
    tones = [term for term in model.terms if term.kind == "tone"]
    if space.link.sps == 1:  # a fractional delay of a full band rings at its edge
        tones = [term for term in tones if abs(term.value % 1 - 0.5) * length > 2]
    if not tones:
        return {}
    powers = [energy(model.gains_of(term) @ term.rows) / fit.samples.size for term in tones]
    level, frequency = _db(sum(powers) / power), tones[int(np.argmax(powers))].value
    if len(tones) == 1 and abs(frequency) * length < 0.25:  # on the transmitter's carrier
        return {"tx_leak_db": level}
    frequency = (frequency + 0.5) % 1 - 0.5 + cfo
    return {"tone_db": level, "tone_frequency": frequency / space.link.sps}


def _db(ratio: float) -> float:
    return float(10 * np.log10(max(ratio, 1e-30)))
