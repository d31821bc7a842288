"""`analyse`: a channel's statistics from its estimates."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import MmgampError, option, require_positive
from ..files.atomic import PathLike
from ..files.link_file import load_link
from ..files.results import link_of, load_results
from ..files.truth_file import is_truth, load_truth
from ..model.arrays import Array
from ..model.lengths import SPEED_OF_LIGHT
from ..model.link import Link
from . import envelope, spatial
from .delay import delay_profile, overflows
from .doppler import FEWEST_FRAMES, Doppler, Segments
from .series import Series, series_of
from .spectrum import Spectrum
from .table import Analysis

_POOR_NMSE = 0.1  # above it an estimator's bias matters, and only its noise can be taken out
_INCOHERENT = 0.75  # of the power in a flat Doppler floor; Clarke's spectrum never has over 0.64
_NOTABLE_PEDESTAL = 1e-3  # of the power; it would add 0.009 cycles per frame to the spread
_OUTAGE = 0.1  # the share of frames below the outage capacity


def analyse(
    results: PathLike | Mapping[str, Any],
    *,
    link: Link | PathLike | None = None,
    frames: slice = slice(None),
    sample_rate: float | None = None,
    frequency: float | None = None,
    bandwidth: float | None = None,
    rx_array: str | Array | None = None,
    tx_array: str | Array | None = None,
    snr_db: float | None = None,
    remove_phase: bool = False,
) -> Analysis:
    """Delay, Doppler, fading, angle and capacity statistics, with the estimator's noise taken out.

    results: a result file, the truth of a simulation, or a dictionary as `load_results` gives.
    link, sample_rate, frequency, rx_array, tx_array: where the results do not say, or say wrong.
    frames: which of them to use.
    bandwidth: in Hz around the carrier, if the pilots fill less than the symbol rate.
    snr_db: for the capacity; by default the measured one.
    remove_phase: turn each frame to match the one before, for radios whose phase wanders. The
        Doppler shifts are then those of the paths against each other.

    Returns a dictionary that prints as a table. What cannot be measured is None, and `notes` says
    why.
    """
    content = _loaded(results)
    link = load_link(link) if isinstance(link, str | os.PathLike) else link or link_of(content)
    rate = _setting("sample_rate", sample_rate, content, link and link.sample_rate)
    carrier = _setting("carrier_frequency", frequency, content, link and link.frequency)
    sps = _setting("sps", None, content, link and link.sps)
    symbol_rate = rate / sps if rate and sps else None
    if bandwidth is not None and not symbol_rate:
        raise MmgampError(f"{option('bandwidth')} is in Hz, so it needs {option('sample_rate')}")
    if not isinstance(frames, slice):
        raise MmgampError(f"{option('frames')} is {frames!r}: give a range such as slice(0, 100)")
    share = (
        None if bandwidth is None else require_positive("bandwidth", bandwidth) / (symbol_rate or 1)
    )
    found = Analysis()
    series = series_of(content, link, frames, share, found.notes)
    series = series.without_common_phase() if remove_phase else series
    # The Doppler spectrum comes first, because its floor measures the noise for all the rest.
    segments = Segments.of(series.times)
    doppler = Doppler(series, segments) if segments else None
    series = replace(series, noise=doppler.noise) if doppler else series
    _add_quality(found, series, content)
    _add_doppler(found, doppler, content.get("format_version") == 1 and not remove_phase)
    _add_delay(found, series, doppler)
    _add_fading(found, series)
    for end, given, size in zip(
        ("rx", "tx"), (rx_array, tx_array), series.H.shape[2:], strict=True
    ):
        spec = (
            given or str(content.get(f"{end}_array", "")) or getattr(link, f"{end}_array", "none")
        )
        _add_angles(found, series, end, Array.parse(spec, size, frequency))
    _add_capacity(found, series, found["snr_db"] if snr_db is None else snr_db)
    timed = rate and "start" in content
    found.add_units(symbol_rate, segments.period / rate if segments and rate and timed else None)
    found["carrier_frequency_hz"] = carrier
    if timed and rate:
        found["times_s"] = (series.times - series.times[0]) / rate
    if carrier and found["rms_doppler_spread_hz"] is not None:
        # Scatterers all around a moving antenna give a spread of speed / (λ √2).
        found["speed_m_s"] = (
            math.sqrt(2) * found["rms_doppler_spread_hz"] * SPEED_OF_LIGHT / carrier
        )
    if not symbol_rate and (series.band or not rate):
        needed = option("link") if rate else option("sample_rate")
        found.notes["units"] = f"the results do not give the symbol rate: {needed} brings ns and Hz"
    return found


def _loaded(results: PathLike | Mapping[str, Any]) -> Mapping[str, Any]:
    if isinstance(results, Mapping):
        return results
    if not isinstance(results, str | os.PathLike):
        raise MmgampError('give a result file, or a dictionary such as {"H": matrices}')
    if is_truth(results):
        return {
            name: value for name, value in vars(load_truth(results)).items() if value is not None
        }
    return load_results(results)


def _setting(name: str, given: Any, content: Mapping[str, Any], of_link: Any) -> float | None:
    if given is not None:
        return require_positive(name, given)
    stored = float(content.get(name, math.nan))
    return stored if stored > 0 else of_link


def _decibels(ratio: float) -> float | None:
    return 10 * math.log10(ratio) if 0 < ratio < math.inf else None


def _add_quality(found: Analysis, series: Series, content: Mapping[str, Any]) -> None:
    def column(name: str, missing: float) -> np.ndarray:
        values = np.asarray(content.get(name, missing))
        return values[series.rows] if values.ndim else values[None]

    snr = column("snr", np.nan)
    if not np.isfinite(snr).any():
        snr = series.power / np.maximum(column("noise_var", np.nan), np.finfo(np.float32).tiny)
    levels = np.mean(abs(series.H) ** 2, axis=(1, 2, 3), dtype=float)
    found.update(
        frames=len(series.H),
        snr_db=_decibels(snr[np.isfinite(snr)].mean()) if np.isfinite(snr).any() else None,
        gain_db=_decibels(series.power),
        noise_db=_decibels(series.noise / series.power),
        frame_numbers=series.rows,
        frame_gains=np.maximum(levels - series.noise, 0),
    )
    if np.median(column("nmse", 0)) > _POOR_NMSE:
        found.notes["quality"] = "the estimates' error is above -10 dB, which biases every figure"
    if not column("scale_known", True).all():
        found.notes["scale"] = "1-bit converters hide each frame's level: gain and K are not valid"


def _add_doppler(found: Analysis, doppler: Doppler | None, own_phases: bool) -> None:
    if doppler is None:
        found.notes["doppler"] = f"needs {FEWEST_FRAMES} evenly spaced frames"
        return
    spectrum = doppler.spectrum
    if not spectrum.power.any():
        found.notes["doppler"] = "nothing stands above the noise"
        return
    found.add_spectrum("doppler_spectrum", "dopplers_per_frame", spectrum, spectrum.mean)
    if doppler.pedestal > _INCOHERENT:
        found.notes["doppler"] = (
            f"the frames are unrelated: send them faster, or try {option('remove_phase', True)}"
        )
        return
    _add_moments(found, spectrum, "doppler", "per_frame", "coherence_time", "frames")
    if own_phases:
        found.notes["phase"] = "these results have no continuous phase: estimate again for Doppler"
    elif doppler.pedestal > _NOTABLE_PEDESTAL:
        found.notes["pedestal"] = (
            f"{doppler.pedestal:.1%} of the power is spread evenly over Doppler: phase noise, or "
            "motion too fast for the frame rate"
        )


def _add_delay(found: Analysis, series: Series, doppler: Doppler | None) -> None:
    if series.band is None:
        found.notes["delay"] = "needs a link with taps or subcarriers"
        return
    response = np.mean(abs(series.H) ** 2, axis=(0, 2, 3), dtype=float)
    found["frequencies_per_symbol"] = series.band.frequencies
    found["frequency_response"] = np.maximum(response - series.noise, 0)
    found["last_response"] = abs(series.H[-1, :, 0, 0]) ** 2
    found["bandwidth_per_symbol"] = series.band.width
    profile = delay_profile(series, series.band)
    if not profile.power.any():
        found.notes["delay"] = "nothing stands above the noise"
        return
    if overflows(profile, series.band):
        found.notes["window"] = (
            "echoes reach the last tap, and later ones are missed: use more taps"
        )
    origin = min(profile.first_peak, profile.mean)
    found.add_spectrum("delay_profile", "delays_symbols", profile, origin)
    found["mean_delay_symbols"] = profile.mean - origin
    _add_moments(found, profile, "delay", "symbols", "coherence_bandwidth", "per_symbol")
    if doppler and found["doppler_spectrum"] is not None:
        delays, found["delay_doppler_map"] = doppler.scattering(series.band, profile)
        found["map_delays_symbols"] = delays - origin


def _add_moments(
    found: Analysis, spectrum: Spectrum, name: str, unit: str, coherence: str, inverse: str
) -> None:
    found[f"rms_{name}_spread_{unit}"] = spectrum.spread
    found[f"{name}_resolution_{unit}"] = spectrum.resolution
    if math.isfinite(lag := spectrum.coherence):
        found[f"{coherence}_{inverse}"] = lag
    else:
        found[f"{coherence}_above_{inverse}"] = spectrum.longest_lag


def _add_fading(found: Analysis, series: Series) -> None:
    if len(series.H) * (series.band.taps if series.band else 1) < envelope.FEWEST_SAMPLES:
        found.notes["k_factor"] = f"needs {envelope.FEWEST_SAMPLES} frames"
    elif (k := envelope.k_factor(series)) == math.inf:
        found.notes["k_factor"] = "nothing fades above the noise"
    else:
        found.update(k_factor=k, k_factor_db=_decibels(k))
        if not k:
            found.notes["k_factor"] = "no steady part, as in Rayleigh fading"


def _add_angles(found: Analysis, series: Series, end: str, array: Array) -> None:
    name = "arrival" if end == "rx" else "departure"
    if array.size == 1:
        found.notes[name] = found.notes[f"{end}_correlation"] = "one antenna"
        return
    R, noise = spatial.covariance(series, end)
    found[f"{end}_correlation_matrix"] = matrix = spatial.correlation(R)
    neighbours = abs(matrix[array.neighbours() & np.isfinite(matrix)])
    found[f"{end}_correlation"] = float(neighbours.mean()) if neighbours.size else None
    if not array.has_geometry:
        found.notes[name] = f"needs {option(end + '_array')}"
        return
    azimuths, powers = spatial.beam_powers(R, array)
    if len(azimuths) > 1:
        found[f"{name}_azimuths_deg"], found[f"{name}_spectrum"] = azimuths, powers
        found[f"strongest_{name}_deg"] = float(azimuths[powers.argmax()])
    if reason := spatial.why_no_spread(array):
        found.notes[name] = reason
    else:
        spreads = spatial.angular_spreads(R, noise, array)
        found[f"{name}_spread_deg"], found[f"{name}_elevation_spread_deg"] = spreads


def _add_capacity(found: Analysis, series: Series, snr_db: float | None) -> None:
    gains, hidden = spatial.mode_gains(series)
    gains, hidden = gains / series.power, hidden / series.power
    found["mode_gains"] = gains.mean(axis=(0, 1))
    found["rank"] = int(np.quantile(np.count_nonzero(gains, axis=-1), 0.5, method="lower"))
    if (lit := gains[gains[..., 0] > 0]).size:
        shares = lit / lit.sum(axis=1, keepdims=True)
        entropy = -np.sum(shares * np.log(np.where(shares > 0, shares, 1)), axis=1)
        found["effective_rank"] = float(np.exp(entropy).mean())
    if snr_db is None:
        found.notes["capacity"] = f"needs {option('snr_db')}"
        return
    if not -200 <= snr_db <= 400:
        raise MmgampError(f"{option('snr_db')} is {snr_db}: give a number of dB from -200 to 400")
    gains = np.where(gains > 0, gains, hidden)
    equal, filled = spatial.capacities(gains, series.H.shape[3], 10 ** (snr_db / 10))
    found.update(
        capacity_snr_db=float(snr_db),
        capacity_bps_hz=float(equal.mean()),
        outage_capacity_bps_hz=float(np.quantile(equal, _OUTAGE)),
        water_filling_capacity_bps_hz=float(filled.mean()),
    )
