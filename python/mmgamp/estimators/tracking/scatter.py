"""The rays around the paths that are too many and too faint to be told apart."""

from __future__ import annotations

import numpy as np

from ..measurement.operators import energy
from ..paths.algebra import cholesky, solve
from .births import MAX_PATHS, thresholds
from .geometry import Signatures
from .sounding import Window, along, power
from .spectrum import doppler_grid
from .window_fit import Paths, WindowFit

# The prior was chosen on 3GPP CDL-A, C and D channels; its effect is flat within a factor of two.
# Widths are deviations in units (half a beam width) along Doppler, delay, arrival and departure.
_CORE_WIDTHS, _CORE_SHARE = (0.45, 0.7, 0.7, 0.7), 0.3
_HALO_WIDTHS, _HALO_SHARE = (1.0, 3.0, 2.0, 3.5), 0.15
_EVEN_SHARE = 0.3  # of the halo, again, in all directions
_PATH_SHARE = 0.3  # of a path's power stays the prior of its own gain
_SPECULAR = 60.0  # noise variances: what a path has beyond this is taken to be one ray
_FAINT_SHARES = 0.35, 0.2  # of the paths, for a channel to become rich and to stay so
_MISFIT = 1.25  # the true error over the probe's, whose prior is exact
_MOST_CELLS = 1 << 17
_ITERATIONS = 6  # of conjugate gradients; fifteen gained under 0.1 dB
_FEWEST_ENTRIES = 16  # of H: with fewer, one random probe says too little of the error


def is_rich(fit: WindowFit, was_rich: bool) -> bool:
    """Whether many paths barely passed their threshold, so that as many lie just below it."""
    if np.prod([d.shape[1] for d in fit.geometry.dictionaries]) < _FEWEST_ENTRIES:
        return False
    statistics = fit.statistics
    faint = np.count_nonzero(statistics < 5 * thresholds(fit, fit.paths.theta, held=True))
    share = _FAINT_SHARES[was_rich]
    return bool(faint >= max(5, share * len(statistics)) or len(statistics) > MAX_PATHS / 2)


def _gaussians(apart: np.ndarray, periods: np.ndarray, width: float) -> np.ndarray:
    """Rows that sum to one, from offsets (rows, points, coordinates)."""
    apart = apart - periods * np.rint(apart / periods)
    kernel = np.exp(-(apart**2).sum(axis=2) / (2 * width**2)) + 1e-20
    return (kernel / kernel.sum(axis=1, keepdims=True)).astype(np.float32)


def _spread(powers: np.ndarray, kernels: list[np.ndarray]) -> np.ndarray:
    first = (powers[:, None, None] * kernels[0][:, :, None] * kernels[1][:, None]).astype("f4")
    second = kernels[2][:, :, None] * kernels[3][:, None]
    return np.tensordot(first, second, (0, 0))


