"""One Monte-Carlo trial: sound a channel, estimate it by each method, and score the results."""

from __future__ import annotations

import contextlib
import contextvars
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..beamforming.beams import beams_for
from ..beamforming.estimate_error import ErrorModel
from ..beamforming.rate import expected_rate, perfect_rate, rate_bound, true_nmse
from ..estimators import advice
from ..estimators.result import Estimate
from ..simulation.stored_channels import StoredChannels
from .setting import Setting, Sounding

# A Tracker's estimate of the last frame, used as it is later; and its prediction for that time.
TRACKING_METHODS = ("tracked", "predicted")


class Trial(NamedTuple):
    setting: Setting
    number: int
    methods: tuple[str, ...]
    stored: StoredChannels | None = None
    horizons: tuple[int, ...] = (0,)


class Key(NamedTuple):
    """Which result this is."""

    rx: int
    tx: int
    num_pilots: int
    snr_db: float
    method: str
    trial: int
    doppler: float = 0.0
    horizon: int = 0

    @classmethod
    def of(cls, setting: Setting, method: str, trial: int) -> Key:
        point = setting.rx, setting.tx, setting.num_pilots, setting.snr_db
        return cls(*point, method, trial, setting.doppler, setting.horizon)


class Score(NamedTuple):
    """NMSEs are linear, and rates are in bit/s/Hz. `plain_` is the paper's water-filling."""

    nmse: float
    predicted_nmse: float
    iterations: float
    converged: float
    rate: float
    predicted_rate: float
    plain_rate: float
    perfect_rate: float
    streams: float
    plain_streams: float
    seconds: float


_warmed: set[tuple] = set()
_muted = contextvars.ContextVar("muted", default=False)
advice.log.addFilter(lambda _: not _muted.get())


@contextlib.contextmanager
def without_warnings() -> Iterator[None]:
    """An estimator warns once, but each trial has a new one."""
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)


def run_trial(trial: Trial) -> dict[Key, Score]:
    """The score of each method at each horizon."""
    setting, scores = trial.setting, {}
    with without_warnings():
        last, found = _estimates(trial)
    for horizon in trial.horizons:
        truth = last.channel.H
        if horizon:
            truth = setting.channel_ahead(trial.number, horizon, trial.stored)
        perfect = perfect_rate(truth, last.noise_var)
        for method in trial.methods:
            key = Key.of(setting, method, trial.number)._replace(horizon=horizon)
            scores[key] = _score(*found[method, horizon], truth, last.noise_var, perfect)
    return scores


def _estimates(trial: Trial) -> tuple[Sounding, dict[tuple[str, int], tuple[Estimate, float]]]:
    """The last frame; and by method and horizon, the estimate and the seconds that it took."""
    setting, tracker = trial.setting, None
    tracking = any(method in TRACKING_METHODS for method in trial.methods)
    latest: dict[str, tuple[Estimate, float]] = {}
    for frame, last in enumerate(setting.soundings(trial.number, trial.stored)):
        noise_var = None if setting.learn_noise else last.noise_var
        if tracking:
            tracker = tracker or _warm(last.tracker(), "tracked", setting)
            W = last.options["combiner"]
            latest["tracked"] = _timed(tracker.update, last.Y, last.S, frame, noise_var, combiner=W)
    for method in trial.methods:
        if method not in TRACKING_METHODS:
            estimator = _warm(last.estimator(method), method, setting)
            latest[method] = _timed(estimator, last.Y, noise_var)
    found = {(method, horizon): latest[method] for method in latest for horizon in trial.horizons}
    if tracker is not None:
        for horizon in trial.horizons:
            ahead, seconds = _timed(tracker.predict, frame + horizon)
            found["predicted", horizon] = ahead, seconds + latest["tracked"][1]
    return last, found


def _warm(estimator: Any, method: str, setting: Setting) -> Any:
    """Keep compilation out of the timing."""
    kind = method, setting.adc_bits, setting.subcarriers, setting.rx_beams
    if kind not in _warmed:
        estimator.warm_up()
        _warmed.add(kind)
    return estimator


def _timed(call: Callable[..., Estimate], *args: Any, **keywords: Any) -> tuple[Estimate, float]:
    began = time.perf_counter()
    return call(*args, **keywords), time.perf_counter() - began


def _score(
    found: Estimate, seconds: float, truth: np.ndarray, noise_var: float, perfect: float
) -> Score:
    error = ErrorModel(np.asarray(found.H, complex), found.nmse, found.method)
    beams, plain = (beams_for(error, found.noise_var, name) for name in ("error_aware", "plain"))
    return Score(
        nmse=true_nmse(found.H, truth, up_to_scale=not found.scale_known),
        predicted_nmse=float(found.nmse),
        iterations=int(found.iterations),
        converged=int(found.converged),
        rate=rate_bound(truth, beams, noise_var),
        predicted_rate=expected_rate(error, beams, found.noise_var),
        plain_rate=rate_bound(truth, plain, noise_var),
        perfect_rate=perfect,
        streams=beams.streams,
        plain_streams=plain.streams,
        seconds=seconds,
    )
