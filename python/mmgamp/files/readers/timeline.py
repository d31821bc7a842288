"""Tells lost samples from the jitter of time stamps."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .base import TimeMark

_MAX_JITTER = 0.1  # s; a stamp that goes further back belongs to another recording
_JITTERS_TO_A_GAP = 9  # medians of |step|, so 6σ of a Gaussian: one false gap in 10⁹ stamps
_STAMPS_COMPARED = 8  # after a late stamp, any of which shows it false by being on time
_STAMPS_AVERAGED = 64  # few enough that the two clocks do not drift apart meanwhile


class Stamp(NamedTuple):
    """The start of a run of samples."""

    sample: int
    lost: int  # samples of the original stream known to be missing before it
    counted: bool  # whether the recorder itself counted those
    time: TimeMark | None
    precision: float  # of the time as written, in seconds


class Timeline(NamedTuple):
    gaps: tuple[int, ...]
    times: tuple[TimeMark, ...]  # one after each gap, so that time follows the sample clock
    time_error: float  # s
    losses: tuple[tuple[int, int], ...]  # as in Recording


def follow(stamps: Sequence[Stamp], sample_rate: float | None) -> Timeline:
    """Gaps are where the count of lost samples changes or, lacking a count, where time jumps.

    A stamp's lateness is its time less its sample number over the rate. Losing samples only ever
    raises it, and for good, whereas a computer's clock moves it both ways. So the steps that do
    not rise measure the jitter, and a gap is a lasting rise well beyond it.
    """
    changes = [now for last, now in pairwise(stamps) if now.lost != last.lost]
    losses = tuple((stamp.sample, stamp.lost - stamps[0].lost) for stamp in changes)
    gaps = {stamp.sample for stamp in changes}
    timed = [(n, stamp, stamp.time) for n, stamp in enumerate(stamps) if stamp.time]
    if not (timed and sample_rate):
        return Timeline(tuple(sorted(gaps)), (), 0.0, losses)
    origin = timed[0][2]
    lateness = np.array(
        [time.samples_lost_since(origin, sample_rate) - stamp.lost for _, stamp, time in timed]
    )
    lateness /= sample_rate
    precision = np.array([stamp.precision for _, stamp, _ in timed])
    rounding = np.maximum(precision[1:], precision[:-1]) + 0.5 / sample_rate
    steps = np.diff(lateness)
    falls = steps[(steps <= rounding) & (steps > -_MAX_JITTER)]
    jitter = float(np.median(abs(falls))) if (falls < -rounding.min(initial=np.inf)).any() else 0.0
    slack = rounding + _JITTERS_TO_A_GAP * jitter
    firsts = [0] + [
        n + 1
        for n in np.flatnonzero(abs(steps) > slack)
        if not (timed[n][1].counted and timed[n + 1][1].counted)
        and _lasts(lateness, n + 1, slack[n])
    ]
    gaps.update(timed[n][1].sample for n in firsts[1:])
    offsets = {}
    for first, end in zip(firsts, [*firsts[1:], len(timed)], strict=True):
        run = lateness[first : min(end, first + (_STAMPS_AVERAGED if jitter else 1))]
        offsets[timed[first][0]] = float(np.median(run[abs(run - run[0]) <= _MAX_JITTER]))
    times, offset = [], None
    for n, stamp in enumerate(stamps):
        offset = offsets.get(n, offset)
        if offset is not None and (n in offsets or stamp.sample in gaps):
            shifted = origin._replace(fraction=origin.fraction + offset)
            time = shifted.moved_to(stamp.sample + stamp.lost, sample_rate)
            times.append(time._replace(sample=stamp.sample))
    return Timeline(tuple(sorted(gaps)), tuple(times), _JITTERS_TO_A_GAP * jitter, losses)


def _lasts(lateness: np.ndarray, at: int, slack: float) -> bool:
    """Whether the step at `at` is neither one late stamp nor the return from one."""
    before = lateness[max(at - _STAMPS_COMPARED, 0) : at]
    after = lateness[at : at + _STAMPS_COMPARED]
    if abs(after[0] - before[-1]) > _MAX_JITTER:
        return True
    if after[0] > before[-1]:
        return bool(after.min() - before[-1] > slack)
    return bool(before.min() - after[0] > slack)
