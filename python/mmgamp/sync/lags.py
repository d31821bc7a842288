"""Receive channels that are out of step: how far, and whether that can be undone."""

import math
from collections.abc import Sequence

import numpy as np

from ..dsp.correlator import Correlator, peaks
from ..errors import option

MAX_LAG = 2**16  # samples searched on each side: 30 packets of a USRP on Ethernet
_MAX_VALUES = 2**22  # channels × samples held for that
_HARMLESS_TURN = 0.005  # cycles; on half the channels it is an error of -36 dB
_SKEW = 8  # samples that cables and filters can cause; such a lag is taken to hide no whole frame
_SHARE_OF_BEST = 0.5  # a weaker match is a sidelobe, or a frame that is cut
_REFERENCES = 4  # channels in step; more would hardly fade less
_NEXT_FRAMES = 3  # beyond them, a second lost packet may have put the channel in step again


def lag_reach(channels: int) -> int:
    return min(MAX_LAG, _MAX_VALUES // channels)


def occurrences(correlator: Correlator, row: np.ndarray, threshold: float) -> np.ndarray:
    """Where the correlator's templates clearly begin in one channel's samples."""
    power, energy = correlator(row[None])
    match, held = power / energy, np.flatnonzero(row)
    if held.size:  # beyond the stream's ends lie zeros, beside which a few samples match anything
        match[: max(held[0] - correlator.length // 4, 0)] = 0
        match[max(held[-1] - 3 * correlator.length // 4, 0) :] = 0
    clear = match > max(threshold, _SHARE_OF_BEST * float(match.max()))
    return np.array(peaks(power, clear, correlator.length // 2), int)


def frames_in_step(correlator: Correlator, rows: np.ndarray, threshold: float) -> np.ndarray:
    """Where they begin in channels that are in step, even faintly: any of those may fade."""
    power, energy = correlator(rows[:_REFERENCES])
    return np.array(peaks(power, 2 * power > threshold * energy, correlator.length // 2), int)


def on_the_beat(lag: float, spacings: Sequence[float], tolerance: float) -> bool:
    """Whether `lag` is a whole number of frames that come one of the `spacings` apart."""
    return any(each > 0 and abs(math.remainder(lag, each)) <= tolerance for each in spacings)


def possible_lags(
    own: np.ndarray, in_step: np.ndarray, tolerance: int, spacings: Sequence[float] = ()
) -> list[int]:
    """A channel's occurrences, nearest first, that the channels in step do not share.

    Both count samples from the frame that was detected, and frames may come `spacings` apart.
    A channel that has only faded shares its next occurrences; one out of step does not.
    """
    if not own.size or abs(own).min() <= tolerance:
        return []
    shared = (abs(own[:, None] - in_step) <= tolerance).any(axis=1)
    shared |= [on_the_beat(lag, spacings, tolerance) for lag in own.tolist()]
    before = in_step[in_step < -tolerance]
    recent = own > (before[-1] + tolerance if before.size else -np.inf)
    if (shared[recent][:_NEXT_FRAMES] if recent.any() else shared[-_NEXT_FRAMES:]).any():
        return []
    return sorted(own[~shared].tolist(), key=abs)


def describe(lags: np.ndarray) -> str:
    """Such as "channel 1 is 40 samples late", against the lag that most channels share."""
    values, first, counts = np.unique(lags, return_index=True, return_counts=True)
    usual = values[np.lexsort((first, -counts))[0]]
    odd = [(n, int(lag - usual)) for n, lag in enumerate(lags) if lag != usual]
    parts = [f"channel {n} is {abs(d)} samples {'late' if d > 0 else 'early'}" for n, d in odd]
    return ", ".join(parts[:8]) + (", ..." if len(parts) > 8 else "")


def ambiguity(unexplained: np.ndarray, cfo: float) -> str:
    """Why lags of unknown origin cannot be undone, or "".

    A lag after the mixer delays the carrier too, and one before it does not. The two differ by
    cfo × lag cycles in that channel's phase, and repeated frames hide whole periods of the lag.
    """
    if np.ptp(unexplained) <= _SKEW or abs(cfo) * np.ptp(unexplained) <= _HARMLESS_TURN:
        return ""
    return (
        f"{describe(unexplained)}, and with a carrier offset that leaves its phase unknown: start "
        f"the channels together (a timed start), or state the lag with {option('rx_delays')} or "
        "a Delay block (repeated frames show it only up to whole frames)"
    )
