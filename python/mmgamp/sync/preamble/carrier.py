"""The carrier offset from the sync words, under noise, phase noise and a moving channel."""

import cmath
import math
from typing import NamedTuple

from ...model.sync_words import BEAMS
from .word_fit import WordFit

_TURN = 2 * math.pi
_PRIOR_TURNS = 0.15  # across the pilots: how far the offset may be from the last frame's
_PRIOR_LIMIT = 8.0  # log odds; the last frame may have been wrong, or another radio's
_JUMP_DEVIATIONS = 5.0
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


def slope(fit: WordFit) -> float:
    """The offset within the sequences. The chirps are left out: in them an echo looks like one."""
    return sum(fit.slope_scores) / sum(fit.slope_informations)


def estimate_carrier(fit: WordFit, usual_walk: float, locked: bool) -> Carrier:
    """Generalised least squares on three measurements of the offset f.

    They are the slope within the slots, and the phase steps from the chirps to the opening and
    from there to the closing, which are f·D only up to whole turns. Each has thermal noise and a
    Wiener phase noise, whose variance q a symbol shows in how the slots' slopes scatter: over L
    symbols a slope varies by 1.2 q / L. With `locked`, the symbols were mixed down with the last
    frame's offset, so that f is probably near zero.
    """
    length, times = fit.model.length, fit.model.times
    near, far = times[1] - times[0], times[2] - times[1]
    rough, information = slope(fit), sum(fit.slope_informations)
    slopes = [s / i for s, i in zip(fit.slope_scores, fit.slope_informations, strict=True)]
    scatter = sum(i * (s - rough) ** 2 for s, i in zip(slopes, fit.slope_informations, strict=True))
    walk = max(scatter - (len(slopes) - 1), 0.0) / information * length / 1.2 * 8 / 7
    q = max(walk, usual_walk)
    # Echoes disturb the opening and the closing alike, and all channels alike.
    shared = fit.distortion / (2 * BEAMS * length * _TURN**2)
    slope_var = 2 / information + 1.2 * q / (len(slopes) * length) + 12 * shared / length**2
    first, second = (_phase_variance(fit, link) for link in (0, 1))
    near_var, far_var = first + 2 * shared + q * near, second + q * far
    steps = [cmath.phase(link) / _TURN for link in fit.links]

    shorts = [(steps[0] + round(rough * near - steps[0]) + more) / near for more in (-1, 0, 1)]
    short_var = near_var / near**2
    beginnings = [
        (
            (short - rough) ** 2 / (slope_var + short_var),
            *_merged(rough, slope_var, short, short_var),
        )
        for short in shorts
    ]
    if beginnings[1][0] > _JUMP_DEVIATIONS**2:  # the chirps were hit, which spares the pilots
        beginnings = [(0.0, rough, slope_var)]
    fits = []
    for cost, early, early_var in beginnings:
        nearest = round(early * far - steps[1])
        for long in ((steps[1] + nearest + more) / far for more in (-1, 0, 1)):
            spread = early_var + far_var / far**2
            prior = min((long * far / _PRIOR_TURNS) ** 2, 2 * _PRIOR_LIMIT) if locked else 0.0
            fits.append((cost + (long - early) ** 2 / spread + prior, long, early, early_var))
    fits.sort()
    cost, long, early, early_var = fits[0]
    rival = next(other[0] for other in fits if abs(other[1] - long) * far > 0.5)
    offset, variance = _merged(early, early_var, long, far_var / far**2)
    # A moving channel's own frequency changes between the two words.
    bend = abs(_mean_slope(fit, 1) - _mean_slope(fit, 0))
    allowed = _JUMP_DEVIATIONS * math.sqrt(early_var + far_var / far**2) + bend
    jumped = abs(long - early) > allowed + _HARMLESS_JUMP / far
    return Carrier(offset, math.sqrt(variance), (rival - cost) / 2, jumped, walk)


def _phase_variance(fit: WordFit, link: int) -> float:
    """Of the angle of a sum of N noisy products with a mean of E noise variances, in cycles²."""
    energy = abs(fit.links[link]) + 1e-12
    return (1 + fit.gains[:BEAMS].size / (2 * energy)) / energy / _TURN**2


def _mean_slope(fit: WordFit, word: int) -> float:
    slots = slice(word * BEAMS, (word + 1) * BEAMS)
    return sum(fit.slope_scores[slots]) / sum(fit.slope_informations[slots])


def _merged(a: float, a_var: float, b: float, b_var: float) -> tuple[float, float]:
    return (a * b_var + b * a_var) / (a_var + b_var), a_var * b_var / (a_var + b_var)
