"""What `analyse` returns: figures and curves by name, which print as a table."""

from __future__ import annotations

from typing import Any

import numpy as np

from .spectrum import Spectrum

# Ending of a name: that of its twin in physical units, the rate that converts it, and its power.
_TWINS = {
    "_symbols": ("_s", "symbol", -1),
    "_per_symbol": ("_hz", "symbol", 1),
    "_frames": ("_s", "frame", -1),
    "_per_frame": ("_hz", "frame", 1),
}
# Ending: unit. The first that fits is taken.
_UNITS = {
    "_symbols": "symbols",
    "_per_symbol": "cycles/symbol",
    "_frames": "frames",
    "_per_frame": "cycles/frame",
    "_bps_hz": "bit/s/Hz",
    "_m_s": "m/s",
    "_db": "dB",
    "_deg": "degrees",
}
_PREFIXES = {
    "_s": ((1e-9, "ns"), (1e-6, "µs"), (1e-3, "ms"), (1.0, "s")),
    "_hz": ((1.0, "Hz"), (1e3, "kHz"), (1e6, "MHz"), (1e9, "GHz")),
}
# Section: (name, label, the note that explains its absence). Without one the row is left out.
_ROWS: dict[str, list[tuple[str, str, str]]] = {
    "Measurement": [
        ("frames", "frames", ""),
        ("frame_period_frames", "frame period", ""),
        ("bandwidth_per_symbol", "band analysed", ""),
        ("carrier_frequency_hz", "carrier", ""),
        ("gain_db", "mean |H|²", ""),
        ("snr_db", "SNR", ""),
        ("noise_db", "estimator's noise, taken out", ""),
    ],
    "Delay": [
        ("rms_delay_spread_symbols", "RMS delay spread", "delay"),
        ("delay_resolution_symbols", "resolution (RMS)", ""),
        ("mean_delay_symbols", "mean excess delay", ""),
        ("coherence_bandwidth_per_symbol", "coherence bandwidth (0.5)", ""),
        ("coherence_bandwidth_above_per_symbol", "coherence bandwidth (0.5), more than", ""),
    ],
    "Time": [
        ("rms_doppler_spread_per_frame", "RMS Doppler spread", "doppler"),
        ("doppler_resolution_per_frame", "resolution (RMS)", ""),
        ("speed_m_s", "speed, if scattering is all round", ""),
        ("coherence_time_frames", "coherence time (0.5)", ""),
        ("coherence_time_above_frames", "coherence time (0.5), more than", ""),
        ("k_factor_db", "Rician K", "k_factor"),
    ],
    **{
        title: [
            (f"strongest_{name}_deg", f"strongest {name}", ""),
            (f"{name}_spread_deg", "azimuth spread", name),
            (f"{name}_elevation_spread_deg", "elevation spread", ""),
            (f"{end}_correlation", "correlation of neighbours", f"{end}_correlation"),
        ]
        for title, name, end in (("Receiver", "arrival", "rx"), ("Transmitter", "departure", "tx"))
    },
    "MIMO": [
        ("rank", "rank above the noise", ""),
        ("effective_rank", "effective rank", ""),
        ("capacity_bps_hz", "capacity, equal powers", "capacity"),
        ("outage_capacity_bps_hz", "  exceeded in 90% of frames", ""),
        ("water_filling_capacity_bps_hz", "capacity, water-filling", ""),
        ("capacity_snr_db", "  at an SNR of", ""),
    ],
}
_FIGURES = ("k_factor", *(name for rows in _ROWS.values() for name, _, _ in rows))
_CURVES = (
    *("delays_symbols", "delay_profile", "delay_profile_measured", "delay_profile_floor"),
    *("dopplers_per_frame", "doppler_spectrum", "doppler_spectrum_measured"),
    *("doppler_spectrum_floor", "map_delays_symbols", "delay_doppler_map"),
    *("frequencies_per_symbol", "frequency_response", "last_response"),
    *("frame_numbers", "times_s", "frame_gains", "mode_gains"),
    *("arrival_azimuths_deg", "arrival_spectrum", "departure_azimuths_deg", "departure_spectrum"),
    *("rx_correlation_matrix", "tx_correlation_matrix"),
)


class Analysis(dict[str, Any]):
    """Numbers and arrays by name, None where not measured; `notes` holds reasons and cautions.

    A name ends in its unit. Each in symbols or frames has a twin in seconds or Hz, which is None
    if the rate is unknown. Curves are linear powers.
    """

    def __init__(self) -> None:
        super().__init__(dict.fromkeys([*_FIGURES, *_CURVES]), notes={})

    @property
    def notes(self) -> dict[str, str]:
        return self["notes"]

    def add_spectrum(self, name: str, axis: str, spectrum: Spectrum, origin: float) -> None:
        self[axis], self[name] = spectrum.axis - origin, spectrum.power
        self[f"{name}_measured"], self[f"{name}_floor"] = spectrum.measured, spectrum.floor

    def add_units(self, symbol_rate: float | None, frame_period: float | None) -> None:
        rates = {"symbol": symbol_rate, "frame": frame_period and 1 / frame_period}
        self["frame_period_frames"] = frame_period and 1.0
        for name, value in list(self.items()):
            if twin := _twin(name):
                rate, power = rates[twin[1]], twin[2]
                self[twin[0]] = None if value is None or not rate else value * rate**power

    def figures(self) -> dict[str, Any]:
        """The numbers and notes without the curves, as JSON takes them."""
        names = [twin for name in _FIGURES for twin in (name, *(_twin(name) or ())[:1])]
        figures = {name: self[name] for name in names if name != "frame_period_frames"}
        plain = {name: v.item() if isinstance(v, np.generic) else v for name, v in figures.items()}
        return plain | {"notes": dict(self.notes)}

    def in_units(self, name: str) -> tuple[Any, str]:
        """A value, in physical units if they are known, with a prefix that suits its size."""
        if (twin := _twin(name)) and self[twin[0]] is not None:
            name = twin[0]
        value = self[name]
        for ending, unit in _UNITS.items():
            if name.endswith(ending):
                return value, unit
        for ending, prefixes in _PREFIXES.items():
            if name.endswith(ending):
                largest = np.max(np.abs(value))
                scale, unit = next((p for p in prefixes if largest < 2e3 * p[0]), prefixes[-1])
                return value / scale, unit
        return value, ""

    def __str__(self) -> str:
        lines, unused = [], dict(self.notes)
        for title, rows in _ROWS.items():
            lines.append(title)
            for name, label, note in rows:
                if self[name] is not None:
                    lines.append(f"  {label:<34}{self._written(name)}".rstrip())
                elif note in unused:
                    lines.append(f"  {label:<34}{'-':>8} {unused.pop(note)}")
        return "\n".join(lines + [f"note: {text}" for text in unused.values()])

    def _written(self, name: str) -> str:
        value, unit = self.in_units(name)
        if isinstance(value, int):
            return f"{value:8,}"
        if unit in ("dB", "degrees"):
            return f"{value:8.1f} {unit}"
        return f"{float(f'{value:.3g}'):8g} {unit}"


def _twin(name: str) -> tuple[str, str, int] | None:
    for ending, (other, rate, power) in _TWINS.items():
        if name.endswith(ending):
            return name.removesuffix(ending) + other, rate, power
    return None
