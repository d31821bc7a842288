"""What `estimate` tells a person or a script about one recording."""

import math
from array import array
from collections import Counter
from typing import Any

import numpy as np

from ..estimators.result import Estimate
from ..files.readers.base import Recording, counted
from ..sync.detections import AlignedFrame

_LISTED_FRAMES = 20
_COLUMNS = ("start", "cfo", "snr", "noise_var", "nmse", "true_nmse")


class Report:
    """With `live`, the first frames are printed as they come, and a progress bar is shown."""

    def __init__(self, live: bool, listed: bool) -> None:
        self.live, self._listed = live, listed
        self.files: list[str] = []
        self.output: str | None = None
        self.error: str | None = None
        self.warnings: list[str] = []
        self.complete = False
        self.sent: int | None = None
        self.rejected: list[tuple[int, str]] = []
        self._columns = {name: array("d") for name in _COLUMNS}
        self._sample_rate: float | None = None
        self._shape: tuple[int, ...] = ()
        self._unconverged = 0
        self._scale_known = True

    @property
    def frames(self) -> int:
        return len(self._columns[_COLUMNS[-1]])

    def begin(self, recording: Recording) -> None:
        self.files, self._sample_rate = list(recording.names), recording.sample_rate
        if self._listed:
            print(recording.describe(), flush=True)

    def add(self, frame: AlignedFrame, estimate: Estimate, true_nmse: float | None) -> None:
        power = np.mean(abs(estimate.H) ** 2)
        if estimate.taps is not None:
            power = np.sum(abs(estimate.taps) ** 2) / estimate.H.size
        snr = float(power * frame.pilot_power / max(estimate.noise_var, 1e-30 * power, 1e-300))
        scored = math.nan if true_nmse is None else true_nmse
        row = frame.start, frame.cfo, snr, estimate.noise_var, estimate.nmse, scored
        if self._listed and self.frames == 0:
            header = "     start  cfo (cycles/sample)  SNR (dB)  paths  predicted NMSE (dB)"
            print(header + ("" if true_nmse is None else "  true NMSE (dB)"))
        if self._listed and self.frames < _LISTED_FRAMES:
            line = (
                f"{frame.start:10d}  {frame.cfo:+19.6f}  {_db(snr):8.1f}  {len(estimate.paths):5d}"
            )
            line += f"  {_db(estimate.nmse):19.1f}"
            print(line + ("" if true_nmse is None else f"  {_db(true_nmse):14.1f}"), flush=True)
        elif self._listed and self.frames == _LISTED_FRAMES:
            print("       ...", flush=True)
        for name, value in zip(_COLUMNS, row, strict=True):
            self._columns[name].append(value)
        self._shape = estimate.H.shape
        self._unconverged += not estimate.converged
        self._scale_known &= estimate.scale_known

    def reject(self, start: int, reason: str) -> None:
        self.rejected.append((start, reason))

    def reasons(self) -> str:
        """One line for each of the commonest reasons for a rejection."""
        counts = Counter(reason for _, reason in self.rejected)
        first = {reason: start for start, reason in reversed(self.rejected)}
        return "\n".join(
            f"  {count} {'at' if count == 1 else 'from'} sample {first[reason]:,}: {reason}"
            for reason, count in counts.most_common(6)
        )

    def headline(self) -> str:
        sent = "" if self.sent is None else f" of {self.sent:,} sent"
        line = f"{counted(self.frames, 'frame')} estimated{sent}, {len(self.rejected):,} rejected"
        if not self.frames:
            return line
        line += f"; NMSE {_db(self._mean('nmse')):.1f} dB predicted"
        if not math.isnan(true_nmse := self._mean("true_nmse")):
            line += f", {_db(true_nmse):.1f} dB against the truth"
        return line

    def summary(self) -> str:
        lines = [self.headline(), *self.reasons().splitlines()]
        if self.frames:
            cfo = self._mean("cfo")
            hertz = f" ({cfo * self._sample_rate:+,.0f} Hz)" if self._sample_rate else ""
            lines.append(
                f"H is {' x '.join(map(str, self._shape))}; SNR {_db(self._mean('snr')):.1f} dB; "
                f"carrier offset {cfo:+.6f} cycles/sample{hertz}"
            )
        if self._unconverged:
            lines.append(f"{self._unconverged} did not converge: see `converged` in the results")
        if not self._scale_known:
            lines.append("1-bit converters hide the level: H holds up to a positive factor")
        if self.frames:
            lines.append(f"wrote {self.output}" if self.output else "add -o FILE.npz to keep them")
        return "\n".join(lines)

    def as_json(self) -> dict[str, Any]:
        frames = self.frames
        columns = {
            name: [value if math.isfinite(value) else None for value in column[:frames]]
            for name, column in self._columns.items()
        }
        return {
            "files": self.files,
            "output": self.output if frames else None,
            "complete": self.complete,
            "error": self.error,
            "warnings": self.warnings,
            "frames": frames,
            "shape": self._shape,
            **columns,
            "start": [int(start) for start in self._columns["start"][:frames]],
            "rejected": [{"start": start, "reason": reason} for start, reason in self.rejected],
        }

    def column(self, name: str) -> np.ndarray:
        return np.array(self._columns[name])

    def _mean(self, name: str) -> float:
        values = self.column(name)
        return float(values[~np.isnan(values)].mean()) if (~np.isnan(values)).any() else math.nan


def _db(ratio: float) -> float:
    return 10 * math.log10(max(ratio, 1e-30))
