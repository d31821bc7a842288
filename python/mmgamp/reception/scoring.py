"""An estimate's error, less what a receiver with its own clock and carrier cannot know."""

import numpy as np

from ..errors import MmgampError
from ..estimators.measurement.bands import spanned_subcarriers
from ..model.link import Link
from ..model.pulse import delay_response


def synchronised_nmse(link: Link, estimate: np.ndarray, truth: np.ndarray) -> float:
    """The NMSE after the best common complex gain and, on a wideband link, the best common delay.

    Both channels are (rx, tx) on a flat link, taps (taps, rx, tx) with `link.taps`, and
    (subcarriers, rx, tx) with OFDM, of which the guard bands do not count, as in `nmse`.
    """
    if estimate.shape != truth.shape:
        raise MmgampError(
            f"the true channel has shape {truth.shape} and the estimate {estimate.shape}; give "
            "the truth of this recording"
        )
    ours, theirs = (
        np.reshape(H, (-1, truth.shape[-2] * truth.shape[-1])) for H in (estimate, truth)
    )
    if link.pilot_subcarriers is not None:
        spanned = np.zeros((len(ours), 1))
        spanned[spanned_subcarriers(len(ours), np.array(link.pilot_subcarriers))] = 1
        ours, theirs = ours * spanned, theirs * spanned
    if not link.subcarriers and len(ours) > 1:
        ours, theirs = (np.fft.fft(taps, 4 * len(taps) + 32, axis=0) for taps in (ours, theirs))
    overlap = np.sum(ours.astype(complex) * theirs.conj(), axis=1)
    power = np.sum(abs(theirs.astype(complex)) ** 2, axis=1)
    frequencies = np.fft.fftfreq(len(overlap), 1.0)
    delay = float(np.argmax(abs(np.fft.ifft(np.fft.fftshift(overlap), 4 * len(overlap))))) / 4
    delay -= len(overlap) * (delay > len(overlap) / 2)
    for width in (0.5, 0.05, 0.005, 0.0005):
        delays = delay + np.linspace(-width, width, 21)
        responses = delay_response(link, frequencies, delays)
        fits = abs(responses.conj() @ overlap) ** 2 / (abs(responses) ** 2 @ power + 1e-300)
        delay = delays[np.argmax(fits)]
    return float(max(1 - fits.max() / (np.sum(abs(ours.astype(complex)) ** 2) + 1e-300), 1e-15))
