"""The carrier offset from the sync words, under noise, phase noise and a moving channel."""

import math
from typing import NamedTuple

import numpy as np

from ...dsp.jit import inline, kernel
from ...dsp.oscillator import phasors
from ...model.sync_words import BEAMS
from .word_fit import WordFit
from .word_kernels import LINK_IMAG, LINK_REAL, SLOPE_INFORMATION, SLOPE_SCORE

_TURN = 2 * math.pi
_SLOTS = 2 * BEAMS  # whose slopes count. The chirps' do not: in them an echo looks like an offset.
_PRIOR_TURNS = 0.15  # across the pilots: how far the offset may be from the last frame's
_PRIOR_LIMIT = 8.0  # log odds; the last frame may have been wrong, or another radio's
_LEAST_REAL = 0.2  # of the fitted power; frames with less are not detected
_JUMP_DEVIATIONS = 5.0
_CLEAR_WALK = 3.0  # times the slopes' thermal scatter: χ²(7) passes 28 once in 5000
_HARMLESS_JUMP = 0.02  # cycles; halfway through the pilots it is an error of -24 dB


class Carrier(NamedTuple):
    """offset     what is left of it in the symbols, in cycles per symbol
    deviation  its standard error
    odds       the log odds of that offset against one more turn between the words
    jumped     the phase at the closing word is not where the rest of the frame puts it
    walk       the variance of the phase's step from symbol to symbol, in cycles²
    """

    offset: float
    deviation: float
    odds: float
    jumped: bool
    walk: float


def estimate_carrier(fit: WordFit, usual_walk: float, locked: bool) -> Carrier:
    """Generalised least squares on three measurements of the offset f.

    They are the slope within the slots, and the phase steps from the chirps to the opening and
    from there to the closing, which are f·D only up to whole turns. Each has thermal noise and a
    Wiener phase noise, whose variance q a symbol shows in how the slots' slopes scatter: over L
    symbols a slope varies by 1.2 q / L. With `locked`, the symbols were mixed down with the last
    frame's offset, so that f is probably near zero.
    """
    model = fit.model
    # Echoes disturb the opening and the closing alike, and all channels alike.
    shared = fit.distortion / (2 * BEAMS * model.length * _TURN**2)
    near, far = model.times[1] - model.times[0], model.times[2] - model.times[1]
    sizes = float(model.length), near, far, fit.gains.size / 3
    # Many taps also fit noise, which adds to the slopes' information and nothing to their score.
    real = max(1 - (fit.taps - 1) / (model.length * fit.snr), _LEAST_REAL)
    return Carrier(*_solve(fit.summary, fit.slope, real, *sizes, shared, usual_walk, locked))


@kernel
def _solve(
    sums: np.ndarray,
    fitted: float,
    real: float,
    length: float,
    near: float,
    far: float,
    gains: float,
    shared: float,
    usual_walk: float,
    locked: bool,
) -> tuple[float, float, float, bool, float]:
    scores, informations = sums[SLOPE_SCORE:], sums[SLOPE_INFORMATION:]
    information = scatter = bend = 0.0
    rough = fitted / real
    for slot in range(_SLOTS):
        information += informations[slot]
        scatter += (scores[slot] - fitted * informations[slot]) ** 2 / informations[slot]
    for slot in range(_SLOTS):  # a moving channel's own frequency changes between the two words
        bend += (
            (scores[slot] - fitted * informations[slot]) * (2 if slot < BEAMS else -2) / information
        )
    walk = max(scatter / (_SLOTS - 1) - 1, 0.0) * _SLOTS / information * length / 1.2
    # Noise alone scatters the slopes too, so only a clear walk changes the weights.
    chance = _CLEAR_WALK * _SLOTS / information * length / 1.2
    unclear = max(walk, usual_walk)
    q = unclear if walk > chance or usual_walk > chance / 3 else 0.0
    slope_var = 2 / (information * real**2) + 1.2 * q / (_SLOTS * length) + 12 * shared / length**2
    short_step, short_var = _phase_step(sums, 0, gains)
    long_step, long_var = _phase_step(sums, 1, gains)
    short_var, long_var = (
        (short_var + 2 * shared + q * near) / near**2,
        (long_var + q * far) / far**2,
    )

    nearest = (short_step + math.floor(rough * near - short_step + 0.5)) / near
    if (nearest - rough) ** 2 > _JUMP_DEVIATIONS**2 * (
        slope_var + short_var + (unclear - q) / near
    ):
        short_var *= 1e12  # the chirps were hit, which spares the pilots
    early_var = slope_var * short_var / (slope_var + short_var)
    fits = np.empty((9, 3))
    best = 0
    for n in range(9):  # a turn more or less in either step
        short = nearest + (n // 3 - 1) / near
        early = (rough / slope_var + short / short_var) * early_var
        long = (long_step + math.floor(early * far - long_step + 0.5) + n % 3 - 1) / far
        cost = (short - rough) ** 2 / (slope_var + short_var) + (long - early) ** 2 / (
            early_var + long_var
        )
        if locked:
            cost += min((long * far / _PRIOR_TURNS) ** 2, 2 * _PRIOR_LIMIT)
        fits[n, 0], fits[n, 1], fits[n, 2] = cost, long, early
        best = n if cost < fits[best, 0] else best
    cost, long, early = fits[best, 0], fits[best, 1], fits[best, 2]
    rival = math.inf
    for n in range(9):
        rival = min(rival, fits[n, 0]) if abs(fits[n, 1] - long) * far > 0.5 else rival
    variance = early_var * long_var / (early_var + long_var)
    allowed = (
        _JUMP_DEVIATIONS * math.sqrt(early_var + long_var + (unclear - q) / near)
        + abs(bend)
        + _HARMLESS_JUMP / far
    )
    offset = (early / early_var + long / long_var) * variance
    return offset, math.sqrt(variance), (rival - cost) / 2, abs(long - early) > allowed, walk


@inline
def _phase_step(sums: np.ndarray, link: int, gains: float) -> tuple[float, float]:
    """In cycles: the angle of a sum of N noisy products of E noise variances, and its variance."""
    real, imag = sums[LINK_REAL + link], sums[LINK_IMAG + link]
    energy = math.hypot(real, imag) + 1e-12
    return math.atan2(imag, real) / _TURN, (1 + gains / (2 * energy)) / energy / _TURN**2


def settle_turn(carrier: Carrier, fit: WordFit, basis: np.ndarray) -> Carrier:
    """Choose among whole turns between the words by how well one channel fits the whole frame.

    `basis` (length, rank) spans what was sent. The pilots tell what the words alone cannot.
    """
    far, times = fit.model.times[2] - fit.model.times[1], np.arange(len(basis))
    offsets = carrier.offset + np.arange(-2, 3) / far
    weighted = fit.symbols / np.sqrt(np.maximum(fit.noise, 0.1 * fit.noise.mean()))[:, None]
    turned = weighted * phasors(-np.outer(offsets, times))[:, None]
    explained = np.sum(abs(turned @ basis) ** 2, axis=(1, 2))
    second, best = np.argsort(explained)[-2:]
    odds = float(explained[best] - explained[second]) / 2  # the channels' noise may be shared
    if odds <= carrier.odds:
        return carrier
    return carrier._replace(offset=float(offsets[best]), odds=odds)
