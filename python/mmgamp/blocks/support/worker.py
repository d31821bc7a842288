"""Estimates frames, in this process or as a worker process that talks over its standard streams.

Workers are plain child interpreters. ``multiprocessing`` would either fork a process that is
full of threads, or import the parent's script again, which for a flowgraph opens its radio.
"""

from __future__ import annotations

import os
import pickle
import signal
import subprocess
import sys
import weakref
from contextlib import suppress
from typing import IO, Any, NamedTuple

import numpy as np

from ...calibration.channel_gains import Calibration
from ...errors import MmgampError
from ...estimators.result import Estimate
from ...model.link import Link
from ...reception.frame_estimator import FrameEstimator
from ...sync.frame_check import FrameRejected


class Job(NamedTuple):
    """A frame up to its payload, and how to estimate it."""

    samples: np.ndarray
    method: str
    residual_cfo: float


class Estimators:
    """One warmed-up FrameEstimator for each method that has been asked for."""

    def __init__(
        self, link: Link, method: str, track: bool, calibrations: list[Calibration]
    ) -> None:
        self._link, self._track, self._calibrations = link, track, calibrations
        self._made: dict[str, FrameEstimator] = {}
        self._get(method)

    def __call__(self, job: Job) -> Estimate | FrameRejected:
        estimator, samples = self._get(job.method), job.samples
        if self._link.payload:
            samples = np.hstack([samples, np.zeros((len(samples), self._link.payload), "c8")])
        try:
            return estimator(samples, job.residual_cfo)
        except FrameRejected as rejection:
            return rejection

    def _get(self, method: str) -> FrameEstimator:
        if method not in self._made:
            self._made[method] = FrameEstimator(self._link, method, self._track, self._calibrations)
            self._made[method].warm_up()
        return self._made[method]


class Worker:
    """``Estimators(*settings)`` in a process of its own, which ends with this one.

    Its first answer says that it is ready; each later one is the result of a job.
    """

    def __init__(self, *settings: Any) -> None:
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        self.process = subprocess.Popen(
            [sys.executable, "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment | {"OPENBLAS_NUM_THREADS": "1"},
        )
        self.close = weakref.finalize(self, _end, self.process)
        _widen(self.process.stdin)
        self.send(settings)

    def send(self, value: Any) -> None:
        assert self.process.stdin
        with suppress(BrokenPipeError):  # the answer that fails to come says why
            _write(self.process.stdin, value)

    def receive(self) -> Any:
        assert self.process.stdout
        try:
            answer = pickle.load(self.process.stdout)
        except (EOFError, pickle.UnpicklingError):
            raise MmgampError(
                f"a worker process ended with status {self.process.wait()}: if it was killed "
                "for lack of memory, use fewer workers"
            ) from None
        if isinstance(answer, Exception) and not isinstance(answer, FrameRejected):
            raise answer
        return answer


def _widen(pipe: Any) -> None:
    """Let a whole frame into the pipe at once, where the system allows it."""
    with suppress(ImportError, AttributeError, OSError):
        import fcntl

        fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 1 << 20)


def _end(process: subprocess.Popen) -> None:
    process.kill()
    process.wait()
    for pipe in filter(None, (process.stdin, process.stdout)):
        with suppress(OSError):
            pipe.close()


def _write(pipe: IO[bytes], value: Any) -> None:
    pipe.write(pickle.dumps(value, pickle.HIGHEST_PROTOCOL))
    pipe.flush()


def _serve(requests: IO[bytes], answers: IO[bytes]) -> None:
    try:
        estimators = Estimators(*pickle.load(requests))
        _write(answers, None)
        while True:
            _write(answers, estimators(pickle.load(requests)))
    except (EOFError, BrokenPipeError):
        return
    except Exception as error:
        _write(answers, error)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    _serve(sys.stdin.buffer, answers)
