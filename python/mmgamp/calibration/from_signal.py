"""Calibrating a digital receiver from any one signal that reaches all its channels."""

import logging
from collections.abc import Callable, Iterator

import numpy as np
from scipy import fft

from ..errors import MmgampError, name_channels
from .channel_gains import (
    Calibration,
    calibration_from,
    require_one_path,
    second_path_db,
)
from .lags import CHANCE, IN_STEP, LEAST_COHERENCE, Lag, whole_lags
from .steadiness import Block, require_steady, warn_if_noisy

log = logging.getLogger(__name__)

_ENOUGH_VALUES = 2**25  # samples times channels; more are slow to read and change nothing
_PIECE_VALUES = 2**19  # read at a time; a lag can be found up to most of a piece
_LONGEST_CABLE = 128  # samples: 100 m at 250 MS/s. A longer lag is a late start
_FEWEST_SAMPLES = 128  # with fewer, some delay can make noise look like a shared signal
_SEGMENTS = (512, 4096)  # samples in one spectrum: far above a delay, and quick to transform
_SPLITS = 16  # a short recording is cut into this many segments, to show a change within it
_OVERSAMPLING = 8  # of the first search for a delay, which then lands on its main lobe
_SMOOTHING = 128  # a weight is the mean over 1/128 of the band, so noise does not choose it
_NARROW = 0.01  # RMS bandwidth, of the sample rate, below which delay and phase look alike
_NEARER = 1e-5  # of a peak's height per sample: decides only between peaks that are equal
_SURE_COHERENCE = 0.9  # squared; asked of a recording too short for the test against chance
_NOISE_ROUNDS = 100  # the error of three channels' diagonal falls by about a third in each

Read = Callable[[int, int], np.ndarray]


