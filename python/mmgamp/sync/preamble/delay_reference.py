"""One origin of delay for all the frames of a wideband link."""

import numpy as np
from scipy import fft

_STEPS = 4  # per symbol; a power profile has twice the taps' bandwidth, and a parabola wants more
_MEMORY = 256  # frames, many more than the flywheel's, so that the profile does not follow it
_UNCHANGED = 0.98  # a correlation that only the same echoes reach, wherever they have moved
_LEAST_VARIANCE = 1e-4  # symbols²: the parabola's own error


class DelayReference:
    """The mean power delay profile, against which each frame's echoes are timed.

    The strongest tap hops as a channel fades, and the taps' phases turn, but their delays stay.
    """

    def __init__(self, taps: int) -> None:
        self._size = size = _STEPS * fft.next_fast_len(2 * taps)
        offsets = np.arange(size) / _STEPS
        offsets = (offsets + taps // 2) % (size / _STEPS) - taps // 2
        self._interpolation = np.sinc(offsets - np.arange(taps)[:, None]).astype(np.complex64)
        self._turns = 2j * np.pi * fft.rfftfreq(size, 1 / _STEPS)
        self._offsets = fft.fftfreq(size, _STEPS / size)
        self._mean = np.zeros(len(self._turns), complex)
        self.frames = 0

    def profile(self, gains: np.ndarray) -> np.ndarray:
        """The spectrum of the power profile of `gains` (..., taps), with a power of 1."""
        fine = gains.reshape(-1, gains.shape[-1]) @ self._interpolation
        spectrum = fft.rfft((fine.real**2 + fine.imag**2).sum(axis=0))
        return spectrum / (spectrum[0].real + 1e-30)

    def lateness(self, profile: np.ndarray, expected: float, width: float) -> tuple[float, float]:
        """The symbols by which `profile` stands later than the mean, and the variance of that.

        Of peaks that are about as good, that within `width` of `expected` is taken. The variance
        is u(1 + 20u) symbols², with u = 1 - ρ² for a correlation ρ of the profiles: a tenth
        of a symbol in noise, and a whole one between unrelated channels (u near 0.2).
        """
        turned = profile * np.exp(self._turns * expected)
        likeness = fft.irfft(turned * self._mean.conj(), self._size)
        scale = np.sqrt(_energy(profile) * _energy(self._mean)) / self._size + 1e-300
        best = int(likeness.argmax())
        if likeness[best] < _UNCHANGED * scale:
            best = int((likeness / (1 + (self._offsets / width) ** 4)).argmax())
        before, at, after = likeness[best - 1], likeness[best], likeness[(best + 1) % self._size]
        bend = before - 2 * at + after
        step = min(max((before - after) / (2 * bend), -1), 1) if bend < 0 else 0.0
        unlike = 1 - ((at - (before - after) * step / 4) / scale) ** 2
        return expected + self._offsets[best] + step / _STEPS, max(
            unlike * (1 + 20 * unlike), _LEAST_VARIANCE
        )

    def add(self, profile: np.ndarray, lateness: float) -> None:
        self.frames += 1
        self._mean += (profile * np.exp(self._turns * lateness) - self._mean) / min(
            self.frames, _MEMORY
        )


def _energy(half_spectrum: np.ndarray) -> float:
    return float(2 * np.vdot(half_spectrum, half_spectrum).real - half_spectrum[0].real ** 2)
