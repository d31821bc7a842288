"""Receive channels of a flat link that are a few symbols apart, or a fraction of one."""

import numpy as np

from .word_fit import WordFit

_DEVIATIONS = 3.5  # a skew below so many standard errors costs under 4% of the noise
_LARGEST_STEP = 0.25  # symbols, over which the pulse is near enough to straight
_OVER_ECHO = 3.0  # two paths of random strength pass it in one channel of 50
_SILENT_MARGIN = 2.0  # standard errors of the silent slot's 28 symbols


def skew_steps(fit: WordFit) -> np.ndarray:
    """Each channel's Gauss-Newton step beyond the common one, in symbols; 0 if it cannot tell."""
    scores, informations = fit.channel_delays()
    steps = scores / informations - sum(fit.delay_scores) / sum(fit.delay_informations)
    return np.clip(steps, -_LARGEST_STEP, _LARGEST_STEP) * (fit.signal > fit.noise / 4)


def are_skewed(fit: WordFit) -> bool:
    """Does any channel ask for another delay than the rest?"""
    return fit.skew > _DEVIATIONS


def explained_by_skew(before: WordFit, after: WordFit) -> np.ndarray:
    """The channels whose own delay removed most of their interference.

    An echo also favours another delay in some channels, but leaves interference in most. The
    difference matters: a skew lies after the mixer and delays the carrier, and an echo does not.
    """
    margin = _SILENT_MARGIN / np.sqrt(28)
    own = after.noise - after.silent * (1 + margin)
    shared = after.noise.sum() - after.silent.sum() * (1 + margin / np.sqrt(len(own)))
    return before.noise - after.noise > _OVER_ECHO * np.maximum(
        own, shared * after.signal / after.power
    )
