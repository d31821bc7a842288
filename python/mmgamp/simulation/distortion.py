"""What a radio's mixer, amplifier and sample stream do to the samples, at either end."""

import numpy as np

RAPP_SMOOTHNESS = 2  # 1 bends early, and a large value is a hard limiter


def amplitude(level_db: float) -> float:
    return float(10.0 ** (level_db / 20))


def phasors(level_db: float | None, count: int, seed: list[int]) -> np.ndarray | None:
    """A column of `count` numbers of one level and seeded phases; None without a level."""
    if level_db is None:
        return None
    return amplitude(level_db) * np.exp(2j * np.pi * np.random.default_rng(seed).random((count, 1)))


def with_image(samples: np.ndarray, image: np.ndarray | None) -> np.ndarray:
    """I/Q imbalance: y = x + image · conj(x), with one `image` a channel."""
    return samples if image is None else (samples + image * samples.conj()).astype(np.complex64)


def compressed(samples: np.ndarray, rms: float, backoff_db: float | None) -> np.ndarray:
    """Rapp's amplifier, y = x / (1 + |x / A|^2p)^(1/2p), with A `backoff_db` above `rms`."""
    if backoff_db is None:
        return samples
    drive = abs(samples.astype(complex)) / (rms * amplitude(backoff_db))
    order = 2 * RAPP_SMOOTHNESS
    return (samples / (1 + drive**order) ** (1 / order)).astype(np.complex64)


def clipped(samples: np.ndarray, level: float | None) -> np.ndarray:
    """complex64 samples with |I| and |Q| limited to `level`, if there is one."""
    if level is None:
        return samples
    parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
    return np.clip(parts, np.float32(-level), np.float32(level)).view(np.complex64)


class PhaseNoise:
    """A free-running oscillator: its phase takes a Gaussian step of `step_deg` RMS a sample."""

    def __init__(self, step_deg: float, seed: list[int]) -> None:
        self._step, self._rng, self._phase = np.deg2rad(step_deg), np.random.default_rng(seed), 0.0

    def __call__(self, count: int) -> np.ndarray:
        """The next `count` phasors."""
        phases = np.cumsum([self._phase, *(self._step * self._rng.standard_normal(count))])
        self._phase = phases[-1]
        return np.exp(1j * phases[1:])


class Slips:
    """Single channels of a stream that fall out of step.

    Each slip is (sample, channel, lag). At that input sample the channel gains `lag` silent
    samples, as in an underrun, or with a negative lag loses so many, as with a lost packet.
    The channels that are ahead are held back until `flush`.
    """

    def __init__(self, slips: tuple[tuple[int, int, int], ...], channels: int) -> None:
        self._slips, self._position = slips, 0
        self._held = [np.zeros(0, np.complex64)] * channels

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        if not self._slips:
            return samples
        index = self._position + np.arange(samples.shape[1])
        self._position += len(index)
        copies, kept = np.ones(samples.shape, int), np.ones(samples.shape, int)
        for sample, channel, lag in self._slips:
            copies[channel, index == sample] += max(lag, 0)
            kept[channel, (index >= sample) & (index < sample - lag)] = 0
        for channel, row in enumerate(samples):
            ends = np.cumsum(copies[channel] - 1 + kept[channel])
            slipped = np.zeros(ends[-1] if len(ends) else 0, np.complex64)
            stay = kept[channel] == 1
            slipped[ends[stay] - 1] = row[stay]
            self._held[channel] = np.concatenate([self._held[channel], slipped])
        return self._give(min(map(len, self._held)))

    def flush(self) -> np.ndarray:
        longest = max(map(len, self._held))
        self._held = [np.pad(row, (0, longest - len(row))) for row in self._held]
        return self._give(longest)

    def _give(self, count: int) -> np.ndarray:
        ready = np.array([row[:count] for row in self._held])
        self._held = [row[count:] for row in self._held]
        return ready
