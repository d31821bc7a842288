"""The extended Kalman filter that carries the paths from one fit of the window to the next."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..measurement.operators import energy
from ..paths.algebra import cholesky, gram_of, inverted, solve
from ..paths.axes import DelayAxis
from ..result import blank_paths
from .forecast import Forecast
from .geometry import Signatures, joined
from .sounding import Sounding, Window, power
from .window_fit import MAX_STEP, WindowFit, real_form, real_score


class PathFilter:
    """The state is x = (Im gain, Re gain, θ), constant in time: Doppler does the turning.

    In information form, a frame with Jacobian J and innovation r gives

        Λ ← Λ + Re JᴴJ,    x ← x + Λ⁻¹ Re Jᴴr,    cov(x) = Λ⁻¹ · noise / 2.
    """

    def __init__(self, fit: WindowFit) -> None:
        self._geometry, self._clock, self._units = fit.geometry, fit.clock, fit.units
        self.paths, self.gains, self.noise, self.dof = fit.paths, fit.gains, fit.noise, fit.dof
        self._information, self._dtype = fit.information, fit.window.dtype
        self._frames, self._stale = len(fit.window), 0
        self._factor = cholesky(self._information, 0.0)
        self._responses = self._geometry.responses(self.paths.theta, self._dtype)
        rx, delay, tx = map(gram_of, self._responses)
        self._channel_gram = joined(rx, joined(delay, tx))

    def _linearised(self, frame: Sounding) -> tuple[np.ndarray, np.ndarray]:
        window = Window([frame], self._dtype)
        signatures = Signatures(self._geometry, window, self.paths.theta, self._clock, True)
        innovation = window.Z - signatures.synthesise(self.gains)
        return signatures.gram, signatures.correlate(innovation)

    def update(self, frame: Sounding) -> None:
        gram, correlations = self._linearised(frame)
        self._information = self._information + real_form(gram, self.gains)
        self._factor = cholesky(self._information, 0.0)
        step = solve(self._factor, real_score(correlations, self.gains))
        step = step.reshape(-1, len(self.gains))
        step *= min(1, MAX_STEP / (abs(step[2:]).max() + 1e-30))
        self.gains = self.gains + step[1] + 1j * step[0]
        self.paths = replace(self.paths, theta=self.paths.theta + step[2:].T * self._units)
        self._responses = self._geometry.responses(self.paths.theta, self._dtype)
        self._stale += 1
        if self._stale >= self._frames / 16:  # until then the covariance is a little too large
            self._frames, self._stale = self._frames + self._stale, 0
            self.__dict__.pop("_covariance", None)

    @cached_property
    def _covariance(self) -> np.ndarray:
        root = inverted(self._factor)
        return root.T @ root * (self.noise / 2)

    def gains_at(self, time: float) -> np.ndarray:
        return self.gains * self._clock.waves(self.paths.theta[:, -1], np.array([time]))[0, :, 0]

    def channel(self, time: float, every: bool = False) -> np.ndarray:
        """H on the pilot subcarriers, or on `every` one."""
        responses = self._responses
        if every and self._geometry.ofdm:
            responses = self._geometry.responses(self.paths.theta, self._dtype, every)
        return self._geometry.channel(responses, self.gains_at(time).astype(self._dtype))

    def forecast(self, time: float) -> Forecast:
        """The error is the Cramér-Rao bound, trace(cov(x) · Re JᴴJ) for J the derivative of H."""
        waves = self._clock.waves(self.paths.theta[:, -1], np.array([time]))
        gram = joined(self._channel_gram, gram_of(waves.astype(self._dtype)))
        error = float(np.vdot(self._covariance, real_form(gram, self.gains)))
        H = self.channel(time)
        return Forecast(H, error, error / len(self.gains), energy(H))

    def variances(self) -> np.ndarray:
        """Of θ, (paths, width)."""
        return self._covariance.diagonal().reshape(-1, len(self.gains))[2:].T * self._units**2

    def table(self, time: float, widening: float) -> np.ndarray:
        """Rows of PATH_DTYPE, with each gain as it is at `time` and variances times `widening`."""
        count, geometry = len(self.gains), self._geometry
        table, variances, theta = (
            blank_paths(count),
            widening * self.variances(),
            self.paths.theta.copy(),
        )
        for number, (axis, columns) in enumerate(zip(geometry.axes, geometry.columns, strict=True)):
            if not axis.free:
                continue
            theta[:, columns] = where = axis.wrapped(theta[:, columns])
            if isinstance(axis, DelayAxis):
                views = [(["delay"], where)]
            else:  # the transmitter's response enters H conjugated, which mirrors its direction
                ends = {"tx": where, "departure": -where} if number else {"rx": where}
                views = [([f"{e}_azimuth", f"{e}_elevation"], at) for e, at in ends.items()]
            for names, at in views:
                values, spreads = axis.report(at, variances[:, columns])
                for name, value, spread in zip(names, values, spreads, strict=True):
                    table[name], table[f"{name}_std"] = value, spread
        table["doppler"], table["doppler_std"] = theta[:, -1], np.sqrt(variances[:, -1])
        table["identity"] = self.paths.identity
        # A gain holds at the centre of each aperture; users' steering starts at the origin.
        levers = np.concatenate([axis.lever for axis in geometry.axes])
        table["gain"] = self.gains_at(time) * np.exp(-1j * self.paths.theta[:, :-1] @ levers)
        rates = np.append(-levers, 2 * np.pi * self._clock.unit * (time - self._clock.origin))
        slopes = np.hstack([np.full((count, 2), [1j, 1]), 1j * self.gains[:, None] * rates])
        rows = np.arange(len(self._covariance)).reshape(-1, count).T
        blocks = widening * self._covariance[rows[:, :, None], rows[:, None]]
        table["gain_std"] = np.sqrt(abs(np.einsum("pi,pij,pj->p", slopes.conj(), blocks, slopes)))
        return table[np.argsort(-power(self.gains))]
