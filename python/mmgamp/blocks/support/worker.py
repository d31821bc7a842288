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
import time
import weakref
from contextlib import suppress
from typing import IO, Any, NamedTuple

from ...calibration.channel_gains import Calibration
from ...errors import MmgampError
from ...estimators.result import Estimate
from ...model.link import Link
from ...reception.frame_estimator import FrameEstimator
from ...sync.detections import AlignedFrame, FrameRejected

Result = tuple[Estimate | FrameRejected, Estimate | None]  # a frame's outcome, and its prediction
_FIRST_FRAMES = 4  # of a job with a time limit; each next piece is twice as long


class Job(NamedTuple):
    """Frames up to their payload, and how to estimate them. After `seconds`, the rest is left."""

    frames: list[AlignedFrame]
    method: str
    seconds: float | None = None


class Estimators:
    """One warmed-up FrameEstimator for each method that has been asked for."""

    def __init__(
        self, link: Link, method: str, track: bool, calibrations: list[Calibration], predict: int
    ) -> None:
        self._link, self._track, self._calibrations = link, track, calibrations
        self._predict = predict
        self._made: dict[str, FrameEstimator] = {}
        self._get(method)

    def __call__(self, job: Job) -> list[Result]:
        estimator, began = self._get(job.method), time.monotonic()
        results: list[Result] = []
        while (done := len(results)) < len(job.frames):
            if job.seconds is not None and time.monotonic() - began > job.seconds:
                break
            count = len(job.frames) if job.seconds is None else done + _FIRST_FRAMES
            for outcome in estimator.from_frames(
                job.frames[done:][: 1 if self._predict else count]
            ):
                ahead = self._predict and isinstance(outcome, Estimate)
                results.append((outcome, estimator.predict(self._predict) if ahead else None))
        return results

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
        if isinstance(answer, Exception):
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
