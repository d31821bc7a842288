"""Channels at either end of a link that are further out of step than one frame's fit can take."""

from collections.abc import Callable

import numpy as np

from ...dsp.correlator import Correlator
from ...dsp.sample_buffer import SampleBuffer
from ...model.frame import Frame
from ...model.sync_words import BEAMS
from ..lags import frames_in_step, lag_reach, occurrences, on_the_beat, possible_lags
from ..matched_filter import Timing, shaped
from .acquisition import ChirpSearch, OpeningSearch
from .alignment import SURE_EVIDENCE, Aligner
from .word_fit import WordFit
from .word_timing import MAX_SKEW

# A word's contrast on one channel is Gamma(4) / 4 without a frame.
UNMATCHED = 3.0  # passed once in 400
MATCHED = 12.0  # once in 1e16
TRANSMIT_REACH = 60  # symbols by which a flat link's fit follows a transmit channel
LAGS_TRIED = 8  # periods of a repeated frame that a lost packet may span
_OCCURRENCE = 36.0  # noise passes this Gamma(4) level once in 1e12 places
_SILENT_GROUP = 0.03  # of the strongest group of transmit channels
_FAINT_COPY = 0.03  # of the frame's power: leaving it out is an error of -15 dB at most
_OTHER_GAINS = 0.7  # |cos| below which a copy is not just the next frame
_COPIES_TRIED = 48


