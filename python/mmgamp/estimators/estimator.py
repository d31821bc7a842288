"""The estimator that users hold: it checks the input, and runs one method on it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..dsp.threads import single_threaded_blas
from ..errors import MmgampError, require_choice
from ..model.arrays import Array
from .advice import Advice
from .auto import AutoMethod
from .checks import (
    checked_frames,
    checked_matrix,
    checked_noise,
    checked_quantiser,
    checked_shape,
    one_per_frame,
    require_on_levels,
)
from .measurement.bands import OfdmBand, make_band
from .measurement.model import MeasurementModel
from .measurement.operators import energy
from .methods import MAKERS
from .noise.shape import NoiseShape
from .precompile import compile_kernels
from .result import Estimate, Solution
from .robust import solve_robustly
from .solver import Solver

MAX_UNKNOWNS = 1 << 22  # 64 MB for one copy of H, of which a method holds about ten
METHODS = tuple(MAKERS)
_WARNED: set[str] = set()  # by `estimate`, which is often called in a loop
_BATCH_SAMPLES = 1 << 15  # solved at once: 0.5 MB an array, which stays in the cache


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
        self._band, self._rows = band, ends[0].size if W is None else W.shape[1]
        with single_threaded_blas():
            self._solver = Solver(MeasurementModel(band, *ends, W), method)
        if isinstance(self._solver.method, AutoMethod):
            self._solver.method.paths.warm_start = bool(track) or self._quantiser is not None
        self._solve = solve_robustly if method == "auto" else Solver.many
        self._advice = Advice()

    def warm_up(self) -> None:
        """Compile the inner loops and prepare the pilots now, so that the first frame is quick."""
        if self.method not in ("lmmse", "ls"):
            compile_kernels()
        samples = self._band.samples(np.ones(self._band.sample_shape(self._rows), complex))
        with single_threaded_blas(), np.errstate(all="ignore"):
            self._solver(samples, 1.0)
        self.reset()

    def reset(self) -> None:
        """Forget the tracked paths."""
        if isinstance(self._solver.method, AutoMethod):
            self._solver.method.paths.reset()

    def __call__(
        self,
        Y: ArrayLike,
        noise_var: float | None = None,
        *,
        noise_cov: ArrayLike | None = None,
        pilot_noise: ArrayLike | None = None,
    ) -> Estimate:
        """Estimate one frame. The arguments are those of `estimate`."""
        return self.many([Y], [noise_var], noise_covs=[noise_cov], pilot_noises=[pilot_noise])[0]

    def many(
        self,
        Ys: Sequence[ArrayLike] | np.ndarray,
        noise_vars: Sequence[float | None] | np.ndarray | float | None = None,
        *,
        noise_covs: Sequence[ArrayLike | None] | np.ndarray | None = None,
        pilot_noises: Sequence[ArrayLike | None] | np.ndarray | None = None,
    ) -> list[Estimate]:
        """What a call gives for each of several frames; on a few antennas, many times faster.

        Each argument has one entry per frame, which may be None where a call allows it.
        """
        if not (count := len(Ys)):
            return []
        samples = checked_frames(Ys, self._band, self._rows)
        noises = [checked_noise(v) for v in one_per_frame("noise_vars", noise_vars, count)]
        covariances = one_per_frame("noise_covs", noise_covs, count)
        variances = one_per_frame("pilot_noises", pilot_noises, count)
        found: dict[int, Estimate] = {}
        with single_threaded_blas(), np.errstate(all="ignore"):
            for n, given in enumerate(zip(covariances, variances, strict=True)):
                if given[0] is not None or given[1] is not None:
                    shape = checked_shape(*given, self._band, self._rows)
                    found[n] = self._in_shaped_noise(samples[n], noises[n], shape)
                elif self._quantiser is not None:
                    found[n] = self._from_few_bits(samples[n], noises[n])
            step = max(_BATCH_SAMPLES // samples[0].size, 1)
            for known in (True, False):
                plain = [
                    n for n in range(count) if n not in found and known == (noises[n] is not None)
                ]
                for frames in (plain[start : start + step] for start in range(0, len(plain), step)):
                    levels = np.array([noises[n] for n in frames]) if known else None
                    found.update(zip(frames, self._batch(samples[frames], levels), strict=True))
        return [found[n] for n in range(count)]

    def _batch(self, samples: np.ndarray, noise_vars: np.ndarray | None) -> list[Estimate]:
        gain = self._gain
        scaled = None if noise_vars is None else noise_vars / gain**2
        solutions = self._solve(self._solver, samples * (1 / gain), scaled)
        if self._solver.met_hidden_noise:
            self._advice.on_hidden_noise()
        given = [None] * len(samples) if noise_vars is None else noise_vars.tolist()
        return [self._estimate(*pair) for pair in zip(solutions, given, strict=True)]

    def _in_shaped_noise(
        self, samples: np.ndarray, noise_var: float | None, shape: NoiseShape
    ) -> Estimate:
        if self._quantiser is not None:
            raise MmgampError(
                "adc_bits together with noise_cov or pilot_noise is not supported: leave one out"
            )
        if shape.covariance is not None:
            if noise_var is not None:
                raise MmgampError("noise_cov holds the noise's level too: leave noise_var out")
            noise_var = 1.0
        scaled = None if noise_var is None else np.array([noise_var * shape.whitened_var])
        (solution,) = self._solve(
            self._solver.whitened(shape),
            shape.whiten(samples)[None] / self._gain,
            None if scaled is None else scaled / self._gain**2,
        )
        mean_var = solution.noise_var * shape.mean_var / shape.whitened_var
        solution = replace(solution, noise_var=mean_var)
        return self._estimate(solution, noise_var and noise_var * shape.mean_var)

    def _from_few_bits(self, samples: np.ndarray, noise_var: float | None) -> Estimate:
        assert self._quantiser is not None
        require_on_levels(samples, self._quantiser)
        if not self._track:
            self.reset()
        solution = self._solver.quantised(samples, noise_var, self._quantiser)
        scale_known = self._quantiser.bits > 1 or bool(noise_var)
        return self._estimate(solution.scaled(1 / self._gain), noise_var, scale_known)

    def _estimate(
        self, solution: Solution, noise_var: float | None, scale_known: bool = True
    ) -> Estimate:
        nmse = solution.nmse_over(self._band.span)
        if not math.isfinite(nmse):
            raise MmgampError(
                f"method {self.method} found no finite estimate: check the samples, or try lmmse"
            )
        self._advice.on_frame(solution)
        H, taps = self._band.channel(solution.outputs)
        return Estimate(
            np.ascontiguousarray(H),
            float(solution.noise_var * self._gain**2 if noise_var is None else noise_var),
            nmse,
            solution.iterations,
            solution.converged,
            self.method,
            taps,
            solution.paths,
            scale_known,
            solution.impairments,
        )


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
    noise_cov: ArrayLike | None = None,
    pilot_noise: ArrayLike | None = None,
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
    noise_cov: the covariance (rx, rx) of a column of N, in place of noise_var.
    pilot_noise: (K,), or (pilot subcarriers, K): each pilot's noise as a multiple of the above.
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
    estimator._advice = Advice(least_frames=1, given=_WARNED)
    return estimator(Y, noise_var, noise_cov=noise_cov, pilot_noise=pilot_noise)
