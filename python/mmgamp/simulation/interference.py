"""Other users of the band: tones, jammers and bursts, each from one direction."""

from collections.abc import Callable

import numpy as np

from ..model.arrays import Array
from .distortion import amplitude
from .impairments import Impairments
from .rays import complex_gaussian
from .seeds import Stream

SECTOR_DEG = 60.0  # tones and bursts come from a seeded azimuth within this of broadside

Waveform = Callable[[np.ndarray], np.ndarray]


def interferers(
    faults: Impairments, array: Array, rms: float, seed: int
) -> list[tuple[np.ndarray, Waveform]]:
    """Each interferer's amplitudes at the antennas, and its unit-power waveform.

    A waveform takes consecutive sample numbers. Levels are against a signal of RMS `rms`.
    """

    def generator(kind: int, number: int) -> np.random.Generator:
        return np.random.default_rng([seed, Stream.INTERFERENCE, kind, number])

    def signature(rng: np.random.Generator, level_db: float, azimuth: float | None) -> np.ndarray:
        if azimuth is None:
            azimuth = rng.uniform(-SECTOR_DEG, SECTOR_DEG)
        scattered = np.exp(2j * np.pi * rng.random(array.size))
        response = array.steering(azimuth)[:, 0] if array.has_geometry else scattered
        return rms * amplitude(level_db) * response

    found = []
    for number, (frequency, level_db) in enumerate(faults.tones):
        found.append((signature(generator(0, number), level_db, None), _tone(frequency)))
    for number, (azimuth, level_db) in enumerate(faults.jammers):
        rng = generator(1, number)
        found.append((signature(rng, level_db, azimuth), _gated_noise(rng, 1, 1)))
    for number, (length, period, level_db) in enumerate(faults.bursts):
        rng = generator(2, number)
        found.append((signature(rng, level_db, None), _gated_noise(rng, length, period)))
    return found


def _tone(frequency: float) -> Waveform:
    return lambda index: np.exp(2j * np.pi * (frequency * index % 1))


def _gated_noise(rng: np.random.Generator, length: int, period: int) -> Waveform:
    return lambda index: complex_gaussian(rng, len(index)) * (index % period < length)
