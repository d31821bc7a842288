"""A frame's delay against the prediction, whatever the phase of each antenna."""

from __future__ import annotations

import numpy as np
from scipy import fft

from .offsets import Layout
from .sounding import Sounding, power
from .subcarriers import Subcarriers

_OVERSAMPLING = 4
_TAP_REACH = 12  # taps of the sinc on either side; shifts of up to half that are searched
_TAP_STEP = 1 / 64


def subcarrier_delay(
    matches: np.ndarray, energies: np.ndarray, band: Subcarriers, variance: float
) -> tuple[float, float]:
    """The τ that maximises Σ_pairs |Σ_f match · exp(j 2π f τ)|² / energy, and its gain over 0."""
    matches = matches.reshape(len(matches), -1) / np.sqrt(energies.sum(axis=0).ravel() + 1e-30)
    padded = np.zeros((matches.shape[1], _OVERSAMPLING * band.count), np.complex64)
    padded[:, band.used] = matches.T
    scores = power(fft.ifft(padded, norm="forward")).sum(axis=0)
    delays = np.fft.fftfreq(len(scores), 1 / band.count)
    best = int(np.where(abs(delays) <= band.delay_period / 2, scores, 0).argmax())
    # Noise alone reaches ln(delays searched) somewhere.
    delay = delays[best] if scores[best] - scores[0] > variance * np.log(len(scores)) else 0.0
    rates = 2j * np.pi * band.used / band.count
    for _ in range(3):  # Newton's method
        value, slope, bend = (np.exp(rates * delay) * rates ** np.arange(3)[:, None]) @ matches
        curvature = -np.vdot(value, bend).real - power(slope).sum()
        if curvature > 0:
            delay += np.clip(np.vdot(value, slope).real / curvature, -0.25, 0.25)
    gained = power(np.exp(rates * delay) @ matches).sum() - power(matches.sum(axis=0)).sum()
    return float(delay), max(float(gained), 0.0)


def tap_delay(frame: Sounding, H: np.ndarray, layout: Layout) -> tuple[float, float]:
    """The same for taps, whose shift by τ is the sum of whole shifts d times sinc(d − τ)."""
    reach = min(layout.taps - 1, _TAP_REACH)
    shifts, taps = np.arange(-reach, reach + 1), layout.by_tap(H)
    shifted = [(np.eye(layout.taps, k=-d) @ taps).reshape(H.shape) for d in shifts]
    signals = np.stack([frame.measure(channel)[0] for channel in shifted], axis=1)
    grams = (signals.conj() @ signals.swapaxes(1, 2)).real
    matches = (signals.conj() @ frame.Z[0][:, :, None])[..., 0]
    half = round(reach / (2 * _TAP_STEP))
    delays = np.arange(-half, half + 1) * _TAP_STEP
    sincs = np.sinc(shifts - delays[:, None])
    scores = (power(matches @ sincs.T) / (((sincs @ grams) * sincs).sum(axis=2) + 1e-30)).sum(
        axis=0
    )
    best = int(np.clip(scores.argmax(), 1, len(scores) - 2))
    before, top, after = scores[best - 1 : best + 2]
    vertex = np.clip((after - before) / (2 * (2 * top - before - after) + 1e-30), -1, 1)
    return float(delays[best] + vertex * _TAP_STEP), max(float(top - scores[half]), 0.0)


def blind_delay(frame: Sounding, earlier: list[Sounding], band: Subcarriers) -> tuple[float, float]:
    """The delay against earlier frames with other pilots, and the relative gain in their match.

    Whatever is sent, the same paths arrive with the same delays from the same directions.
    """
    before = np.concatenate([other.Z for other in earlier], axis=2)
    matches = before.conj().swapaxes(1, 2) @ frame.Z
    delay, gained = subcarrier_delay(matches, np.ones(matches.shape), band, 0.0)
    return delay, gained * len(matches) / float(power(matches.sum(axis=0)).sum() + 1e-30)
