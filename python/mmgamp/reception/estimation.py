"""From inspected pilots to estimates: frame by frame, or through a tracker."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..calibration.channel_gains import Calibrations, calibration_of
from ..errors import MmgampError, name_channels, option
from ..estimators.estimator import Estimator
from ..estimators.result import Estimate
from ..estimators.tracking.tracker import Tracker
from ..sync.detections import AlignedFrame, FrameRejected
from .cleaning import Finding
from .profile_skew import skew

log = logging.getLogger(__name__)

Outcome = Estimate | FrameRejected

_HARMLESS_SKEW = 0.05  # symbols between transmit channels: -23 dB of interference
_USELESS = 0.5  # NMSE from faults alone, at which Ĥ is as much error as channel
# Pilots of constant envelope clip without any residual, so the NMSE is also bounded from the share
# s of their energy that is at the rails, as this times s⁴. That fits two simulated cases: -27 dB
# for a Gaussian cut at 2σ (s = 0.25), and -15 dB for a beam at twice the rail (s = 0.5).
_CLIPPING = 0.5
_SILENT = 0.01  # of a column's mean power; four Rayleigh entries fall below it once in 1e7
_FRAMES_FOR_SKEW = 4  # a cable stays as it is
_CLEAR_PROFILE = 0.05  # NMSE; with more, noise shapes the delay profiles
_NOTABLE_ECHO_DB = -25.0  # weaker ones change H by under 6% across the band


class Estimation:
    """Holds an Estimator for each set of pilots, or one Tracker. `options` go to either."""

    def __init__(
        self,
        pilots: np.ndarray,
        combiner: np.ndarray | None,
        rx: int,
        method: str = "auto",
        track: bool = False,
        **options: Any,
    ) -> None:
        self._settings, self._options = (rx, method), options
        self._estimators = {0: Estimator(pilots, rx, method, combiner=combiner, **options)}
        self._tracker = Tracker(rx, len(pilots), method, **options) if track else None
        self._time: int | None = None
        self._error, self._judged = 0.0, 0
        self._said: set[str] = set()

    def warm_up(self) -> None:
        self._estimators[0].warm_up()
        if self._tracker:
            self._tracker.warm_up()

    def reset(self) -> None:
        self._time = None
        if self._tracker:
            self._tracker.reset()

    def predict(self, frames: float) -> Estimate:
        if self._tracker is None or self._time is None:
            raise MmgampError(f"a prediction needs {option('track', True)}, and a frame first")
        predicted = self._tracker.predict(time=self._time + frames)
        return replace(predicted, nmse=predicted.nmse + self._error)

    def __call__(
        self,
        Ys: np.ndarray,
        findings: Sequence[Finding],
        frames: Sequence[AlignedFrame],
        pilots: np.ndarray,
        combiner: np.ndarray | None,
        key: int | None = 0,
    ) -> list[Outcome]:
        """`key` names these pilots and this combiner for later calls; None if they do not recur."""
        if self._tracker is not None:
            each = zip(Ys, findings, frames, strict=True)
            return [self._tracked(self._tracker, *frame, pilots, combiner) for frame in each]
        estimator = None if key is None else self._estimators.get(key)
        if estimator is None:
            estimator = Estimator(pilots, *self._settings, combiner=combiner, **self._options)
            self._estimators.update({} if key is None else {key: estimator})
        # Behind switched beams the chains' covariance is not that of the rows of Y.
        shapes = [f.noise_cov if combiner is None else None for f in findings]
        levels = [f.noise_var if R is None else None for f, R in zip(findings, shapes, strict=True)]
        estimates = estimator.many(Ys, levels, noise_covs=shapes)
        self._check_channels(estimates[0])
        return [self._outcome(*each) for each in zip(estimates, findings, frames, strict=True)]

    def _tracked(
        self,
        tracker: Tracker,
        Y: np.ndarray,
        finding: Finding,
        frame: AlignedFrame,
        pilots: np.ndarray,
        combiner: np.ndarray | None,
    ) -> Outcome:
        if finding.error >= _USELESS:
            return _useless(finding)
        if self._time is not None and frame.number <= self._time:  # the stream has restarted
            self.reset()
        estimate = tracker.update(
            Y, pilots, time=frame.number, noise_var=finding.noise_var, combiner=combiner
        )
        self._time, self._error = frame.number, finding.error
        self._check_channels(estimate)
        return self._outcome(estimate, finding, frame)

    def _outcome(self, estimate: Estimate, finding: Finding, frame: AlignedFrame) -> Outcome:
        if finding.error >= _USELESS:
            return _useless(finding)
        clipped = _CLIPPING * float(frame.impairments.get("clipped_share", 0.0)) ** 4
        if finding.impairments:
            self._tell(finding.impairments)
        elif not frame.impairments and not finding.error:
            return estimate
        found = {**estimate.impairments, **(finding.impairments or {}), **frame.impairments}
        # As dataclasses.replace, which would cost a tenth of a small frame's time.
        return Estimate(
            **{
                **vars(estimate),
                "nmse": estimate.nmse + max(finding.error, clipped),
                "impairments": found,
            }
        )

    def _tell(self, found: dict[str, Any]) -> None:
        """Warn once of what changes the meaning of H."""
        messages = {}
        if found.get("echo_db", -np.inf) > _NOTABLE_ECHO_DB:
            messages["echo"] = (
                "the channel has echoes, so H is its response at the carrier only; for the whole "
                "band, sound it with taps or subcarriers"
            )
        if found.get("late_echo_db", -np.inf) > _NOTABLE_ECHO_DB:
            messages["late"] = (
                "the channel has echoes beyond the taps or the cyclic prefix, which H lacks and "
                "nmse counts; allow for more"
            )
        if "tx_lags" in found and np.nanmax(abs(found["tx_lags"])) >= 1:
            channel = int(np.nanargmax(abs(found["tx_lags"])))
            lag = found["tx_lags"][channel]
            messages["lags"] = (
                f"transmit channel {channel} is {abs(lag):.0f} samples "
                f"{'late' if lag > 0 else 'early'}; that is undone in H, but not in a payload"
            )
        for topic, message in messages.items():
            self._warn(topic, message)

    def _check_channels(self, estimate: Estimate) -> None:
        self._check_transmitters(estimate)
        self._judged += 1
        if self._judged > _FRAMES_FOR_SKEW or estimate.nmse > _CLEAR_PROFILE:
            return
        for end, name, axis, remedy in (
            ("rx", "receive", 1, f"calibrate, or state it with {option('rx_delays')}"),
            ("tx", "transmit", 2, "calibrate"),
        ):
            if self._options.get(f"{end}_array") != "none" and (late := skew(estimate, axis)):
                self._warn(
                    f"{end} skew",
                    f"the echoes of {name} channel {late[0]} are all {abs(late[1]):.1f} symbols "
                    f"{'later' if late[1] > 0 else 'earlier'} than the others', and H includes "
                    f"that; if the radio or a cable is the cause, {remedy}",
                )

    def _check_transmitters(self, estimate: Estimate) -> None:
        """A column of H that is only error has no transmitter behind it at that time."""
        powers = np.sum(abs(estimate.H.reshape(-1, estimate.H.shape[-1])) ** 2, axis=0)
        if estimate.nmse < _SILENT and estimate.H.size >= 4 * len(powers):  # or it may be a fade
            silent = np.flatnonzero(powers < min(_SILENT, 4 * estimate.nmse) * powers.mean())
            if silent.size:
                self._warn(
                    "silent",
                    f"transmit {name_channels(silent)} not heard: dead, or far out of step with "
                    "the others",
                )

    def _warn(self, topic: str, message: str) -> None:
        if topic not in self._said:
            self._said.add(topic)
            log.warning(message)


def _useless(finding: Finding) -> FrameRejected:
    causes = {
        "late_echo_db": "echoes beyond the taps or the cyclic prefix: allow for more",
        "echo_db": "more echoes than the pilots can tell apart: use taps, or more pilots",
        "burst_db": "bursts of interference, or other pilots at the transmitter",
        "change_db": "a channel that changes within the frame: use fewer pilots",
        "distortion_db": "distortion: lower the gain at both ends",
    }
    sizes: dict[str, Any] = dict(finding.impairments or {})
    if "burst_db" in sizes:
        sizes["burst_db"] += 10 * np.log10(sizes["burst_share"])
    worst = max(causes, key=lambda name: sizes.get(name, -np.inf))
    cause = causes[worst] if worst in sizes else "interference or phase noise"
    return FrameRejected(f"no usable estimate is left after {cause}")


def as_sent(pilots: np.ndarray, calibrations: Calibrations, sps: int) -> np.ndarray:
    """The pilots after the transmit channels' gains."""
    if (transmit := calibration_of("tx", calibrations)) is None:
        return pilots
    transmit.require_size(len(pilots))
    if np.ptp(transmit.delays) > _HARMLESS_SKEW * sps:
        log.warning(
            "a receiver does not apply the transmit channels' delays (%.2f samples apart); give "
            "the tx calibration to the transmitter or to `waveform` instead",
            np.ptp(transmit.delays),
        )
    return transmit.gains[:, None] * pilots
