"""What separates two real radios, added to a stream of samples."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate
from numbers import Complex, Real
from typing import Any

import numpy as np

from ..dsp.resampling import Resampler
from ..errors import MmgampError, option, require_count, require_positive
from .distortion import PhaseNoise, Slips, clipped, phasors, with_image
from .seeds import Stream

MAX_LAG = 2**20  # samples; a lag is held in memory for every channel
MAX_ROWS = 64  # echoes or interferers of one kind: each is a pass over the samples

# (lowest, highest, unit); a unit that starts with "whole" takes no fractions.
_LEVEL = (-200, 120, "dB")  # beyond 120 dB, complex64 rounds the signal away
_LAG = (-MAX_LAG, MAX_LAG, "samples")
_FREQUENCY = (-0.5, 0.5, "cycles per sample")
_GAIN = (-1e9, 1e9, "in magnitude")  # powers then stay far from the limit of complex64
_SLIP = ((0, 2**53, "whole samples"), (0, 2**20, "whole"), (-MAX_LAG, MAX_LAG, "whole samples"))
_SCALARS = {
    "delay": _LAG,
    "cfo": _FREQUENCY,
    "clock_ppm": (-1e4, 1e4, "ppm"),
    "dc": _GAIN,
    "phase_noise_deg": (0, 180, "degrees a sample"),
}
_LEVELS = ("tx_image_db", "tx_leak_db", "tx_backoff_db", "rx_image_db", "rx_backoff_db")
_PER_CHANNEL = {
    "channel_delays": _LAG,
    "channel_gains": _GAIN,
    "tx_delays": _LAG,
    "rx_noise_db": _LEVEL,
}
_ROWS = {
    "tx_slips": ("sample, channel, lag", _SLIP),
    "rx_slips": ("sample, channel, lag", _SLIP),
    "echoes": ("delay, level", (_LAG, _LEVEL)),
    "tones": ("frequency, level", (_FREQUENCY, _LEVEL)),
    "jammers": ("azimuth, level", ((-360, 360, "degrees"), _LEVEL)),
    "bursts": ("length, period, level", ((1, 2**53, "whole samples"),) * 2 + (_LEVEL,)),
}


@dataclass(frozen=True, kw_only=True)
class Impairments:
    """The faults of two radios and their band, in the order in which they act.

    Levels in dB are against the wanted signal's mean power in a sample, and None is off. Phases
    and directions that are not given follow from the channel's seed.

    tx_image_db      each transmitter's I/Q image
    tx_leak_db       each transmitter's carrier leak
    tx_backoff_db    soft compression: how far the amplifiers' saturation is above the signal
    tx_slips         (sample, channel, lag): from there on, the channel is `lag` samples later
    tx_delays        samples, one for each transmitter
    echoes           (delay in samples, dB) on a flat link, each with a channel of its own
    delay            samples, for all channels
    clock_ppm        how much faster the transmitter's sample clock runs
    channel_delays   samples, one more for each receive channel
    cfo              carrier offset, cycles per sample
    phase_noise_deg  RMS step of the carrier's phase in a sample, shared by the channels
    tones            (cycles per sample, dB)
    jammers          (azimuth in degrees, dB): white noise from one direction
    bursts           (length, period, dB): a jammer that is on for `length` samples at a time
    channel_gains    complex, one for each receive channel; 0 is a dead channel
    rx_image_db      each receiver's I/Q image
    dc               a complex constant added to every channel
    swap_iq          exchange I and Q
    rx_slips         as tx_slips
    overflows        (sample, lost): `lost` samples vanish from index `sample` on
    rx_noise_db      each receive channel's noise, above that of the SNR
    rx_backoff_db    as tx_backoff_db
    clip             the largest |I| and |Q|
    """

    tx_image_db: float | None = None
    tx_leak_db: float | None = None
    tx_backoff_db: float | None = None
    tx_slips: tuple[tuple[int, int, int], ...] = ()
    tx_delays: tuple[float, ...] = ()
    echoes: tuple[tuple[float, float], ...] = ()
    delay: float = 0.0
    clock_ppm: float = 0.0
    channel_delays: tuple[float, ...] = ()
    cfo: float = 0.0
    phase_noise_deg: float = 0.0
    tones: tuple[tuple[float, float], ...] = ()
    jammers: tuple[tuple[float, float], ...] = ()
    bursts: tuple[tuple[int, int, float], ...] = ()
    channel_gains: tuple[complex, ...] = ()
    rx_image_db: float | None = None
    dc: complex = 0.0
    swap_iq: bool = False
    rx_slips: tuple[tuple[int, int, int], ...] = ()
    overflows: tuple[tuple[int, int], ...] = ()
    rx_noise_db: tuple[float, ...] = ()
    rx_backoff_db: float | None = None
    clip: float | None = None

    def __post_init__(self) -> None:
        for name, limits in _SCALARS.items():
            _checked(name, getattr(self, name), limits)
        for name in _LEVELS:
            if getattr(self, name) is not None:
                _checked(name, getattr(self, name), _LEVEL)
        for name, limits in _PER_CHANNEL.items():
            values = _sequence(name, getattr(self, name), "one number for each channel")
            object.__setattr__(self, name, tuple(_checked(name, v, limits) for v in values))
        for name, (form, columns) in _ROWS.items():
            object.__setattr__(self, name, _checked_rows(name, getattr(self, name), form, columns))
        if self.clip is not None:
            require_positive("clip", self.clip)
        object.__setattr__(self, "overflows", tuple(sorted(map(tuple, self.overflows))))
        free = 0
        for sample, lost in self.overflows:
            free = require_count("an overflow's first sample", sample, free, 2**53)
            free += require_count("an overflow's lost samples", lost, 1, 2**53)

    @property
    def before_channel(self) -> bool:
        """Whether any fault acts on the samples that are sent."""
        levels = self.tx_image_db, self.tx_leak_db, self.tx_backoff_db
        return bool(self.tx_slips or self.tx_delays or self.echoes or levels != (None,) * 3)

    def gaps(self) -> list[tuple[int, int]]:
        """Each overflow as (first output sample after it, samples lost)."""
        earlier = accumulate((lost for _, lost in self.overflows), initial=0)
        return [
            (at - gone, lost) for (at, lost), gone in zip(self.overflows, earlier, strict=False)
        ]


def _checked(name: str, value: Any, limits: tuple[float, float, str]) -> Any:
    low, high, unit = limits
    size = abs(value) if limits is _GAIN and isinstance(value, Complex) else value
    whole = unit.startswith("whole")
    if not (isinstance(size, Real) and low <= float(size) <= high) or (whole and value % 1):
        raise MmgampError(f"{option(name)} has {value!r}; keep it from {low:g} to {high:g} {unit}")
    return int(value) if whole else value


def _sequence(name: str, values: Any, form: str, length: int | None = None) -> tuple:
    if not isinstance(values, list | tuple | range | np.ndarray) or length not in (
        None,
        len(values),
    ):
        raise MmgampError(f"{option(name)} has {values!r}; give a list with {form}")
    return tuple(values)


def _checked_rows(name: str, rows: Any, form: str, columns: tuple) -> tuple:
    form = f"({form}) for each"
    rows = [_sequence(name, row, form, len(columns)) for row in _sequence(name, rows, form)]
    if len(rows) > MAX_ROWS:
        raise MmgampError(f"{option(name)} has {len(rows)} entries; give at most {MAX_ROWS}")
    return tuple(tuple(map(_checked, [name] * len(row), row, columns)) for row in rows)


def per_channel(name: str, values: tuple, channels: int, default: float) -> np.ndarray:
    if values and len(values) != channels:
        raise MmgampError(
            f"{option(name)} has {len(values)} values; give one for each of {channels}"
        )
    return np.array(values) if values else np.full(channels, default)


def check_slips(name: str, slips: tuple[tuple[int, int, int], ...], channels: int) -> None:
    for _, channel, _ in slips:
        if channel >= channels:
            raise MmgampError(
                f"{option(name)} names channel {channel}; choose from 0 to {channels - 1}"
            )


class FrontEnd:
    """Applies `impairments` from `delay` on to pieces (channels, n), however the stream is cut.

    It adds no noise. `interference(sample numbers)` gives the other signals at the channels.
    Delays, slips and clock drift hold samples back until `flush`.
    """

    def __init__(
        self,
        impairments: Impairments,
        channels: int,
        seed: int = 0,
        interference: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> None:
        self._faults, self._interference = impairments, interference
        delays = per_channel("channel_delays", impairments.channel_delays, channels, 0.0)
        gains = per_channel("channel_gains", impairments.channel_gains, channels, 1.0)
        self._resampler = Resampler(impairments.delay + delays, 1 + 1e-6 * impairments.clock_ppm)
        # A channel's own delay follows the mixer, so it delays the carrier's phase too.
        self._gains = gains * np.exp(-2j * np.pi * impairments.cfo * delays)
        self._phase_noise = PhaseNoise(impairments.phase_noise_deg, [seed, Stream.PHASE_NOISE])
        self._image = phasors(impairments.rx_image_db, channels, [seed, Stream.RX_IMAGE])
        check_slips("rx_slips", impairments.rx_slips, channels)
        self._slips = Slips(impairments.rx_slips, channels)
        self._mixed = self._delivered = 0

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        return self._deliver(self._slips(self._mix(self._resampler(samples))))

    def flush(self) -> np.ndarray:
        tail = self._slips(self._mix(self._resampler.flush()))
        return self._deliver(np.hstack([tail, self._slips.flush()]))

    def arrival(self, sample: float) -> int:
        """The output sample nearest to an input sample, leaving out single channels' lags."""
        faults = self._faults
        index = round((sample + faults.delay) / (1 + 1e-6 * faults.clock_ppm))
        return index - sum(min(max(index - first, 0), lost) for first, lost in faults.overflows)

    def _mix(self, samples: np.ndarray) -> np.ndarray:
        faults = self._faults
        index = self._mixed + np.arange(samples.shape[1])
        self._mixed += len(index)
        if faults.cfo or faults.channel_gains or faults.phase_noise_deg:
            # In double precision, so that rounding to complex64 hides how NumPy splits its loops.
            carrier = np.exp(2j * np.pi * (faults.cfo * index % 1))
            if faults.phase_noise_deg:
                carrier *= self._phase_noise(len(index))
            samples = (samples * np.outer(self._gains, carrier)).astype(np.complex64)
        if self._interference:
            others = self._gains[:, None] * self._interference(index)
            samples = (samples + others).astype(np.complex64)
        samples = with_image(samples, self._image)
        if faults.dc:
            samples = samples + np.complex64(faults.dc)
        if faults.swap_iq:
            samples = samples.conj() * np.complex64(1j)
        return clipped(samples, faults.clip)

    def _deliver(self, samples: np.ndarray) -> np.ndarray:
        if not self._faults.overflows:
            return samples
        index = self._delivered + np.arange(samples.shape[1])
        self._delivered += len(index)
        lost = [(index >= first) & (index < first + n) for first, n in self._faults.overflows]
        return samples[:, ~np.any(lost, axis=0)]
