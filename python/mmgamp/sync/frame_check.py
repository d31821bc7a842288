"""Does a received frame fit the link's model, and how much noise does it hold?

Three parts of a frame can be judged without knowing the channel: the silent slot, what the sync
words leave unexplained, and the dimensions of the pilots that no channel can reach.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import fdtri

from ..errors import MmgampError
from ..model.frame import Frame
from ..model.sync_words import delayed_copies, row_basis

MISFIT = 0.1  # share of the signal that the model may leave unexplained
_MAX_REGRESSORS = 256  # beyond this, checking the pilots would cost more than estimating


class FrameRejected(MmgampError):
    """This frame gives no estimate, for the reason in the message. Later frames may."""


@dataclass(frozen=True)
class Residual:
    """Energy in `count` complex dimensions that should hold only noise."""

    energy: float
    count: int

    @property
    def variance(self) -> float:
        return self.energy / self.count

    def __add__(self, other: "Residual") -> "Residual":
        return Residual(self.energy + other.energy, self.count + other.count)

    def excess(self, noise: "Residual") -> float:
        """The variance beyond what `noise` gives by chance once in ten million, or 0."""
        return max(self.variance - _chance_ratio(self.count, noise.count) * noise.variance, 0.0)


@lru_cache
def _chance_ratio(count: int, noise_count: int) -> float:
    return float(fdtri(2 * count, 2 * noise_count, 1 - 1e-7))


def energy(values: np.ndarray) -> float:
    flat = values.ravel("K")  # contiguous: some OpenBLAS builds read past a strided vector
    return float(np.vdot(flat, flat).real)


def unexplained(samples: np.ndarray, basis: np.ndarray) -> Residual:
    """What the orthonormal rows of `basis` (..., rank, n) leave of `samples` (..., rows, n)."""
    left = samples - samples @ basis.conj().swapaxes(-1, -2) @ basis
    rank, length = basis.shape[-2:]
    return Residual(energy(left), samples.size // length * (length - rank))


class SlotModel:
    """The sync sequences through any channel within the link's delay spread."""

    def __init__(self, frame: Frame) -> None:
        spread = frame.link.delay_spread
        self._indices = frame.sync_starts[:, None] + np.arange(frame.sync_length + spread)
        copies = (delayed_copies(sequence[None], spread + 1) for sequence in frame.sync_sequences)
        self.bases = np.array([np.linalg.qr(c.T)[0].T for c in copies], np.complex64)

    def slots(self, symbols: np.ndarray, start: int = 0) -> np.ndarray:
        """(slots, channels, n) of the frame that begins at `start` in (channels, symbols)."""
        return symbols[:, start + self._indices].swapaxes(0, 1)


class FrameCheck:
    def __init__(self, frame: Frame) -> None:
        self._frame = frame
        self._model = SlotModel(frame)
        self._pilot_basis = self._make_pilot_basis()

    def noise_var(self, received: np.ndarray, Y: np.ndarray) -> float:
        """The variance of Y's noise, distortion included. Raises FrameRejected on a misfit."""
        silent = received[:, self._frame.quiet_slice]
        noise = Residual(energy(silent), silent.size)
        slots = self._model.slots(received)
        words = unexplained(slots, self._model.bases)
        if words.excess(noise) > MISFIT * energy(slots) / slots.size:
            raise FrameRejected(self._words_misfit())
        noise = words if words.excess(noise) else words + noise
        if self._pilot_basis is None:
            return noise.variance
        pilots = unexplained(Y[..., -self._pilot_basis.shape[1] :], self._pilot_basis)
        if pilots.excess(noise) > max(MISFIT * energy(Y) / Y.size, noise.variance):
            raise FrameRejected(
                "the pilots do not fit the link although the sync words do: interference, "
                "a fast-moving channel, or other pilots at the transmitter"
            )
        return (pilots if pilots.excess(noise) else pilots + noise).variance

    def _words_misfit(self) -> str:
        link = self._frame.link
        remedy = "raise cyclic_prefix" if link.subcarriers else "raise taps or lower the rate"
        return (
            f"the sync words are distorted: echoes beyond {link.delay_spread} symbols ({remedy}), "
            "clipping or interference"
        )

    def _make_pilot_basis(self) -> np.ndarray | None:
        pilots = self._frame.pilots
        taps = self._frame.link.taps or 1
        length = pilots.shape[1] - taps + 1
        if taps * len(pilots) > min(_MAX_REGRESSORS, length - 1):
            return None
        rows = delayed_copies(pilots, taps)[:, taps - 1 : pilots.shape[1]]
        return row_basis(rows).astype(np.complex64)
