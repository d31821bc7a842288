"""Estimates as the rows of a result file."""

import math
import re
from typing import Any

import numpy as np

from ..errors import MmgampError
from ..estimators.result import PATH_DTYPE, Estimate
from .result_formats.table import CHANNEL_COLUMNS, STORED_PATH, Table

Stamp = tuple[int, float]  # whole and fractional seconds

_PATH_FIELDS = list(PATH_DTYPE.names or ())
_LEAST_NOISE = 1e-30  # of the signal's power, so that noiseless samples have a finite SNR


def snr_of(estimate: Estimate, pilot_power: float = 1.0) -> float:
    """Signal over noise power at one antenna: pilot_power · Σ|taps|² / (rx · tx · noise_var).

    `pilot_power` is that of all transmit antennas together. OFDM averages over the subcarriers.
    """
    channel = estimate.H if estimate.taps is None else estimate.taps
    power = pilot_power * float(np.vdot(channel, channel).real) / estimate.H.size
    return power / max(estimate.noise_var, _LEAST_NOISE * power, 1e-300)


class FrameClock:
    """Seconds since a stream's first sample, with the samples that time stamps show to be lost."""

    def __init__(self, sample_rate: float | None) -> None:
        self._rate = sample_rate or math.nan
        self._origin: Stamp | None = None
        self._lost = 0.0  # seconds

    def skip(self, samples: int) -> None:
        """So many were lost, in a stream without stamps."""
        self._lost += samples / self._rate

    def __call__(self, start: int, stamp: Stamp | None) -> float:
        counted = start / self._rate
        if stamp is None:
            return counted + self._lost
        if self._origin is None:  # without a rate, time counts from the first stamp
            self._origin = stamp[0], stamp[1] - (0 if math.isnan(counted) else counted)
        time = (stamp[0] - self._origin[0]) + (stamp[1] - self._origin[1])
        self._lost = time - counted
        return time


class ResultRows:
    """Queues frames and rejections, and keeps each column to one shape."""

    def __init__(self, after: Table | None = None) -> None:
        self.frames = after.frames if after else 0
        self.path_count = after.paths.length if after else 0
        columns = after.columns if after and after.frames else {}
        self.shapes = {name: column.row.shape for name, column in columns.items()}
        self._frames: list[tuple[dict[str, Any], bytes]] = []
        self._rejections: list[tuple[int, str]] = []

    def __len__(self) -> int:
        return len(self._frames) + len(self._rejections)

    def append(
        self, estimate: Estimate, start: int, cfo: float, rx_time: Stamp | None, **extra: Any
    ) -> None:
        row = {
            "start": int(start),
            "time": math.nan,
            "cfo": cfo,
            "rx_time": (math.nan, math.nan) if rx_time is None else rx_time,
            "snr": extra.pop("snr") if "snr" in extra else snr_of(estimate),
            "noise_var": estimate.noise_var,
            "nmse": estimate.nmse,
            "iterations": estimate.iterations,
            "converged": estimate.converged,
            "scale_known": estimate.scale_known,
            "method": estimate.method,
            "path_count": len(estimate.paths),
            "H": estimate.H,
        }
        if estimate.taps is not None:
            row["taps"] = estimate.taps
        self._check_channel(row)
        impairments = {f"impairment_{name}": v for name, v in estimate.impairments.items()}
        for name, value in (extra | impairments).items():
            if isinstance(value, float | int) and self.shapes.get(name) == ():
                row[name] = value
            elif value is not None:
                row.update([self._fitted(name, value)])
        paths = estimate.paths
        if paths.dtype != PATH_DTYPE:  # a PDU may bring other columns
            paths = paths[_PATH_FIELDS].astype(PATH_DTYPE)
        self._frames.append((row, paths.tobytes()))
        self.frames += 1
        self.path_count += len(paths)

    def reject(self, start: int, reason: str) -> None:
        self._rejections.append((int(start), reason or "rejected"))

    def take(self) -> tuple[list[dict[str, Any]], np.ndarray, list[tuple[int, str]]]:
        """Empty the queue: the frames' rows, their paths in turn, and the rejections."""
        frames, rejections, self._frames, self._rejections = self._frames, self._rejections, [], []
        rows = [row for row, _ in frames]
        found = np.frombuffer(b"".join(paths for _, paths in frames), PATH_DTYPE)
        paths = np.zeros(len(found), STORED_PATH)
        if len(found):
            paths["start"] = np.repeat([r["start"] for r in rows], [r["path_count"] for r in rows])
            paths[_PATH_FIELDS] = found
        return rows, paths, rejections

    def _fitted(self, name: str, value: Any) -> tuple[str, np.ndarray]:
        """A name that MATLAB takes too, and a value of its column's shape."""
        name, value = re.sub(r"\W", "_", name, flags=re.ASCII), np.squeeze(value)
        if not value.size:
            return self._fitted(name, math.nan)
        shape = self.shapes.setdefault(name, value.shape)
        if value.shape in (shape, ()):
            return name, np.broadcast_to(value, shape)
        return self._fitted(f"{name}_{'x'.join(map(str, value.shape))}", value)

    def _check_channel(self, row: dict[str, Any]) -> None:
        for name in CHANNEL_COLUMNS:
            shape = row[name].shape if name in row else ()
            stored = self.shapes.get(name, ()) if self.frames else shape
            if shape != stored:
                raise MmgampError(
                    f"{name} changed its shape from {stored} to {shape}; write each link's "
                    "results to a file of its own"
                )
            self.shapes[name] = shape
