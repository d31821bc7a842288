"""One run of frames in users' units, with each frame's own estimate as the fallback."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...errors import MmgampError
from ...model.arrays import Array
from ..measurement.bands import FlatBand, OfdmBand, TapBand
from ..measurement.operators import energy
from ..result import Estimate
from .forecast import blended_error
from .frames import Probe
from .fusion import Fusion
from .geometry import Geometry
from .offsets import Layout
from .sounding import Beams, Sounding
from .subcarriers import Subcarriers

_NOISE_FLOOR = 1e-9  # of the first frame's power
_NOISE_SAMPLES = 8  # beside the pilots' own dimensions, from which the noise counts as measured
_NOISE_MEMORY = 16  # frames
_CLEAR_GAIN = 0.5  # of one frame's error: below it, that frame's own estimate adds nothing
_LEVEL_RANGE = 1e4  # in amplitude, which single precision still holds
_USELESS = 0.5  # an NMSE at which one frame alone is not worth its time


class Run:
    """Scales frames for the fusion: time by the first step, samples by the first frame's level."""

    def __init__(self, ends: tuple[Array, Array], band: FlatBand) -> None:
        self._band = Subcarriers(band) if isinstance(band, OfdmBand) else None
        self._every = band.frequencies if isinstance(band, OfdmBand) else np.zeros(1)
        self._used = band.pilots if isinstance(band, OfdmBand) else np.zeros(1, int)
        self._has_taps = isinstance(band, TapBand)
        taps = band.layers if self._has_taps else 1
        self._layout = Layout(ends[0].size, ends[1].size, taps, self._every[self._used])
        self._ends, self._geometry = ends, Geometry(*ends, band)
        self._identity = Beams(np.eye(taps * ends[1].size, dtype=complex)[None], plain=True)
        self._begin()

    def _begin(self) -> None:
        self._fusion = Fusion(self._ends, self._geometry, self._layout, self._band)
        self._frames, self._combined = 0, False
        self._origin = self._latest = self._unseen = 0.0
        self._unit = self._level = self._scale = self._weight = self._alone_nmse = 1.0

    def _add(self, frame: Sounding, noise: float | None, guess: float, samples: float) -> None:
        """`noise` was measured from that many `samples`; without it, `guess` starts the run."""
        fusion = self._fusion
        if not self._frames:
            self._origin, self._level = frame.time, np.sqrt(energy(frame.Z) / frame.size)
            self._scale = self._level / np.sqrt(frame.exposure * self._entries / frame.size)
            fusion.noise = max((guess if noise is None else noise) / self._level**2, _NOISE_FLOOR)
        elif self._frames == 1:
            self._unit = frame.time - self._origin
        self._frames, self._latest = self._frames + 1, frame.time
        reference, weight = fusion.noise, 1.0
        if noise is not None:
            ratio = max(noise / self._level**2, _NOISE_FLOOR) / reference
            if abs(np.log(ratio)) < 0.4 + 4 / np.sqrt(samples):
                reference *= 1 + (ratio - 1) / min(self._frames, _NOISE_MEMORY)
            else:  # the frame is scaled to the noise of the others
                weight = float(ratio**-0.5)
        self._weight = weight / self._level
        scaled = replace(
            frame,
            Z=frame.Z * self._weight,
            gain=self._weight * self._scale,
            time=(frame.time - self._origin) / self._unit,
        )
        fusion.update(scaled, max(reference, _NOISE_FLOOR), noise is not None)

    @property
    def _entries(self) -> int:
        return len(self._used) * self._layout.rx * self._layout.taps * self._layout.tx

    def _blocks(self, estimate: Estimate) -> np.ndarray:
        if estimate.taps is not None:
            return estimate.taps.swapaxes(0, 1).reshape(1, self._layout.rx, -1)
        return estimate.H.reshape(-1, self._layout.rx, self._layout.tx)

    def _with_blocks(self, estimate: Estimate, H: np.ndarray, nmse: float) -> Estimate:
        H, taps = H.astype(complex, copy=False), None
        if self._has_taps:
            taps = np.ascontiguousarray(self._layout.by_tap(H)[0].swapaxes(0, 1))
            H = taps.sum(axis=0, keepdims=True)
        H = np.ascontiguousarray(H[0] if self._band is None else H)
        return replace(estimate, H=H, taps=taps, nmse=float(nmse))

    def add_estimate(self, estimate: Estimate, time: float) -> None:
        """Take another estimator's channel as a measurement."""
        H = self._blocks(estimate)[self._used]
        if H.any():
            noise = min(estimate.nmse, 1.0) * energy(H) / H.size
            self._add(Sounding(H, self._identity, None, time), noise, noise, np.inf)

    def _estimate(self, time: float, like: Estimate, ahead: bool) -> Estimate:
        fusion, offsets = self._fusion, self._fusion.aligner.offsets
        when = (time - self._origin) / self._unit
        forecast, H, self._unseen = fusion.forecast(when)
        paths = fusion.table(when)
        paths["gain"] *= self._scale * offsets.gain
        paths["gain_std"] *= self._scale * abs(offsets.gain)
        paths["delay"] += offsets.delay
        paths["doppler"] /= self._unit if self._frames > 1 else np.nan
        paths["doppler_std"] /= self._unit if self._frames > 1 else np.nan
        H = offsets.applied(H, self._layout, self._every) * self._scale
        nmse = (forecast.error + fusion.aligner.error) / forecast.power
        nmse += ahead * (self._unseen + fusion.aligner.antenna_jitter)
        estimate = replace(like, paths=paths, impairments=like.impairments | offsets.report())
        return self._with_blocks(estimate, H, min(nmse, 2.0))

    def update(
        self, probe: Probe, Y: ArrayLike, time: float, noise_var: float | None, rounding: float
    ) -> Estimate:
        """`rounding` is the variance that converters add to `noise_var`."""
        Z, spare_energy, spare = probe.rotated(Y)
        combiner, level = probe.combiner, np.sqrt(energy(Z) / Z.size)
        if self._frames and not self._level / _LEVEL_RANGE < level < self._level * _LEVEL_RANGE:
            self._begin()
        if self._frames and self._combined != (combiner is not None):
            raise MmgampError(
                "some frames have a combiner and some none: give one with every frame"
            )
        alone = None if self._frames else probe.estimator(Y, noise_var)
        self._combined = combiner is not None
        noise, samples = None if noise_var is None else noise_var + rounding, 64.0
        if noise is None and spare >= _NOISE_SAMPLES:
            noise, samples = spare_energy / spare, spare
        frame = Sounding(Z, probe.pilots, combiner, time)
        self._add(frame, noise, 0.0 if alone is None else alone.noise_var, samples)
        fusion = self._fusion
        learned = fusion.noise / self._weight**2
        blank = Estimate(Z, learned if noise_var is None else noise_var, 1.0, 0, True, "auto")
        tracked = self._estimate(time, blank, ahead=False)
        if alone is None and self._worth_estimating_alone(tracked.nmse):
            alone = probe.estimator(
                Y, learned if noise_var is None and fusion.confirmed else noise_var
            )
        if alone is None:
            return replace(tracked, nmse=tracked.nmse + self._unseen)
        self._alone_nmse = alone.nmse
        if self._frames == 1:
            return replace(alone, paths=tracked.paths if len(tracked.paths) else alone.paths)
        return self._weighed(tracked, alone)

    def _worth_estimating_alone(self, nmse: float) -> bool:
        if self._fusion.age <= (1 if self._alone_nmse > _USELESS else 2):
            return True
        if self._alone_nmse > _USELESS:
            return nmse > _CLEAR_GAIN * self._alone_nmse and (nmse > 1 or self._frames % 16 == 0)
        return nmse > _CLEAR_GAIN * self._alone_nmse or not self._fusion.confirmed

    def _weighed(self, tracked: Estimate, alone: Estimate) -> Estimate:
        """The blend with the least error, given each one's own and the distance d between them.

        The tracker's error is at least d less the frame's, whatever it claims; and it gets only
        half of that allowance unless it predicted this frame.
        """
        mine, own = self._blocks(tracked), self._blocks(alone)
        total = energy(own[self._used]) / max(1 - alone.nmse, 0.1)
        distance = energy((mine - own)[self._used]) / total + 1e-30
        allowance = alone.nmse * (1.5 if self._fusion.confirmed else 0.5)
        error = max(tracked.nmse, distance - allowance)
        share = float(np.clip((distance + error - alone.nmse) / (2 * distance), 0, 1))
        nmse = (
            blended_error(alone.nmse, error, distance, share)
            + self._unseen
            - share * max(self._unseen - alone.nmse, 0)
        )
        followed = len(tracked.paths) and (self._fusion.scores.locked or self._fusion.age <= 2)
        paths = alone.paths if share > 0.9 and not followed else tracked.paths
        best = replace(tracked, paths=paths, iterations=alone.iterations)
        best = replace(best, impairments=alone.impairments | tracked.impairments)
        if share > 0.9:
            best = replace(best, noise_var=alone.noise_var)
        return self._with_blocks(best, mine + share * (own - mine), nmse)

    def predict(self, time: float, last: Estimate) -> Estimate:
        if self._frames < 2:  # one frame says nothing of how fast the channel changes
            return replace(last, nmse=max(last.nmse, 1.0))
        later = self._estimate(time, replace(last, iterations=0), ahead=True)
        return later if time < self._latest else replace(later, nmse=max(later.nmse, last.nmse))
