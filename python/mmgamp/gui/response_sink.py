"""The response_sink block."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..analysis.beam_map import delay_unit
from ..blocks.support.pdu import Fields
from ..errors import require_count, require_positive
from ..model.arrays import MAX_ELEMENTS
from .display import BLUE, DASHED, INK, ORANGE, RED, SOLID, Display, SteadyRange, pen, pg, power_db

_POINTS_PER_CELL = 8  # per tap or per 1 / bandwidth of delay: enough to draw a smooth curve
_EARLY_SHARE = 1 / 8  # of the delays that subcarriers resolve, shown before zero as on the beam map


class response_sink(Display):
    """Shows the frequency response of one antenna pair, and the power delay profile of all.

    rx, tx: the pair's antennas, counted from 0. The mean power over all pairs is drawn behind it.
    range_db: how far below their peaks the plots reach.
    """

    def __init__(
        self,
        rx: int = 0,
        tx: int = 0,
        range_db: float = 50.0,
        title: str = "",
        update_time: float = 0.1,
    ) -> None:
        self.rx = require_count("rx", rx, 0, MAX_ELEMENTS - 1)
        self.tx = require_count("tx", tx, 0, MAX_ELEMENTS - 1)
        range_db = require_positive("range_db", range_db)
        super().__init__("response_sink", title, update_time)
        self.band_plot = self.add_plot(0, 0, "Response (dB)")
        self.delay_plot = self.add_plot(0, 1, "Delay profile (dB)")
        self.canvas.setMinimumSize(560, 220)
        self.mean, self.profile = (plot.plot(pen=pen(ORANGE)) for plot in self._plots())
        self.pair = self.band_plot.plot(pen=pen(BLUE))
        self.true_pair, self.true_profile = (p.plot(pen=pen(INK, DASHED)) for p in self._plots())
        self.rings = pg.ScatterPlotItem(size=7, pen=pg.mkPen(RED), brush=None)
        self.delay_plot.addItem(self.rings, ignoreBounds=True)
        self._ranges = [SteadyRange(plot, range_db) for plot in self._plots()]
        for plot in self._plots():
            plot.setPreferredWidth(1000)  # the same for both, whatever their labels

    def draw(self, csi: Fields) -> None:
        require_count("rx", self.rx, 0, csi["rows"] - 1)
        require_count("tx", self.tx, 0, csi["cols"] - 1)
        truth = "true_H" in csi and csi.get("scale_known", True)
        self._draw_band(csi, truth)
        self._draw_delays(csi, truth)
        legend = [(SOLID, BLUE, f"rx {self.rx}, tx {self.tx}"), (SOLID, ORANGE, "mean of all")]
        legend += [(DASHED, INK, "true")] * truth + [("○", RED, "paths")] * bool(len(csi["paths"]))
        self.set_legend(legend)
        flat = csi["H"].ndim == 2 and "taps" not in csi
        hint = "; a flat link: give it taps or subcarriers to resolve delays" * flat
        self.say(f"frame {csi.get('frame', '?')}{hint}")

    def _plots(self) -> tuple[Any, Any]:
        return self.band_plot, self.delay_plot

    def _draw_band(self, csi: Fields, truth: bool) -> None:
        power = abs(_response(csi, "")) ** 2
        width, unit = _band_unit(csi.get("symbol_rate"))
        pair_db, mean_db = power_db(power[:, self.rx, self.tx]), power_db(power.mean(axis=(1, 2)))
        true = _response(csi, "true_")[:, self.rx, self.tx] if truth else np.empty(0)
        true_db = power_db(np.abs(true) ** 2)
        for curve, level in ((self.pair, pair_db), (self.mean, mean_db), (self.true_pair, true_db)):
            curve.setData(width * (np.arange(len(level)) - len(level) // 2) / len(level), level)
        self._ranges[0].follow(max(pair_db.max(), mean_db.max()))
        self.band_plot.setLabel("bottom", f"Frequency ({unit})")

    def _draw_delays(self, csi: Fields, truth: bool) -> None:
        delays, power = _delay_profile(csi, "")
        step, unit = delay_unit(delays[-1] + 1, csi.get("symbol_rate"))
        separate = csi["H"].ndim == 2  # taps have nothing between them
        dots = {"symbol": "o" if separate else None, "symbolSize": 5, "symbolPen": None}
        self.profile.setData(step * delays, power_db(power), symbolBrush=ORANGE, **dots)
        true_delays, true_power = _delay_profile(csi, "true_") if truth else (np.empty(0),) * 2
        self.true_profile.setData(step * true_delays, power_db(true_power))
        paths = csi["paths"]
        self.rings.setData(step * np.nan_to_num(paths["delay"]), power_db(abs(paths["gain"]) ** 2))
        self._ranges[1].follow(power_db(power.max()))
        self.delay_plot.setLabel("bottom", f"Delay ({unit})")


def _taps(csi: Fields, prefix: str) -> np.ndarray:
    return csi.get(f"{prefix}taps", csi[f"{prefix}H"][None])


def _response(csi: Fields, prefix: str) -> np.ndarray:
    """H(f), (frequencies, rx, tx), from the lower edge of the band upwards."""
    response = csi[f"{prefix}H"]
    if response.ndim == 2:
        taps = _taps(csi, prefix)
        response = np.fft.fft(taps, _POINTS_PER_CELL * len(taps), axis=0)
    return np.fft.fftshift(response, axes=0)


def _delay_profile(csi: Fields, prefix: str) -> tuple[np.ndarray, np.ndarray]:
    """Delays τ in symbols, and the mean over antenna pairs of |h(τ)|².

    For N subcarriers h(τ) = Σ w_k H_k exp(2πj kτ/N) / Σ w_k, so a lone path peaks at its power.
    The Hann window w keeps a path between two samples from leaking over the weak ones.
    """
    if csi[f"{prefix}H"].ndim == 2:
        power = np.mean(abs(_taps(csi, prefix)) ** 2, axis=(1, 2))
        return np.arange(len(power)), power
    band = _response(csi, prefix)
    size, points = len(band), _POINTS_PER_CELL * len(band)
    window = np.hanning(size + 2)[1:-1]
    # |h|² has twice the band of h, so it is averaged at two points a symbol and then interpolated.
    coarse = np.fft.fft(band.reshape(size, -1).conj().T * window / window.sum(), 2 * size)
    power = np.fft.irfft(np.fft.rfft(np.mean(abs(coarse) ** 2, axis=0)), points)
    early = int(size * _EARLY_SHARE) * _POINTS_PER_CELL
    delays = (np.arange(points) - early) / _POINTS_PER_CELL
    return delays, np.roll(power, early) * _POINTS_PER_CELL / 2


def _band_unit(symbol_rate: float | None) -> tuple[float, str]:
    """The band's width in a unit that suits it, and that unit."""
    if not symbol_rate:
        return 1.0, "cycles/symbol"
    scale, prefix = pg.siScale(symbol_rate / 2)
    return scale * symbol_rate, f"{prefix}Hz"
