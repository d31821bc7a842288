"""The faults of real radios in one frame, found one by one in what the link's model leaves."""

import numpy as np
from scipy import fft

from ..sync.residuals import energy
from .bursts import find_bursts
from .echoes import EchoSearch
from .phase_walk import Walk, smooth_phase
from .regression import Regression, Term
from .screening import FALSE_ALARM_RATE, ROUNDING, chance_level
from .signal_space import SignalSpace

_ROUNDS = 24  # each adds a term at most; a mixture of every fault takes about 15
_MAX_VALUES = 2**23  # rows × symbols of all terms
_MAX_ROWS = 384
_SETTLED = 0.5  # noise variances by which a last step may change the residual's energy
_NOT_FROM_THE_LINK = ("tone", "dc", "burst")  # so the link's phase noise does not turn them
_LEAST_LOSS = 0.01  # of amplitude: an error of -40 dB at most
# The sizes of steps are in noise variances, of which so much is still open after the step: a tone's
# second row has taken up nearly all, and the phase converges linearly.
_TONE_LEFT, _PHASE_LEFT = 1e-3, 0.05


class FaultFit:
    """Forward selection among the faults of real radios, on one frame at a time.

    With x the sent symbols, channel c receives z + β_c z* exp(-j4π·cfo·k), where

        z[k] = exp(jφ[k]) (H x[k] + Σ_d B_d (x[k - d] - x[k]) + G x*[k] + (k - k₀) Ḣ x[k] + leak)
               + tones + bursts + noise.

    H is then the response at the carrier, at the middle k₀ of the pilots. A term joins while its
    likelihood ratio beats what noise gives at FALSE_ALARM_RATE, the best one first.

    samples  (channels, length) with the phase, the receivers' images and their cubic taken out
    model    the terms that add to all channels alike, and the residual
    own      for "rx_image" and "compression", each channel's gain of its `own_rows`
    walk     φ, if it is not steady; `phase_information` is each symbol's
    """

    def __init__(
        self, space: SignalSpace, echoes: EchoSearch | None, received: np.ndarray, cfo: float
    ) -> None:
        """`received` has unit power, and had `cfo` cycles a symbol taken out."""
        self._space, self._echoes, self._cfo = space, echoes, cfo
        self._times = np.arange(len(space.spare)) - float(space.pilots.mean())
        self._ramp = self._times / len(self._times)
        self._beams = np.ones((1, len(self._times))) if space.beams is None else space.beams
        self._received = received.astype(complex)
        self._mirrored = self._received.conj() * np.exp(-4j * np.pi * cfo * self._times)
        self._turn = np.ones(len(self._times), complex)
        self._dropped: set[tuple[str, float]] = set()
        self.own: dict[str, np.ndarray] = {}
        self.walk: Walk | None = None
        self.phase_information = np.zeros(len(self._times))
        self.model = Regression(space, ROUNDING)
        self._solve()
        for _ in range(_ROUNDS):
            moving = self._refine()
            if not self._grow() and not moving:
                break

    def own_rows(self, kind: str) -> np.ndarray:
        """A receiver's image, or its cubic less the part that is only a loss of gain."""
        if kind == "rx_image":
            return self._mirrored * self._turn
        if kind not in self.own:
            fitted = self.samples - self.model.residual
            powers = abs(fitted) ** 2
            peak = np.sum(powers**2, axis=1) / (np.sum(powers, axis=1) + 1e-300) + 1e-300
            self._cubic = fitted * (powers / peak[:, None] - 1) / self._turn
        return self._cubic * self._turn

    def _refine(self) -> bool:
        """One step in what is not linear: frequencies, phase and images. True if it mattered."""
        model, change = self.model, 0.0
        for term in model.terms:
            if term.kind == "tone":
                steady, turning = np.hsplit(model.noise.whitener @ model.gains_of(term), 2)
                step = np.vdot(steady, turning).imag / (energy(steady) + 1e-300)
                change += _TONE_LEFT * step**2 * energy(steady) * len(self._times) / 12
                term.value += np.clip(step, -2, 2) / (2 * np.pi * len(self._times))
        if self.walk is not None:
            before = self.walk.phase
            self._take(self._phase_step())
            change += _PHASE_LEFT * float(self.phase_information @ (self.walk.phase - before) ** 2)
        elif change:
            self._solve()
        for kind, gains in self.own.items():
            step, statistic = self._own_step(kind)
            gains += step
            change += statistic
            self._solve()
        if (needless := model.weakest()) is not None:
            model.terms.remove(needless)
            self._dropped.add((needless.kind, needless.value))
            self._solve()
        return change > _SETTLED

    def _grow(self) -> bool:
        """Add the fault that explains most, if any is beyond chance."""
        model = self.model
        room = min(_MAX_ROWS, _MAX_VALUES // len(self._times)) - len(model.rows)
        options: list[tuple[float, Term | Walk | dict]] = [
            (model.worth(term, tries), term)
            for term, tries in self._candidates()
            if len(term.rows) <= room and (term.kind, term.value) not in self._dropped
        ]
        if ("burst", 0) not in self._dropped:
            options += find_bursts(model, self.samples, self._space.spare, room)
        if self.walk is None:
            walk = self._phase_step()
            options.append((walk.evidence + np.log(FALSE_ALARM_RATE), walk))
        for kind in (kind for kind in ("rx_image", "compression") if kind not in self.own):
            step, statistic = self._own_step(kind)
            options.append((statistic - chance_level(len(step)), {kind: step}))
        worth, best = max(options, key=lambda option: option[0], default=(0.0, None))
        if worth <= 0:
            return False
        if isinstance(best, Walk):
            self._take(best)
            return True
        if isinstance(best, Term):
            model.terms.append(best)
        else:
            self.own.update(best or {})
        self._solve()
        return True

    def _solve(self) -> None:
        self.samples = self._received * self._turn
        for kind, gains in self.own.items():
            self.samples -= gains[:, None] * self.own_rows(kind)
        for term in self.model.terms:
            if term.kind in ("tone", "dc"):
                term.rows = self._tone(term.kind, term.value).rows
        spent = 0.0
        if self.walk is not None and self.walk.step_var:  # the trace of the smoother's gain
            fisher = self.phase_information
            spent = (
                np.sum(np.sqrt(fisher / (fisher + 4 / self.walk.step_var))) / 2 / len(self.samples)
            )
        self.model.solve(self.samples, spent)

    def _take(self, walk: Walk) -> None:
        phase = walk.phase - walk.phase[self._space.pilots].mean()
        self.walk, self._turn = walk._replace(phase=phase), np.exp(-1j * phase)
        self._solve()

    def _phase_step(self) -> Walk:
        model = self.model
        turning = self.samples - model.residual - model.contribution(*_NOT_FROM_THE_LINK)
        turning = model.noise.whitener @ turning
        score = 2 * np.sum(turning.conj() * model.whitened, axis=0).imag
        spare = self._space.spare.copy()
        for term in model.terms:
            if term.kind == "burst":
                spare[term.rows.argmax(axis=1)] = 0
        self.phase_information = 2 * np.sum(abs(turning) ** 2, axis=0) * spare
        phase, near, _ = self.walk or Walk(np.zeros(len(score)), 0.0, 0.0)
        return smooth_phase(phase, score * (spare > 1e-3), self.phase_information, near)

    def _own_step(self, kind: str) -> tuple[np.ndarray, float]:
        """The gain of each channel's own row in its residual, and their GLRT statistic."""
        model, rows = self.model, self.own_rows(kind)
        outside = model.unexplained(rows)
        information = np.sum(abs(outside) ** 2 + 1e-3 * abs(rows) ** 2, axis=1) + 1e-300
        sums = np.sum(outside.conj() * model.residual, axis=1)
        noise = np.sum(abs(model.residual) ** 2, axis=1) / model.dof + ROUNDING
        # A gain near 1 is no image: real-valued noise is its own mirror.
        step = np.where(abs(sums) < 0.5 * information, sums / information, 0)
        if kind == "compression":  # a loss of amplitude; the phase has a model of its own
            step = step.real * (kind in self.own or step.real.min() < -_LEAST_LOSS)
        return step, float(np.sum(abs(step) ** 2 * information / noise))

    def _candidates(self) -> list[tuple[Term, int]]:
        model, space = self.model, self._space
        held = [term.kind for term in model.terms]
        size = fft.next_fast_len(8 * len(self._times))
        lines = np.sum(abs(fft.fft((model.whitened / self._turn).astype("c8"), size)) ** 2, axis=0)
        once = [Term("tx_leak", self._beams), self._tone("dc", -self._cfo)]
        found = [(self._tone("tone", float(fft.fftfreq(size)[lines.argmax()])), size)]
        if (sent := space.sent) is not None and (echoes := self._echoes) is not None:
            once += [Term("tx_image", sent.conj()), Term("change", sent * self._ramp)]
            if "change" in held:
                once.append(Term("bend", sent * (self._ramp**2 - np.var(self._ramp[space.pilots]))))
            delays = [term.value for term in model.terms if term.kind == "echo"]
            delay = echoes.best_delay(model.whitened, delays)
            found.append(
                (Term("echo", echoes.delayed(sent, delay) - sent, delay), 4 * echoes.reach)
            )
        taken = [term.value for term in model.terms if term.kind == "outside"]
        found += [(Term("outside", r, n), 2) for n, r in enumerate(space.outside) if n not in taken]
        return found + [(term, 1) for term in once if term.kind not in held]

    def _tone(self, kind: str, frequency: float) -> Term:
        """A tone of unknown frequency has a second row, its derivative by the frequency."""
        tone = np.exp(2j * np.pi * frequency * self._times) * self._turn
        if kind == "dc":  # it arises behind the beams
            return Term(kind, tone[None], frequency)
        return Term(
            kind, np.vstack([self._beams * tone, self._beams * tone * self._ramp]), frequency
        )
