"""Send a stream of samples through a channel source, and add noise."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ..errors import MmgampError, require_count
from .channels import Channel, ChannelSource
from .seeds import Stream

# BLAS rounds differently for different shapes. Products on blocks of one shape, at fixed places
# in the frame, make the output independent of how the stream is cut.
BLOCK = 32
# Doppler cycles between the instants at which a moving channel is computed. The straight line
# between them is off by at most (2π · 0.005)² / 8, which is −78 dB.
KNOT_CYCLES = 0.005


def noise_variance(snr_db: float) -> float:
    """The variance of one complex sample, for unit transmit power and unit mean |H_ij|²."""
    if not snr_db >= -200:
        raise MmgampError(f"the SNR is {snr_db} dB: give a number from -200 up, or inf")
    return float(10.0 ** (-snr_db / 10))


class Noise:
    """Seeded white Gaussian noise for a stream. `snr_db` may be set between calls.

    excess_db: how much noisier than that each channel is.
    """

    def __init__(self, snr_db: float, seed: int = 0, excess_db: np.ndarray | float = 0.0) -> None:
        self._excess = np.reshape(10.0 ** (excess_db / 20), (-1, 1))
        self.snr_db = snr_db
        self._rng = np.random.default_rng([seed, Stream.NOISE])

    @property
    def snr_db(self) -> float:
        return self._snr_db

    @snr_db.setter
    def snr_db(self, snr_db: float) -> None:
        self.noise_var = noise_variance(snr_db)
        self._snr_db = snr_db

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """(channels, n) plus the next n noise samples of each channel, as complex64."""
        parts = self._rng.standard_normal((*samples.shape[::-1], 2), dtype=np.float32)
        noise = parts.view(np.complex64)[..., 0].T
        noise *= (np.sqrt(self.noise_var / 2) * self._excess).astype(np.float32)
        noise += samples
        return noise


class Propagation:
    """y[k] = Σ_l taps[l] x[k − l·sps] + noise, with `source[i]` during the stream's frame i.

    `frame_length` is in samples. Call it on consecutive pieces (tx, n) of any length; it returns
    (rx, n) complex64, identical however the stream is cut. `snr_db` may be set between calls;
    inf adds no noise. A source that moves within a frame equals `source[i]` at the frame's
    sample `centre`.
    """

    def __init__(
        self,
        source: ChannelSource,
        frame_length: int,
        snr_db: float = 10.0,
        sps: int = 1,
        *,
        centre: float = 0.0,
    ) -> None:
        taps = source[0].taps
        if taps is None:
            raise MmgampError("a stream needs an impulse response: give the source its taps")
        self.source = source
        self.frame_length = require_count("frame_length", frame_length, 1, 2**53)
        self.sps = require_count("sps", sps, 1, 1024)
        self.noise = Noise(snr_db, source.seed)
        self.position = 0
        self._history = np.zeros(((len(taps) - 1) * self.sps, source.tx), np.complex64)
        self._centre = centre
        self._taps = lru_cache(maxsize=2)(self._taps_at)

    @property
    def snr_db(self) -> float:
        return self.noise.snr_db

    @snr_db.setter
    def snr_db(self, snr_db: float) -> None:
        self.noise.snr_db = snr_db

    @property
    def noise_var(self) -> float:
        return self.noise.noise_var

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        return self.process(samples)[0]

    def process(self, samples: np.ndarray) -> tuple[np.ndarray, list[tuple[int, int, Channel]]]:
        """The output, and (index in this piece, frame, channel) of each frame that starts in it."""
        if samples.ndim != 2 or len(samples) != self.source.tx:
            raise MmgampError(
                f"the samples have shape {samples.shape}: give ({self.source.tx}, samples), "
                "one row per transmit antenna"
            )
        count, memory = samples.shape[1], len(self._history)
        sent = np.concatenate([self._history, samples.T], dtype=np.complex64)
        received = np.empty((count, self.source.rx), np.complex64)
        doppler = self.source.doppler_within_frame
        step = int(np.ceil(self.frame_length / max(np.ceil(doppler / KNOT_CYCLES), 1)))
        starts, done = [], 0
        while done < count:
            frame, offset = divmod(self.position + done, self.frame_length)
            if offset == 0 and frame >= 0:
                starts.append((done, frame, self.source[frame]))
            knot = offset - offset % step
            stop = min(count, done + min(knot + step, self.frame_length) - offset)
            piece, lead = sent[done : stop + memory], offset % BLOCK
            output = self._filter(piece, self._taps(frame, knot), lead)
            if doppler:
                later = self._filter(piece, self._taps(frame, knot + step), lead)
                share = (offset - knot + np.arange(stop - done)) / step
                output = output + share[:, None] * (later - output)
            received[done:stop] = output
            done = stop
        self.position += count
        self._history = sent[count:].copy()
        return self.noise(received.T), starts

    def _taps_at(self, frame: int, sample: int) -> np.ndarray:
        """(taps, tx, rx) at a sample of a frame. What comes before frame 0 meets its channel."""
        offset = (sample - self._centre) / self.frame_length + min(frame, 0)
        taps = self.source.at(max(frame, 0), offset).taps
        assert taps is not None
        return np.ascontiguousarray(taps.transpose(0, 2, 1), np.complex64)

    def _filter(self, sent: np.ndarray, taps: np.ndarray, lead: int) -> np.ndarray:
        """Filter rows that begin with the history; the first new one is `lead` into its block."""
        memory = len(self._history)
        count = len(sent) - memory
        rows = -(-(lead + count) // BLOCK) * BLOCK
        padded = np.zeros((memory + rows, self.source.tx), np.complex64)
        padded[lead : lead + len(sent)] = sent
        total = np.zeros((rows // BLOCK, BLOCK, self.source.rx), np.complex64)
        for index, tap in enumerate(taps):
            start = memory - index * self.sps
            total += padded[start : start + rows].reshape(-1, BLOCK, self.source.tx) @ tap
        return total.reshape(rows, -1)[lead : lead + count]