class Scatter:
    """A Gaussian field x on a grid of (Doppler, delay, arrival, departure), beside the paths.

    Its variances V are the paths' powers, blurred. With A the grid's signatures, and M the
    covariance of the noise plus the paths with random gains, its posterior mean solves

        (V⁻¹ + Aᴴ M⁻¹ A) x = Aᴴ M⁻¹ Z.

    A simulated channel from the same prior, put through the same solver, gives the error. It also
    gives the power that the scores Aᴴ M⁻¹ (Z − A x) should have, which corrects V and the noise.
    """

    def __init__(self, fit: WindowFit, noise: float, noise_known: bool) -> None:
        self._geometry, self._clock, self.noise = fit.geometry, fit.clock, noise
        self._span = max(np.ptp(fit.window.times), fit.window.step)
        strength = np.minimum(power(fit.gains), fit.paths.strength)
        self._strength = _PATH_SHARE * strength
        own = fit.signatures.gram[0, :, 0].diagonal().real
        core, halo, smoothers = self._prior(fit, np.minimum(strength, _SPECULAR * noise / own))
        self._variances = core + halo
        self.update(fit.window, fit.paths)
        rng = np.random.default_rng(len(fit.window))
        expected, residual = self._probe(fit.window, rng)
        measured = self._analyse(fit.window, self._residual)
        sums = [halo * power(scores) for scores in (measured, expected)]
        for number, smoother in enumerate(smoothers):
            sums = [along(part, smoother, number) for part in sums]
        ratio = (sums[0] + 1e-30) / (sums[1] + 1e-30)
        if not noise_known:
            # The paths' coordinates were fitted to this noise, and not to the probe's.
            fitted = (fit.dof - len(fit.paths)) / fit.window.size
            change = energy(self._residual) / (residual * (1 - fitted))
            self.noise, ratio = noise * change, ratio / change
        self._variances = core + halo * np.minimum(ratio, 3) ** 2
        self.update(fit.window, fit.paths)
        self._probe(fit.window, rng)

    def _prior(
        self, fit: WindowFit, powers: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """Choose the grid. Returns the variances close to the paths and around them."""
        geometry, theta, unit = fit.geometry, fit.paths.theta, fit.clock.unit
        dopplers = doppler_grid(fit)
        grids, places = [dopplers[:, None] / unit], [theta[:, -1:] / unit]
        periods, responses = [np.array([1 / (fit.window.step * unit)])], [dopplers]
        for number in (1, 0, 2):
            axis = geometry.axes[number]
            stride = geometry.stride(number)
            grids.append(axis.grid[::stride, : axis.free])
            places.append(theta[:, geometry.columns[number]])
            periods.append(axis.period[: axis.free])
            responses.append(geometry.dictionaries[number][::stride].conj())
        core, halo = (
            [
                _gaussians(place[:, None] - grid, period, width)
                for place, grid, period, width in zip(places, grids, periods, widths, strict=True)
            ]
            for widths in (_CORE_WIDTHS, _HALO_WIDTHS)
        )
        masses = [powers @ kernel for kernel in halo]
        counts = [np.count_nonzero(mass > 0.01 * mass.max()) for mass in masses[:2]]
        counts += [len(mass) for mass in masses[2:]]
        while np.prod(counts) > _MOST_CELLS:
            counts[np.argmax(counts)] = int(0.9 * max(counts))
        kept = [np.argsort(-mass)[:count] for mass, count in zip(masses, counts, strict=True)]
        self._dopplers, *self._responses = (r[k] for r, k in zip(responses, kept, strict=True))
        self._delays = grids[1][kept[1]]
        near, far = (
            _spread(powers, [kernel[:, k] for kernel, k in zip(kernels, kept, strict=True)])
            for kernels in (core, halo)
        )
        smoothers = [
            _gaussians(grid[k, None] - grid[k], period, width)
            for grid, k, period, width in zip(grids, kept, periods, _HALO_WIDTHS, strict=True)
        ]
        far += _EVEN_SHARE * far.mean(axis=(2, 3), keepdims=True)
        return _CORE_SHARE * near, _HALO_SHARE * far, smoothers

    def _waves(self, times: np.ndarray) -> np.ndarray:
        return self._clock.waves(self._dopplers, times)[0]

    def _channels(self, x: np.ndarray, times: np.ndarray, delay: np.ndarray) -> np.ndarray:
        """H (times, blocks, rx, inputs) of the field x."""
        waves = self._waves(times).T
        x = along(x, waves, 0) if len(times) == 1 else x
        x = along(along(along(x, self._responses[2].T, 3), self._responses[1].T, 2), delay.T, 1)
        x = x if len(times) == 1 else along(x, waves, 0)
        return x if self._geometry.ofdm else x.swapaxes(1, 2).reshape(len(x), 1, x.shape[2], -1)

    def _measure(self, window: Window, x: np.ndarray) -> np.ndarray:
        return window.measure(self._channels(x, window.times, self._responses[0]))

    def _analyse(self, window: Window, Z: np.ndarray) -> np.ndarray:
        """The adjoint of `_measure`."""
        x = self._geometry.by_layer(window.back_project(Z))
        for number, matrix in enumerate([self._waves(window.times), *self._responses]):
            x = along(x, matrix.conj(), number)
        return x

    def _without_paths(self, Z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """noise · M⁻¹ Z, and the paths' gains."""
        gains = solve(self._factor, self._signatures.correlate(Z)[0].astype(complex))
        return Z - self._signatures.synthesise(gains), gains

    def _solve(self, window: Window, Z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The field, the residual and the paths' gains."""
        root = np.sqrt(self._variances / np.float32(self.noise))
        residual, gains = self._without_paths(Z)
        gradient = direction = root * self._analyse(window, residual)
        field, size = np.zeros_like(gradient), energy(gradient)
        for remaining in reversed(range(_ITERATIONS)):
            measured = self._measure(window, root * direction)
            unexplained, taken = self._without_paths(measured)
            step = size / (energy(direction) + float(np.vdot(measured, unexplained).real) + 1e-30)
            field, residual = field + step * direction, residual - step * unexplained
            gains = gains - step * taken
            if remaining:
                gradient, before = root * self._analyse(window, residual) - field, size
                size = energy(gradient)
                direction = gradient + size / (before + 1e-30) * direction
        return root * field, residual, gains

    def update(self, window: Window, paths: Paths) -> None:
        """Solve for this window, with the same paths at their present coordinates."""
        self._paths, self._last = paths, window.times[-1]
        self._signatures = Signatures(self._geometry, window, paths.theta, self._clock, False)
        gram = self._signatures.gram[0, :, 0].astype(complex)
        self._factor = cholesky(gram, self.noise / self._strength)
        self._field, self._residual, self._gains = self._solve(window, window.Z)

    def _probe(self, window: Window, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        """Estimate a simulated channel. Returns its scores, and its residual's energy."""

        def draw(variances: np.ndarray) -> np.ndarray:
            normal = rng.standard_normal((*variances.shape, 2), np.float32).view(np.complex64)
            return (normal[..., 0] * np.sqrt(variances / 2)).astype(window.dtype)

        x, gains = draw(self._variances), draw(self._strength)
        Z = self._measure(window, x) + self._signatures.synthesise(gains)
        field, residual, found = self._solve(window, Z + draw(self.noise * (window.Z != 0)))
        self._missed, self._probed = (field - x, found - gains), window.times[-1]
        return self._analyse(window, residual), energy(residual)

    def _fade(self, time: float) -> float:
        """The Doppler grid repeats after twice the window, so the field must not reach that far."""
        beyond = max(time - self._last, self._last - self._span - time, 0)
        return float(np.exp(-(min(2 * beyond / self._span, 5) ** 4)))

    def _channel(self, x: np.ndarray, gains: np.ndarray, time: float, every: bool) -> np.ndarray:
        geometry, times, delay = self._geometry, np.array([time]), self._responses[0]
        if every and geometry.ofdm and geometry.axes[1].free:
            delay = geometry.axes[1].responses(self._delays)[0]
        gains = gains * self._clock.waves(self._paths.theta[:, -1], times)[0, :, 0]
        paths = geometry.channel(geometry.responses(self._paths.theta, complex, every), gains)
        return paths + self._channels(x, times, delay)[0]

    def channel(self, time: float, every: bool = False) -> np.ndarray:
        """Paths and scatter together."""
        return self._channel(self._fade(time) * self._field, self._gains, time, every)

    def error(self, time: float) -> float:
        """The probe's error, as far from its window as `time` is from the present one."""
        missed = self._channel(*self._missed, time - self._last + self._probed, False)
        whole = self._variances.sum() * np.prod([energy(r) / len(r) for r in self._responses])
        return max(_MISFIT * energy(missed), (1 - self._fade(time) ** 2) * float(whole))
