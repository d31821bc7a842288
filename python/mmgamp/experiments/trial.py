"""One Monte-Carlo trial: sound a channel, estimate it by each method, and score the results."""

from __future__ import annotations

import contextlib
import contextvars
import logging
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..beamforming.beams import beams_for
from ..beamforming.estimate_error import ErrorModel
from ..beamforming.rate import expected_rate, perfect_rate, rate_bound, true_nmse
from ..estimators.estimator import Estimator
from ..simulation.stored_channels import StoredChannels
from .setting import Setting, Sounding


class Trial(NamedTuple):
    setting: Setting
    number: int
    methods: tuple[str, ...]
    stored: StoredChannels | None = None


class Key(NamedTuple):
    """Which result this is."""

    rx: int
    tx: int
    num_pilots: int
    snr_db: float
    method: str
    trial: int

    @classmethod
    def of(cls, setting: Setting, method: str, trial: int) -> Key:
        return cls(setting.rx, setting.tx, setting.num_pilots, setting.snr_db, method, trial)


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
logging.getLogger(Estimator.__module__).addFilter(lambda _: not _muted.get())


@contextlib.contextmanager
def without_warnings() -> Iterator[None]:
    """An estimator warns once, but each trial has a new one."""
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)


def run_trial(trial: Trial) -> dict[Key, Score]:
    setting = trial.setting
    sounding = setting.sound(trial.number, trial.stored)
    perfect = perfect_rate(sounding.channel.H, sounding.noise_var)
    return {
        Key.of(setting, method, trial.number): _score(setting, sounding, method, perfect)
        for method in trial.methods
    }


def _score(setting: Setting, sounding: Sounding, method: str, perfect: float) -> Score:
    estimator = sounding.estimator(method)
    kind = method, setting.adc_bits, setting.subcarriers, setting.rx_beams
    if kind not in _warmed:  # keeps compilation out of the timing
        estimator.warm_up()
        _warmed.add(kind)
    began = time.perf_counter()
    with without_warnings():
        found = estimator(sounding.Y, None if setting.learn_noise else sounding.noise_var)
    seconds = time.perf_counter() - began
    truth = sounding.channel.H
    error = ErrorModel(np.asarray(found.H, complex), found.nmse, method)
    beams, plain = (beams_for(error, found.noise_var, name) for name in ("error_aware", "plain"))
    return Score(
        nmse=true_nmse(found.H, truth, up_to_scale=not found.scale_known),
        predicted_nmse=float(found.nmse),
        iterations=int(found.iterations),
        converged=int(found.converged),
        rate=rate_bound(truth, beams, sounding.noise_var),
        predicted_rate=expected_rate(error, beams, found.noise_var),
        plain_rate=rate_bound(truth, plain, sounding.noise_var),
        perfect_rate=perfect,
        streams=beams.streams,
        plain_streams=plain.streams,
        seconds=seconds,
    )
