"""What separates two real radios, added to a stream of samples."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from ..dsp.resampling import Resampler
from ..errors import MmgampError, require_count, require_positive

_LIMITS = {"delay": 2.0**20, "cfo": 0.5, "clock_ppm": 1e4, "dc": 1e9}


@dataclass(frozen=True, kw_only=True)
class Impairments:
    """A receiver's faults, in the order in which they act.

    cfo             carrier offset, cycles per sample
    delay           samples, for all channels
    clock_ppm       how much faster the transmitter's sample clock runs
    channel_delays  samples, one more for each channel
    channel_gains   complex, one for each channel; 0 is a dead channel
    dc              a complex constant added to every channel
    swap_iq         exchange I and Q
    clip            the largest |I| and |Q|
    overflows       pairs (sample, lost): `lost` samples vanish from index `sample` on
    """

    cfo: float = 0.0
    delay: float = 0.0
    clock_ppm: float = 0.0
    channel_delays: tuple[float, ...] = ()
    channel_gains: tuple[complex, ...] = ()
    dc: complex = 0.0
    swap_iq: bool = False
    clip: float | None = None
    overflows: tuple[tuple[int, int], ...] = ()

    def __post_init__(self) -> None:
        for name, limit in _LIMITS.items():
            if not abs(getattr(self, name)) <= limit:
                raise MmgampError(f"{name} is {getattr(self, name)}; keep it within ±{limit:g}")
        for name, limit in (("channel_delays", 4096), ("channel_gains", 1e9)):
            object.__setattr__(self, name, tuple(getattr(self, name)))
            if not all(abs(value) <= limit for value in getattr(self, name)):
                raise MmgampError(f"{name} must all be numbers within ±{limit:g}")
        if self.clip is not None:
            require_positive("clip", self.clip)
        object.__setattr__(self, "overflows", tuple(sorted(map(tuple, self.overflows))))
        free = 0
        for sample, lost in self.overflows:
            free = require_count("an overflow's first sample", sample, free, 2**53)
            free += require_count("an overflow's lost samples", lost, 1, 2**53)

    def gaps(self) -> list[tuple[int, int]]:
        """Each overflow as (first output sample after it, samples lost)."""
        earlier = accumulate((lost for _, lost in self.overflows), initial=0)
        return [
            (at - gone, lost) for (at, lost), gone in zip(self.overflows, earlier, strict=False)
        ]


class FrontEnd:
    """Applies `impairments` to consecutive pieces (channels, n), however the stream is cut.

    Delays and clock drift hold a few samples back until `flush`.
    """

    def __init__(self, impairments: Impairments, channels: int) -> None:
        self._faults = impairments
        delays = _per_channel("channel_delays", impairments.channel_delays, channels, 0.0)
        gains = _per_channel("channel_gains", impairments.channel_gains, channels, 1.0)
        self._resampler = Resampler(impairments.delay + delays, 1 + 1e-6 * impairments.clock_ppm)
        # A channel's own delay follows the mixer, so it delays the carrier's phase too.
        self._gains = gains * np.exp(-2j * np.pi * impairments.cfo * delays)
        self._position = 0

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        return self._impair(self._resampler(samples))

    def flush(self) -> np.ndarray:
        return self._impair(self._resampler.flush())

    def arrival(self, sample: float) -> int:
        """The output sample nearest to an input sample, leaving out the channels' own delays."""
        faults = self._faults
        index = round((sample + faults.delay) / (1 + 1e-6 * faults.clock_ppm))
        return index - sum(min(max(index - first, 0), lost) for first, lost in faults.overflows)

    def _impair(self, samples: np.ndarray) -> np.ndarray:
        faults = self._faults
        index = self._position + np.arange(samples.shape[1])
        self._position += len(index)
        if faults.cfo or faults.channel_gains:
            # In double precision, so that rounding to complex64 hides how NumPy splits its loops.
            turns = np.outer(self._gains, np.exp(2j * np.pi * (faults.cfo * index % 1)))
            samples = (samples * turns).astype(np.complex64)
        if faults.dc:
            samples = samples + np.complex64(faults.dc)
        if faults.swap_iq:
            samples = samples.conj() * np.complex64(1j)
        samples = clipped(samples, faults.clip)
        if faults.overflows:
            lost = [(index >= first) & (index < first + n) for first, n in faults.overflows]
            samples = samples[:, ~np.any(lost, axis=0)]
        return samples


def clipped(samples: np.ndarray, level: float | None) -> np.ndarray:
    """complex64 samples with |I| and |Q| limited to `level`, if there is one."""
    if level is None:
        return samples
    return np.clip(np.ascontiguousarray(samples).view(np.float32), -level, level).view(np.complex64)


def _per_channel(name: str, values: tuple, channels: int, default: float) -> np.ndarray:
    if values and len(values) != channels:
        raise MmgampError(f"{name} has {len(values)} values; give one for each of {channels}")
    return np.array(values) if values else np.full(channels, default)
