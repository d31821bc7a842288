"""The estimator that users hold: it checks and scales the input, and runs one method."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..dsp.threads import single_threaded_blas
from ..errors import MmgampError, require_choice
from ..model.arrays import Array
from ..model.quantiser import Quantiser
from .auto import AutoMethod
from .checks import checked_matrix, checked_noise, checked_quantiser, require_on_levels
from .gamp.method import BeamMethod
from .gamp.priors import LaplacePrior, MixturePrior
from .linear import least_squares, lmmse, noise_is_identifiable, unseen_noise_error
from .measurement.bands import OfdmBand, make_band
from .measurement.model import NOISE_FLOOR, MeasurementModel, Observation
from .measurement.operators import energy
from .measurement.quantised import solve_quantised
from .precompile import compile_kernels
from .result import Estimate, Solution

MAX_UNKNOWNS = 1 << 22

_METHODS: dict[str, Callable[[MeasurementModel], Callable[[Observation], Solution]]] = {
    "auto": AutoMethod,
    "laplace": partial(BeamMethod, prior=LaplacePrior, damping=1.0),
    "gm": partial(BeamMethod, prior=MixturePrior, damping=0.9),
    "lmmse": lambda measurement: partial(lmmse, measurement),
    "ls": lambda measurement: partial(least_squares, measurement),
}
METHODS = tuple(_METHODS)


def _unit_columns(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """`matrix` scaled to a mean column norm of 1, and the norm it had."""
    norm = np.sqrt(energy(matrix) * matrix.shape[-2] / matrix.size)
    return matrix * (1 / norm), norm


class Estimator:
    """Estimates H from Y = W^H H S + N, frame after frame, for one set of pilots.

    Work that depends only on the pilots is done once. `rx` is the number of receive antennas,
    and the other arguments are those of `estimate`. With `track`, "auto" starts each frame from
    the paths of the last. One object serves one thread at a time.
    """

    def __init__(
        self,
        S: ArrayLike,
        rx: int,
        method: str = "auto",
        *,
        rx_array: str | Array = "ula",
        tx_array: str | Array = "ula",
        combiner: ArrayLike | None = None,
        adc_bits: int | None = None,
        adc_step: float | None = None,
        taps: int | None = None,
        subcarriers: int | None = None,
        pilot_subcarriers: ArrayLike | None = None,
        track: bool = False,
    ) -> None:
        self.method, self._track = require_choice("method", method, METHODS), bool(track)
        pilots, self._gain = _unit_columns(checked_matrix("S", S))
        band = make_band(pilots, taps, subcarriers, pilot_subcarriers)
        ends = Array.parse(rx_array, rx), Array.parse(tx_array, pilots.shape[-2])
        self._quantiser = checked_quantiser(adc_bits, adc_step)
        if self._quantiser is not None and isinstance(band, OfdmBand):
            raise MmgampError(
                "adc_bits together with OFDM pilots is not supported: the converter acts on time "
                "samples, so pass those with taps, or leave adc_bits out"
            )
        if ends[0].size * ends[1].size * band.layers * band.comb > MAX_UNKNOWNS:
            raise MmgampError("the channel has over 2^22 entries: use fewer taps or subcarriers")
        W = None
        if combiner is not None:
            W, norm = _unit_columns(checked_matrix("combiner", combiner))
            self._gain *= norm
            if W.ndim != 2 or len(W) != ends[0].size:
                raise MmgampError(f"combiner has shape {W.shape}: give ({rx} antennas, beams)")
        self._shape = band.sample_shape(ends[0].size if W is None else W.shape[1])
        with single_threaded_blas():
            self._measurement = MeasurementModel(band, *ends, W)
        self._method = _METHODS[method](self._measurement)
        self._warned = False

    def warm_up(self) -> None:
        """Compile the inner loops and prepare the pilots now, so that the first frame is quick."""
        if self.method not in ("lmmse", "ls"):
            compile_kernels()
        samples = self._measurement.band.samples(np.ones(self._shape, complex))
        with single_threaded_blas():
            self._method(self._measurement.observe(samples, 1.0))
        self.reset()

    def reset(self) -> None:
        """Forget the tracked paths."""
        if isinstance(self._method, AutoMethod):
            self._method.paths.reset()

    def __call__(self, Y: ArrayLike, noise_var: float | None = None) -> Estimate:
        """Estimate one frame. `noise_var` is the variance of one sample, learned if not given."""
        samples, noise_var = self._checked_samples(Y), checked_noise(noise_var)
        power = energy(samples) / samples.size
        quantiser = self._quantiser
        if quantiser is not None:
            require_on_levels(samples, quantiser)
            quantiser = Quantiser(quantiser.bits, quantiser.step / np.sqrt(power))
        noise = None if noise_var is None else min(max(noise_var / power, NOISE_FLOOR), 1e6)
        if not self._track:
            self.reset()
        with single_threaded_blas(), np.errstate(all="ignore"):
            solution = self._solve(samples * power**-0.5, noise, quantiser)
        nmse = solution.nmse
        if not np.isfinite(nmse):
            raise MmgampError(
                f"method {self.method} found no finite estimate: check the samples, or try lmmse"
            )
        scaled = solution.scaled(np.sqrt(power) / self._gain)
        H, taps = self._measurement.band.channel(scaled.outputs)
        return Estimate(
            np.ascontiguousarray(H),
            float(solution.noise_var * power) if noise_var is None else noise_var,
            nmse,
            solution.iterations,
            solution.converged,
            self.method,
            taps,
            scaled.paths,
            scale_known=quantiser is None or quantiser.bits > 1 or bool(noise_var),
        )

    def _checked_samples(self, Y: ArrayLike) -> np.ndarray:
        Y = checked_matrix("Y", Y)
        if Y.shape != self._shape:
            raise MmgampError(
                f"Y has shape {Y.shape} but these pilots give {self._shape}: pass a row for each "
                "receive antenna or beam, and a column for each pilot"
            )
        return checked_matrix("Y, after the taps have filled,", self._measurement.band.samples(Y))

    def _solve(
        self, samples: np.ndarray, noise: float | None, quantiser: Quantiser | None
    ) -> Solution:
        if quantiser is not None:
            return solve_quantised(self._method, self._measurement, samples, noise, quantiser)
        if isinstance(self._method, BeamMethod):
            solution = self._method.as_in_paper(samples, noise)
            if solution is not None:
                return solution
        observation = self._measurement.observe(samples, noise)
        if not self._warned and not noise_is_identifiable(self._measurement, observation):
            self._warned = True
            logging.getLogger(__name__).warning(
                "these pilots cannot tell noise from diffuse scattering, so noise_var and nmse "
                "are guesses: give noise_var, or send more pilots than there are transmit antennas"
            )
        solution = self._method(observation)
        hidden = unseen_noise_error(self._measurement, observation, solution)
        return replace(solution, error=hidden) if hidden > solution.error else solution


def estimate(
    Y: ArrayLike,
    S: ArrayLike,
    method: str = "auto",
    noise_var: float | None = None,
    rx_array: str | Array = "ula",
    tx_array: str | Array = "ula",
    combiner: ArrayLike | None = None,
    adc_bits: int | None = None,
    adc_step: float | None = None,
    *,
    taps: int | None = None,
    subcarriers: int | None = None,
    pilot_subcarriers: ArrayLike | None = None,
) -> Estimate:
    """Estimate H (rx, tx) from Y = H S + N.

    Y: (rx, K) samples at the antennas. S: (tx, K) pilots as they leave the antennas.
    method: "auto", "laplace" (the paper's), "gm", "lmmse" or "ls".
    noise_var: variance of one complex sample of N; learned when not given.
    rx_array, tx_array: "ula", "ula:0.4", "upa:8x8", "none", or an Array.
    combiner: W (rx, beams); then Y = W^H H S + N has a row per beam.
    adc_bits, adc_step: Y has passed a uniform mid-rise quantiser on I and Q.
    taps: L, for Y[:, k] = Σ_l taps[l] S[:, k - l]; the first L - 1 columns of Y are ignored.
    subcarriers: the FFT size, for Y[f] = H[f] S[f] on the FFT indices `pilot_subcarriers` (all by
        default). Y is then (pilot subcarriers, rx, K), and S (pilot subcarriers, tx, K) or (tx, K).
    """
    Y = checked_matrix("Y", Y)
    estimator = Estimator(
        S,
        Y.shape[-2] if combiner is None else len(checked_matrix("combiner", combiner)),
        method,
        rx_array=rx_array,
        tx_array=tx_array,
        combiner=combiner,
        adc_bits=adc_bits,
        adc_step=adc_step,
        taps=taps,
        subcarriers=subcarriers,
        pilot_subcarriers=pilot_subcarriers,
    )
    return estimator(Y, noise_var)
