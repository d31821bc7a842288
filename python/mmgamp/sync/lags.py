"""Receive channels that are out of step: how far, and whether that can be undone."""

import numpy as np

from ..dsp.correlator import Correlator, peaks
from ..errors import option

MAX_LAG = 2**16  # samples searched on each side: 30 packets of a USRP on Ethernet
_MAX_VALUES = 2**22  # channels × samples held for that
_HARMLESS_TURN = 0.005  # cycles; on half the channels it is an error of -36 dB
_SHARE_OF_BEST = 0.5  # a weaker match is a sidelobe, or a frame that is cut


def lag_reach(channels: int) -> int:
    return min(MAX_LAG, _MAX_VALUES // channels)


def occurrences(
    correlator: Correlator, row: np.ndarray, threshold: float, leniency: float = 1.0
) -> np.ndarray:
    """Where the correlator's templates begin in one channel's samples."""
    power, energy = correlator(row[None])
    match = power / energy
    clear = leniency * match > max(threshold, _SHARE_OF_BEST * float(match.max()))
    return np.array(peaks(power, clear, correlator.length // 2), int)


def possible_lags(own: np.ndarray, reference: np.ndarray, tolerance: int) -> list[int]:
    """A channel's occurrences, nearest first, that a channel in step does not share.

    Both count samples from the frame that was detected. Shared ones are only other frames.
    """
    if not own.size or abs(own).min() <= tolerance:
        return []
    shared = (abs(own[:, None] - reference) <= tolerance).any(axis=1)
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
    if abs(cfo) * np.ptp(unexplained) <= _HARMLESS_TURN:
        return ""
    return (
        f"{describe(unexplained)}, and with a carrier offset that leaves its phase unknown: start "
        f"the channels together (a timed start), or state the lag with {option('rx_delays')} or "
        "a Delay block"
    )