def calibrate_receiver(read: Read, span: range, expected: np.ndarray) -> Calibration:
    """Fit Yₙ(f) = gₙ aₙ exp(−j2π f τₙ) S(f) + noise, for an unknown signal S.

    The delays τ are the peaks of the cross-correlations with the strongest channel, each
    frequency weighted by the signal's strength there. The gains g come from the covariance once
    the delays are out.

    read(start, count): samples (channels, count) of the recording, of which `span` is used.
    expected: a, (channels,): ones from a splitter, or the steering vector of the source.
    """
    if len(span) < _FEWEST_SAMPLES:
        raise MmgampError(f"{len(span)} samples are too few to calibrate with; give thousands")
    channels = len(expected)
    loudest = max(_pieces(read, span, np.zeros(channels, int)), key=lambda piece: piece[1].var())[1]
    if not loudest.var(axis=1).any():
        raise MmgampError("the samples are all zero or constant; check that the receiver ran")
    reference = int(loudest.var(axis=1).argmax())
    lags = whole_lags(loudest, reference)
    shifts = np.array([lag.samples for lag in lags])
    size = int(np.clip(2 ** ((len(span) // _SPLITS).bit_length() - 1), *_SEGMENTS))

    cross = np.zeros((channels, size), complex)
    for _, spectrum in _spectra(_pieces(read, span, shifts), size):
        cross += spectrum * spectrum[reference].conj()
    delays, weights = _delays(cross, reference)
    whole = delays.round().astype(int)  # taken out before the window, which would not move
    aligning = weights * np.exp(2j * np.pi * np.outer(delays - whole, fft.fftfreq(size)))

    covariance, blocks, bands = np.zeros((channels, channels), complex), [], _half_bands(weights)
    strongest = [covariance.copy()] * 2  # one segment's, from each half of the recording
    for start, spectrum in _spectra(_pieces(read, span, shifts + whole), size):
        aligned = spectrum * aligning
        covariance += (own := aligned @ aligned.conj().T)
        half = int(start > span.start + len(span) // 2)
        strongest[half] = max(strongest[half], own, key=lambda matrix: matrix.trace().real)
        blocks.append(_block(start, aligned, reference, bands, weights))
    if not blocks:
        raise MmgampError("the channels' signals do not overlap; start all channels together")
    values = _independent_values(weights)
    signal, deviation = _without_noise(covariance, len(blocks) * values)
    # A jump looks like a second path, and a second path like jumps. Only a path is in each segment.
    if all(second_path_db(*_without_noise(own, values)) is not None for own in strongest):
        require_one_path(signal, deviation)
    # Any block's unexplained power bounds the noise; a change can only raise it.
    noise = np.quantile([block.noise for block in blocks], 0.25, axis=0)
    require_steady([block._replace(noise=noise) for block in blocks], reference)
    _require_shared_signal(covariance, len(blocks) * values, loudest.shape[1])
    calibration = calibration_from("rx", signal, deviation, expected, delays + _hardware_part(lags))
    warn_if_noisy(blocks)
    return calibration


def _pieces(read: Read, span: range, shifts: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """(start, samples) spread evenly over `span`, with channel n read shifts[n] samples later."""
    count = max(_PIECE_VALUES // len(shifts), 2 * _SEGMENTS[1])
    stride = -(-len(span) * len(shifts) // _ENOUGH_VALUES)
    spread, offsets = int(np.ptp(shifts)), shifts - shifts.min()
    for start in range(span.start, span.stop - spread, stride * count):
        samples = read(start, min(count + spread, span.stop - start))
        if not np.isfinite(samples).all():
            raise MmgampError("the recording holds NaN or infinite samples; check its format")
        if (length := samples.shape[1] - spread) > 0:
            rows = [row[at : at + length] for row, at in zip(samples, offsets, strict=True)]
            yield start, np.array(rows)


def _spectra(
    pieces: Iterator[tuple[int, np.ndarray]], size: int
) -> Iterator[tuple[int, np.ndarray]]:
    """(start, spectrum (channels, size)) of half-overlapping Hann segments, without DC."""
    for number, (start, piece) in enumerate(pieces):
        length = min(piece.shape[1], size)
        if number and length < size:
            continue  # a stub at the end has fewer independent values than the tests assume
        window = np.hanning(length + 2)[1:-1]
        for first in range(0, piece.shape[1] - length + 1, max(length // 2, 1)):
            segment = piece[:, first : first + length].astype(complex)
            if segment.any():
                dc = segment @ window / window.sum()
                yield start + first + length // 4, fft.fft((segment - dc[:, None]) * window, size)


def _independent_values(weights: np.ndarray) -> float:
    """In one weighted spectrum. The Hann window ties each frequency to its neighbour."""
    return float(np.sum(weights**2) ** 2 / (np.sum(weights**4) or 1) / 2)


def _delays(cross: np.ndarray, reference: int) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's delay in samples, and a weight per frequency that favours the signal."""
    frequencies, half = fft.fftfreq(cross.shape[1]), cross.shape[1] // _SMOOTHING // 2
    shared = np.delete(abs(cross), reference, axis=0).sum(axis=0)
    shared = np.convolve(np.pad(shared, half, "wrap"), np.ones(2 * half + 1), "valid")
    weights = shared / (shared.max() or 1)
    centre = np.sum(weights**2 * frequencies) / (np.sum(weights**2) or 1)
    if np.sum(weights**2 * (frequencies - centre) ** 2) <= _NARROW**2 * np.sum(weights**2):
        log.warning("a tone cannot show delays, so they are saved as 0; use a wide signal for them")
        return np.zeros(len(cross)), np.sqrt(weights)
    return np.array([_peak_delay(row * weights, frequencies) for row in cross]), np.sqrt(weights)


def _peak_delay(cross: np.ndarray, frequencies: np.ndarray) -> float:
    size = _OVERSAMPLING * len(cross)
    reach = min(_OVERSAMPLING * _LONGEST_CABLE, size // 4)
    lags = np.arange(-reach, reach + 1)
    correlation = abs(fft.ifft(fft.fftshift(cross), size))[lags]
    # A repeating signal matches as well a period away: of equal peaks, take the nearest.
    delay = lags[np.argmax(correlation * (1 - _NEARER * abs(lags)))] / _OVERSAMPLING
    for width in (1 / _OVERSAMPLING, 0.1 / _OVERSAMPLING):
        tried = delay + np.linspace(-width, width, 21)
        delay = tried[np.argmax(abs(np.exp(2j * np.pi * np.outer(tried, frequencies)) @ cross))]
    return float(delay)


def _half_bands(weights: np.ndarray) -> np.ndarray:
    """(2, frequencies): 1 in the lower half of the signal's band, and in the upper."""
    below = fft.ifftshift(np.cumsum(fft.fftshift(weights**4)))
    lower = below <= below.max() / 2
    return np.array([lower, ~lower], float)


def _block(
    start: int, aligned: np.ndarray, reference: int, bands: np.ndarray, weights: np.ndarray
) -> Block:
    """A sum of M independent products yₙ r* has the variance (Pₙ P_r − |cross|²) / M."""
    cross, powers = bands @ (aligned * aligned[reference].conj()).T, bands @ abs(aligned.T) ** 2
    unexplained = np.maximum(powers[:, [reference]] - abs(cross) ** 2 / (powers + 1e-300), 0)
    values = np.array([[max(_independent_values(band * weights), 1)] for band in bands])
    noise = np.delete(unexplained, reference, axis=1).min(axis=1)
    return Block(start, cross, powers * unexplained / values, powers[:, reference], noise)


def _hardware_part(lags: list[Lag]) -> np.ndarray:
    """The lags that cables and filters can explain. The others belong to this recording alone."""
    samples = np.array([lag.samples for lag in lags])
    usual = int(np.sum(abs(samples[:, None] - samples) <= IN_STEP, axis=1).argmax())
    samples -= samples[usual]
    for channel in np.flatnonzero(samples):
        lag, ambiguous = samples[channel], lags[channel].ambiguous or lags[usual].ambiguous
        side = "late" if lag > 0 else "early"
        found = f"channel {channel} is {abs(lag)} samples {side} against channel {usual}"
        repeats = (
            f"{found}, give or take whole repeats of the signal, which would turn its phase; start "
            "all channels together, or calibrate with a source that does not repeat, such as noise"
        )
        if abs(lag) <= _LONGEST_CABLE:
            if ambiguous:
                log.warning(repeats)
        elif ambiguous:
            raise MmgampError(repeats)
        else:
            log.warning("%s: they did not start together, so that lag is not saved", found)
            samples[channel] = 0
    return samples


def _require_shared_signal(covariance: np.ndarray, samples: float, searched: int) -> None:
    level = np.sqrt(covariance.diagonal().real) + 1e-150
    coherence = abs(covariance / np.outer(level, level)) ** 2
    np.fill_diagonal(coherence, 0)
    least = min(max(CHANCE / (samples or 1), LEAST_COHERENCE), _SURE_COHERENCE)
    if (alone := np.flatnonzero(coherence.max(axis=1) < least)).size:
        raise MmgampError(
            f"{name_channels(alone)} sharing no signal with the others, at any lag up to "
            f"{searched // 2} samples; start all channels together, check the cables, raise the "
            "source's level, and record while it is on"
        )


def _without_noise(covariance: np.ndarray, samples: float) -> tuple[np.ndarray, float]:
    """The covariance with the diagonal that its other entries imply, and their standard error.

    Each channel's noise lies on the diagonal alone. Two channels are taken to have equal noise.
    """
    signal = covariance.copy()
    for _ in range(_NOISE_ROUNDS if len(signal) > 2 else 1):
        values, vectors = np.linalg.eigh(signal)
        noise = values[0] if len(signal) == 2 else 0
        np.fill_diagonal(signal, (values[-1] - noise) * abs(vectors[:, -1]) ** 2)
    return signal, abs((covariance - signal).diagonal()).mean() / np.sqrt(samples)