class StepCheck:
    """Looks around a frame for the channels that are missing from it.

    The four wide beams are Walsh functions of the antenna's number, so the words' gains give the
    power of each of four groups of transmit channels, n mod 4. `look_ahead` waits for samples.
    """

    def __init__(
        self,
        frame: Frame,
        aligner: Aligner,
        searches: tuple[ChirpSearch, OpeningSearch],
        look_ahead: Callable[[int], None],
    ) -> None:
        link = frame.link
        self._frame, self._link, self._aligner = frame, link, aligner
        self._chirps, self._opening = searches
        self._look_ahead = look_ahead
        self._head, self._length = frame.closing_slice.stop * link.sps, frame.length * link.sps
        self._tolerance = (MAX_SKEW + link.delay_spread) * link.sps
        self.separate_transmitters = link.tx > 1 and link.tx_codebook is None
        self._groups = min(link.tx, BEAMS) if link.rx_codebook is None else 1
        self._spacings: list[float] = list(aligner.periods)

    def note_spacing(self, samples: float) -> None:
        """Between successive frames that had every channel. One may have been lost in between."""
        if not self.is_another_frame(samples) or samples < 1.5 * max(self._spacings):
            self._spacings = [samples]

    def is_another_frame(self, lag: float) -> bool:
        """Channels that take turns on the frames' beat are fading, not out of step."""
        return on_the_beat(lag, self._spacings, self._tolerance // 2)

    def silent_groups(self, fit: WordFit) -> list[bool]:
        powers = fit.group_powers[: self._groups]
        least = _SILENT_GROUP * max(powers)
        return [power < least for power in powers]

    def receive_lags(
        self,
        buffer: SampleBuffer,
        timing: Timing,
        missing: np.ndarray,
        present: np.ndarray,
        spacing: float,
    ) -> dict[int, list[int]]:
        """For each `missing` channel that has the frame elsewhere, the samples it may be late.

        `spacing` is the distance from the frame before, or 0.
        """
        start, reach = round(timing.start), lag_reach(len(buffer.lags))
        reach = min(reach, round(LAGS_TRIED * spacing) or reach)
        self._look_ahead(start + reach + self._head)
        frame = self._frame
        symbols = np.zeros((BEAMS, frame.closing_slice.stop), complex)
        for slot, first in enumerate(frame.sync_starts):
            symbols[slot % BEAMS, first : first + frame.sync_length] = frame.sync_sequences[slot]
        templates = shaped(self._link, symbols, 0)
        templates *= np.exp(2j * np.pi * timing.cfo * np.arange(self._head))
        correlator = Correlator(templates / np.linalg.norm(templates, axis=1, keepdims=True))
        samples = buffer.read(start - reach, 2 * reach + self._head)
        threshold = _OCCURRENCE / frame.closing_slice.stop
        in_step = frames_in_step(correlator, samples[present], threshold) - reach
        if not in_step.size or abs(in_step).min() > self._tolerance:
            return {}  # interference hides even this frame from the correlator
        origin = in_step[np.argmin(abs(in_step))]  # a wideband frame starts before its echoes
        lags = {
            channel: possible_lags(
                occurrences(correlator, samples[channel], threshold) - reach - origin,
                in_step - origin,
                self._tolerance // 2,
                [spacing] if spacing else self._spacings,
            )
            for channel in missing.tolist()
        }
        return {channel: possible for channel, possible in lags.items() if possible}

    def transmit_fault(self, buffer: SampleBuffer, timing: Timing, fit: WordFit) -> str:
        """Which transmit channels send their part of the frame at another time, or ""."""
        link, start = self._link, round(timing.start)
        silent = np.array(self.silent_groups(fit))
        reach = lag_reach(len(buffer.lags))
        reach = reach if silent.any() else min(reach, self._length)
        self._look_ahead(start + reach + 2 * self._head)
        flat = not link.delay_spread and link.rx_codebook is None and not link.subcarriers
        near = (TRANSMIT_REACH if flat else link.delay_spread + 2) * link.sps
        found = self._chirps(buffer, start - reach, 2 * reach)
        tried = 0
        settled: list[int] = []
        for candidate in sorted((c.start for c in found), key=lambda at: abs(at - start)):
            if any(abs(candidate - at) < self._head // 4 for at in settled):
                continue
            if (tried := tried + 1) > _COPIES_TRIED:
                break
            bounds = (start + near, np.inf) if candidate > start else (-np.inf, start - near)
            if (rough := self._opening(buffer, candidate, *bounds)) is None:
                continue
            copy = self._aligner.glance(buffer, rough._replace(cfo=timing.cfo), raw=True)[1]
            if min(copy.evidence(0), copy.evidence(1)) < SURE_EVIDENCE / 2:
                continue
            settled.append(round(rough.start))
            fault = self._judge(fit, copy, silent, round(rough.start - timing.start))
            if fault and not self._is_here_too(buffer, timing, copy, near // link.sps):
                return fault
        return ""

    def _is_here_too(self, buffer: SampleBuffer, timing: Timing, copy: WordFit, near: int) -> bool:
        """Does this frame hold the copy's channel within `near` symbols? Then that is another's."""
        frame, gains = self._frame, copy.gains[BEAMS : 2 * BEAMS, :, 0]
        best = 0.0
        for late in (0, self._link.sps / 2):
            moved = timing._replace(start=timing.start + late)
            symbols = self._aligner.matched.symbols(buffer, moved, -near, frame.closing_slice.stop)
            sums = sum(
                np.correlate(row[first:][: frame.sync_length + 2 * near], sequence)
                for row, first, sequence in zip(
                    gains.conj() @ symbols,
                    frame.sync_starts[BEAMS:],
                    frame.sync_sequences[BEAMS:],
                    strict=False,
                )
            )
            best = max(best, float(np.abs(sums).max()))
        return best > 0.6 * frame.sync_length * float(np.vdot(gains, gains).real)

    def _judge(self, fit: WordFit, copy: WordFit, silent: np.ndarray, lag: int) -> str:
        here, there = (np.array(each.group_powers[: self._groups]) for each in (fit, copy))
        moved = there / there.max() > 4 * here / here.max()
        tap = _strongest_tap(fit)
        ours, theirs = (
            fit.gains[BEAMS : 2 * BEAMS, :, tap].ravel(),
            copy.gains[BEAMS : 2 * BEAMS].ravel(),
        )
        lag -= tap * self._link.sps
        alike = abs(np.vdot(ours, theirs)) / (np.linalg.norm(ours) * np.linalg.norm(theirs))
        overlaps = abs(lag) < self._length - self._tolerance and alike < _OTHER_GAINS
        takes_turns = (silent & moved).any() and not (there[~silent] > there.max() / 4).any()
        takes_turns = takes_turns and not self.is_another_frame(lag)
        if copy.power < _FAINT_COPY * fit.power or not (overlaps or takes_turns):
            return ""
        return self.describe(moved, lag)

    def describe(self, moved: np.ndarray, lag: int) -> str:
        """`moved` marks the groups that come `lag` samples after the others."""
        if moved[0] and not moved.all():
            moved, lag = ~moved, -lag
        which = "some transmit channels, or a strong echo, are"
        if self._link.tx <= BEAMS and moved.any():
            numbers = ", ".join(map(str, np.flatnonzero(moved)))
            which = f"transmit channel {numbers} is"
        return (
            f"{which} {abs(lag)} samples {'late' if lag > 0 else 'early'}: start the transmit "
            "channels together (one multi-channel sink with a timed start)"
        )


def _strongest_tap(fit: WordFit) -> int:
    return int(np.argmax(np.sum(abs(fit.gains) ** 2, axis=(0, 1))))
