"""What an estimator returns."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

_COORDINATES = (
    *("rx_azimuth", "rx_elevation", "tx_azimuth", "tx_elevation", "delay"),
    *("departure_azimuth", "departure_elevation", "rx_range", "tx_range", "doppler"),
)
PATH_DTYPE = np.dtype(
    [("gain", np.complex128), ("gain_std", np.float64)]
    + [(name + suffix, np.float64) for name in _COORDINATES for suffix in ("", "_std")]
    + [("identity", np.int64)]
)
ANGLE_DEVIATIONS = {
    end: [f"{view}_{angle}_std" for view in views for angle in ("azimuth", "elevation")]
    for end, views in (("rx", ["rx"]), ("tx", ["tx", "departure"]))
}
_BLANK_PATH = np.array((0, 0, *[np.nan] * (2 * len(_COORDINATES)), -1), PATH_DTYPE)


def blank_paths(count: int) -> np.ndarray:
    """Rows of PATH_DTYPE with nothing measured: no gain, NaN coordinates and the identity -1."""
    return _BLANK_PATH.repeat(count)


def no_paths() -> np.ndarray:
    return blank_paths(0)


@dataclass(frozen=True, eq=False)
class Estimate:
    """One frame's channel.

    H: (rx, tx); with OFDM pilots (subcarriers, rx, tx) in FFT order.
    noise_var: variance of one complex sample of Y.
    nmse: the estimator's own prediction of ‖Ĥ - H‖² / ‖H‖², a linear ratio. With OFDM pilots
        it covers the subcarriers from the lowest pilot to the highest.
    iterations: of message passing, plus rounds of the path search; 0 for a closed form.
    converged: False if message passing was still moving when it stopped, or was given up for LMMSE.
    taps: (taps, rx, tx) if taps were asked for; H is then their sum, the response at the carrier.
    paths: rows of PATH_DTYPE, strongest first. Only "auto" finds paths. Angles are in degrees,
        delays in symbols and ranges in wavelengths, each with its standard deviation, and NaN where
        it was not measured. `departure_*` is the direction in which the wave leaves; `tx_*` is its
        mirror image, for H = Σ gain·a(rx) a(tx)ᴴ. `doppler` and `identity` (-1) need a Tracker.
    scale_known: False where a 1-bit converter hides the level, so H holds up to a positive factor.
    impairments: what the radios and the band were measured to add, by name; a number, or one for
        each channel. A name is absent where that impairment was not seen.
    """

    H: np.ndarray
    noise_var: float
    nmse: float
    iterations: int
    converged: bool
    method: str
    taps: np.ndarray | None = None
    paths: np.ndarray = field(default_factory=no_paths)
    scale_known: bool = True
    impairments: dict[str, float | np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Solution:
    """A method's answer, for pilots and samples scaled to unit power.

    outputs: (1, taps or subcarriers, rx, tx) at the antennas. error: their predicted squared error,
    over the band that the pilots span.
    dof: degrees of freedom of the fit, the trace of d(fitted samples) / d(samples).
    fitted: the noiseless Z that the outputs give, where the method has it.
    power: the channel's expected energy, if it is not ‖outputs‖² + error as for a posterior mean.
    angle_widening: degrees by which the strongest path's arrival and departure were widened.
    """

    outputs: np.ndarray
    noise_var: float
    error: float
    dof: float
    iterations: int = 0
    converged: bool = True
    fitted: np.ndarray | None = None
    power: float | None = None
    paths: np.ndarray = field(default_factory=no_paths)
    impairments: dict[str, float | np.ndarray] = field(default_factory=dict)
    angle_widening: tuple[float, ...] = (0.0, 0.0)

    @property
    def nmse(self) -> float:
        return self.nmse_over(slice(None))

    def nmse_over(self, span: slice | np.ndarray) -> float:
        scored = self.outputs[span]
        return float(self.error / (self.power or np.vdot(scored, scored).real + self.error))

    def scaled(self, gain: float) -> Solution:
        """The answer for a channel and noise `gain` times as large in amplitude."""
        paths = self.paths.copy()
        paths["gain"] *= gain
        paths["gain_std"] *= gain
        return replace(
            self,
            outputs=self.outputs * gain,
            noise_var=self.noise_var * gain**2,
            error=self.error * gain**2,
            fitted=None if self.fitted is None else self.fitted * gain,
            power=self.power and self.power * gain**2,
            paths=paths,
        )
