"""The gain, phase and delay of each channel at one end of a link."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..dsp.resampling import HALF_WIDTH, Resampler
from ..errors import MmgampError, name_channels, require_choice

ENDS = ("rx", "tx")
MAX_DELAY = 2.0**16  # samples: a stated late start fits, and a stream buffers that much
_SECOND_PATH = 0.02  # power against the first path's; at this, it turns a phase by up to 8°
_NOISE_EDGE = 4.0  # twice 2√n σ, the largest eigenvalue of n × n noise with deviation σ
_DEAD_GAIN_DB = -26  # against the mean; working channels differ by a few dB


@dataclass(frozen=True, eq=False)
class Calibration:
    """Channel n multiplies its signal by gains[n] and delays it by delays[n] samples."""

    end: str
    gains: np.ndarray
    delays: np.ndarray

    def __post_init__(self) -> None:
        require_choice("end", self.end, ENDS)
        gains, delays = np.array(self.gains, complex), np.array(self.delays, float)
        if gains.ndim != 1 or gains.size == 0 or gains.shape != delays.shape:
            raise MmgampError("a calibration needs one gain and one delay for every channel")
        if not (np.isfinite(gains).all() and gains.all() and np.all(abs(delays) <= MAX_DELAY)):
            raise MmgampError(
                "a calibration needs finite gains other than zero, and delays within "
                f"{MAX_DELAY:.0f} samples; measure it again with `gr-mmgamp calibrate`"
            )
        object.__setattr__(self, "gains", gains)
        object.__setattr__(self, "delays", delays)

    def require_size(self, antennas: int) -> None:
        if len(self.gains) != antennas:
            raise MmgampError(
                f"the {self.end} calibration has {len(self.gains)} channels but that end has "
                f"{antennas} antennas; use the calibration of this array"
            )


class Corrector:
    """Undoes a calibration on a stream (channels, n), after a receiver or before a transmitter.

    It gives one sample for each it takes, `delay` samples late.
    """

    def __init__(self, calibration: Calibration) -> None:
        self._inverse = (1 / calibration.gains[:, None]).astype(np.complex64)
        if calibration.end == "tx":
            # No channel may grow past the DAC's range.
            self._inverse /= abs(self._inverse).max()
        skewed = calibration.delays.any()
        self.delay = HALF_WIDTH + int(np.ceil(calibration.delays.max())) if skewed else 0
        self._resampler = Resampler(self.delay - calibration.delays)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        if len(samples) != len(self._inverse):
            raise MmgampError(
                f"the calibration has {len(self._inverse)} channels but the stream has "
                f"{len(samples)}; use the calibration of this array"
            )
        return self._resampler(samples) * self._inverse

    def flush(self) -> np.ndarray:
        return self._resampler.flush() * self._inverse


def second_path_db(covariance: np.ndarray, deviation: float) -> float | None:
    """How far the second eigenvalue is below the first; None if it is noise or harmless."""
    values = np.linalg.eigvalsh(covariance)
    second = abs(values[:-1]).max()
    if second <= _SECOND_PATH * values[-1] + _NOISE_EDGE * np.sqrt(len(values)) * deviation:
        return None
    return float(10 * np.log10(abs(values[-1]) / second))


def require_one_path(covariance: np.ndarray, deviation: float) -> None:
    if (below := second_path_db(covariance, deviation)) is not None:
        raise MmgampError(
            f"the recording holds a second path or source, about {below:.0f} dB below the first; "
            "calibrate through a splitter, or with one clear line of sight"
        )


def calibration_from(
    end: str, covariance: np.ndarray, deviation: float, expected: np.ndarray, delays: np.ndarray
) -> Calibration:
    """The gains g for which one path gives the noise-free covariance R ∝ (g ∘ a)(g ∘ a)ᴴ.

    g is R's first eigenvector divided by a.
    Channel 0 gets phase and delay 0, and the gains a mean power of 1.

    covariance: R, (channels, channels), whose entries have the standard `deviation`.
    expected: a, (channels,), the response of an ideal array.
    delays: (channels,), in samples.
    """
    require_one_path(covariance, deviation)
    gains = np.linalg.eigh(covariance)[1][:, -1] / expected * np.sqrt(len(covariance))
    if (dead := np.flatnonzero(abs(gains) < 10 ** (_DEAD_GAIN_DB / 20))).size:
        raise MmgampError(
            f"{name_channels(dead)} over {-_DEAD_GAIN_DB} dB weaker than the rest; check that "
            "all channels start together, and the cables"
        )
    return Calibration(end, gains * np.exp(-1j * np.angle(gains[0])), delays - delays[0])


Calibrations = Calibration | Iterable[Calibration] | None


def calibration_of(end: str, calibrations: Calibrations) -> Calibration | None:
    """The one calibration among `calibrations` that belongs to `end`, if any."""
    given = [calibrations] if isinstance(calibrations, Calibration) else calibrations or []
    matching = [calibration for calibration in given if calibration.end == end]
    if len(matching) > 1:
        raise MmgampError(f"{len(matching)} calibrations are for the {end} end; give only one")
    return matching[0] if matching else None


def receive_delays(calibrations: Calibrations, channels: int) -> np.ndarray:
    """Each receive channel's delay in samples from the middle one's; zeros if uncalibrated."""
    if (receive := calibration_of("rx", calibrations)) is None:
        return np.zeros(channels)
    receive.require_size(channels)
    return receive.delays - np.sort(receive.delays)[channels // 2]
