"""The close look at a frame that failed the screen: name each fault, size it and take it out."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..sync.residuals import Residual, energy
from .echoes import EchoSearch
from .phase_walk import Walk, smooth_phase, untracked_variance
from .regression import Regression, Term
from .screening import FALSE_ALARM_RATE, ROUNDING, chance_level
from .signal_space import SignalSpace

_ROUNDS = 24  # each adds a term at most; a mixture of every fault takes about 15
_MAX_VALUES = 2**23  # rows × symbols of all terms
_MAX_ROWS = 384
_BURST_WINDOWS = (1, 5)  # symbols
_BURST = 5.0  # times the usual residual; distortion that follows the signal stays below
_MOSTLY_BURST = 0.6  # of the residual's energy
_LEAST_WALK = 1e-3  # rad² over a frame; less is only the error of the carrier offset
_SPILL = 0.003  # of a burst's peak: what the fit of H spreads over the other symbols
_CLIPPED = 0.25  # correlation of residual and signal from which the peaks were cut, not hit
_SETTLED = 0.5  # noise variances by which a last step may change the residual's energy
_NOT_FROM_THE_LINK = ("tone", "dc", "burst")  # so the link's phase noise does not turn them
# Compression shrinks each channel by a factor of its own, which no residual shows. The cubic's gain
# is that loss for a soft limiter, and about twice the loss for a hard one.
_CUBIC_TRUST = 0.7
_LEAST_LOSS = 0.01  # of amplitude: an error of -40 dB at most
# For a clipped Gaussian the squared loss is 0.1 (at 2.5σ) to 0.6 (1.4σ) of the distortion.
_GAIN_ERROR = 0.2


class Cleaned(NamedTuple):
    """samples     with the faults taken out
    noise_var   of the pilots' samples; `noise_cov` is their covariance unless that is white
    error       what taking them out adds to the NMSE, and what could not be taken out
    """

    samples: np.ndarray
    noise_var: float
    noise_cov: np.ndarray | None
    error: float
    impairments: dict[str, float | np.ndarray]


class Cleaner:
    """Forward selection among the faults of real radios, on one frame at a time.

    With x the sent symbols, channel c receives z + β_c z* exp(-j4π·cfo·k), where

        z[k] = exp(jφ[k]) (H x[k] + Σ_d B_d (x[k - d] - x[k]) + G x*[k] + (k - k₀) Ḣ x[k] + leak)
               + tones + bursts + noise.

    H is then the response at the carrier, at the middle k₀ of the pilots. A term joins while its
    likelihood ratio beats what noise gives at FALSE_ALARM_RATE, the best one first.
    """

    def __init__(self, space: SignalSpace) -> None:
        self.space = space
        self.times = np.arange(len(space.spare)) - float(space.pilots.mean())

    @cached_property
    def echoes(self) -> EchoSearch:
        return EchoSearch(self.space)

    def __call__(self, samples: np.ndarray, cfo: float = 0.0) -> Cleaned:
        """`samples` is (channels, length), and had `cfo` cycles a symbol taken out."""
        scale = np.sqrt(energy(samples.astype(complex)) / samples.size)
        fit = _Fit(self, samples / scale, cfo)
        for _ in range(_ROUNDS):
            moving = fit.refine()
            if not fit.grow() and not moving:
                break
        cleaned = fit.result()
        covariance = None if cleaned.noise_cov is None else cleaned.noise_cov * scale**2
        return cleaned._replace(
            samples=(cleaned.samples * scale).astype(np.complex64),
            noise_var=cleaned.noise_var * scale**2,
            noise_cov=covariance,
        )


class _Fit:
    def __init__(self, cleaner: Cleaner, samples: np.ndarray, cfo: float) -> None:
        self._cleaner, self._space, self._times = cleaner, cleaner.space, cleaner.times
        self._received, self._cfo = samples.astype(complex), cfo
        self._mirrored = self._received.conj() * np.exp(-4j * np.pi * cfo * self._times)
        self._own: dict[str, np.ndarray] = {}  # each channel's gain of a row of its own
        self._walk: Walk | None = None
        self._turn = np.ones(len(self._times), complex)
        self._phase_information = np.zeros(len(self._times))
        self._ramp = self._times / len(self._times)
        self._model = Regression(self._space, ROUNDING)
        self._dropped: set[tuple[str, float]] = set()
        self._solve()

    def refine(self) -> bool:
        """One step in what is not linear: frequencies, phase and images. True if it mattered."""
        model, change = self._model, 0.0
        for term in model.terms:
            if term.kind == "tone":
                steady, turning = (model.noise.whitener @ model.gains_of(term)).T
                step = np.vdot(steady, turning).imag / (energy(steady) + 1e-300)
                change += step**2 * energy(steady) * len(self._times) / 12 / 1e3
                term.value += np.clip(step, -2, 2) / (2 * np.pi * len(self._times))
        if self._walk is not None:
            before = self._walk.phase
            self._take(self._phase_step())
            change += float(self._phase_information @ (self._walk.phase - before) ** 2) / 20
        elif change:
            self._solve()
        for kind, gains in self._own.items():
            step, statistic = self._own_step(kind)
            gains += step
            change += statistic
            self._solve()
        if (needless := model.weakest()) is not None:
            model.terms.remove(needless)
            self._dropped.add((needless.kind, needless.value))
            self._solve()
        return change > _SETTLED

    def grow(self) -> bool:
        """Add the fault that explains most, if any is beyond chance."""
        model = self._model
        room = min(_MAX_ROWS, _MAX_VALUES // len(self._times)) - len(model.rows)
        options: list[tuple[float, Term | Walk | dict]] = [
            (model.worth(term, tries), term)
            for term, tries in self._candidates()
            if len(term.rows) <= room and (term.kind, term.value) not in self._dropped
        ]
        options += self._bursts(room)
        if self._walk is None:
            walk = self._phase_step()
            options.append((walk.evidence + np.log(FALSE_ALARM_RATE), walk))
        for kind in (kind for kind in ("rx_image", "compression") if kind not in self._own):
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
            self._own.update(best or {})
        self._solve()
        return True

    def result(self) -> Cleaned:
        model, space = self._model, self._space
        cleaned = self._samples - model.gains @ model.rows
        signal = (cleaned - model.residual)[:, space.pilots]
        power = energy(signal) / signal.size
        channels, variance = len(cleaned), self._pilot_variance()
        found = self._sizes(cleaned, power)
        error = 0.0
        if model.terms:
            leaks = space.pilot_part(model.rows)
            error = np.sum((model.inverse @ leaks) * leaks.conj()).real * model.noise.power
            error = (error + energy(model.contribution("outside"))) / energy(signal)
        if self._walk is not None and self._walk.step_var:
            information = float(self._phase_information[space.pilots].mean())
            span = int(np.ptp(space.pilots)) + 1
            untracked = untracked_variance(
                self._walk.step_var, information, span, space.unseen_walk
            )
            if space.unseen_walk:
                error += untracked
            else:
                variance += untracked * power
        error += self._lasting_error(cleaned, power, found)
        if (losses := self._own.get("compression")) is not None:
            weights = np.sum(abs(signal) ** 2, axis=1)
            spread = abs(losses - np.average(losses, weights=weights)) ** 2
            error += _CUBIC_TRUST * np.average(spread, weights=weights)
        covariance = None
        if not model.noise.white:
            covariance = model.noise.covariance
            extra = variance - np.trace(covariance).real / channels
            covariance = covariance + max(extra, 0) * np.eye(channels)
            found["interference_db"] = _db(model.noise.strongest / channels / power)
        return Cleaned(cleaned, variance, covariance, float(error), found)

    def _solve(self) -> None:
        self._samples = self._received * self._turn
        for kind, gains in self._own.items():
            self._samples -= gains[:, None] * self._own_rows(kind)
        for term in self._model.terms:
            if term.kind in ("tone", "dc"):
                term.rows = self._tone(term.kind, term.value).rows
        spent = 0.0
        if self._walk is not None and self._walk.step_var:  # the trace of the smoother's gain
            seen = self._phase_information
            spent = (
                np.sum(np.sqrt(seen / (seen + 4 / self._walk.step_var))) / 2 / len(self._samples)
            )
        self._model.solve(self._samples, spent)

    def _take(self, walk: Walk) -> None:
        phase = walk.phase - walk.phase[self._space.pilots].mean()
        self._walk, self._turn = walk._replace(phase=phase), np.exp(-1j * phase)
        self._solve()

    def _phase_step(self) -> Walk:
        model = self._model
        turning = self._samples - model.residual - model.contribution(*_NOT_FROM_THE_LINK)
        turning = model.noise.whitener @ turning
        score = 2 * np.sum(turning.conj() * model.whitened, axis=0).imag
        spare = self._space.spare.copy()
        for term in model.terms:
            if term.kind == "burst":
                spare[term.rows.argmax(axis=1)] = 0
        self._phase_information = 2 * np.sum(abs(turning) ** 2, axis=0) * spare
        phase, near, _ = self._walk or Walk(np.zeros(len(score)), 0.0, 0.0)
        return smooth_phase(phase, score * (spare > 1e-3), self._phase_information, near)

    def _own_step(self, kind: str) -> tuple[np.ndarray, float]:
        """The gain of each channel's own row in its residual, and their GLRT statistic."""
        model, rows = self._model, self._own_rows(kind)
        outside = model.unexplained(rows)
        information = np.sum(abs(outside) ** 2 + 1e-3 * abs(rows) ** 2, axis=1) + 1e-300
        sums = np.sum(outside.conj() * model.residual, axis=1)
        noise = np.sum(abs(model.residual) ** 2, axis=1) / model.dof + ROUNDING
        # A gain near 1 is no image: real-valued noise is its own mirror.
        step = np.where(abs(sums) < 0.5 * information, sums / information, 0)
        if kind == "compression":  # a loss of amplitude; the phase has a model of its own
            step = step.real * (kind in self._own or step.real.min() < -_LEAST_LOSS)
        return step, float(np.sum(abs(step) ** 2 * information / noise))

    def _own_rows(self, kind: str) -> np.ndarray:
        """A receiver's image, or its cubic less the part that is only a loss of gain."""
        if kind == "rx_image":
            return self._mirrored * self._turn
        if kind not in self._own:
            fitted = self._samples - self._model.residual
            powers = abs(fitted) ** 2
            peak = np.sum(powers**2, axis=1) / (np.sum(powers, axis=1) + 1e-300) + 1e-300
            self._cubic = fitted * (powers / peak[:, None] - 1) / self._turn
        return self._cubic * self._turn

    def _candidates(self) -> list[tuple[Term, int]]:
        model, space = self._model, self._space
        held = [term.kind for term in model.terms]
        size = fft.next_fast_len(8 * len(self._times))
        lines = np.sum(abs(fft.fft((model.whitened / self._turn).astype("c8"), size)) ** 2, axis=0)
        once = [Term("tx_leak", np.ones((1, len(self._times)))), self._tone("dc", -self._cfo)]
        found = [(self._tone("tone", float(fft.fftfreq(size)[lines.argmax()])), size)]
        if (sent := space.sent) is not None:
            once += [Term("tx_image", sent.conj()), Term("change", sent * self._ramp)]
            if "change" in held:
                once.append(Term("bend", sent * (self._ramp**2 - np.var(self._ramp[space.pilots]))))
            echoes = self._cleaner.echoes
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
        return Term(
            kind, np.array([tone, tone * self._ramp] if kind == "tone" else [tone]), frequency
        )

    def _bursts(self, room: int) -> list[tuple[float, Term]]:
        """Symbols whose residual stands out, and their neighbours. Each gets a row of its own."""
        model, spare = self._model, self._space.spare
        usable = spare > 0.05
        for term in model.terms:
            if term.kind == "burst":
                usable = usable & ~term.rows.any(axis=0)
        if usable.sum() < 16:
            return []
        powers = np.sum(abs(model.residual) ** 2, axis=0) * usable / np.maximum(spare, 0.05)
        dims = max(round(model.noise.directions), 1)
        # The median of Gamma(n) / n is about 1 - 1/3n.
        usual = np.median(powers[usable]) / (1 - 1 / (3 * dims)) + len(model.residual) * ROUNDING
        hit = np.zeros(len(powers), bool)
        for width in _BURST_WINDOWS:
            window = np.ones(width)
            level = usual * max(chance_level(dims * width, len(powers)) / dims, _BURST * width)
            hit |= np.convolve(powers, window, "same") > level
        hit &= usable & (powers > _SPILL * powers.max())
        if not hit.any():
            return []
        columns = np.flatnonzero(hit)
        columns = columns[np.argsort(-powers[columns])[: max(room, 0)]]
        fitted, hits = (self._samples - model.residual)[:, columns], model.residual[:, columns]
        if np.vdot(fitted, hits).real < -_CLIPPED * np.sqrt(energy(fitted) * energy(hits)):
            return []
        explained = (powers[columns].sum() - 2 * len(columns) * usual) / powers[usable].mean()
        if (
            powers[columns].sum() > _MOSTLY_BURST * powers.sum()
        ):  # it would mislead every other test
            explained = np.inf
        rows = np.zeros((len(columns), len(powers)))
        rows[np.arange(len(columns)), columns] = 1
        return (
            [(dims * explained, Term("burst", rows))] if ("burst", 0) not in self._dropped else []
        )

    def _pilot_variance(self) -> float:
        """That of the whole frame, unless the pilots' own residual is clearly larger."""
        model, space = self._model, self._space
        channels = len(model.residual)
        overall = Residual(model.noise.power * model.dof, round(channels * model.dof))
        share = model.dof / space.spare.sum()
        count = round(channels * share * space.spare[space.pilots].sum())
        pilots = Residual(energy(model.residual[:, space.pilots]), count)
        return pilots.variance if count >= 8 and pilots.excess(overall) else overall.variance

    def _lasting_error(self, cleaned: np.ndarray, power: float, found: dict) -> float:
        """The NMSE from distortion that the closing word repeats, and from a change between them.

        Noise does not repeat. Echoes beyond the taps do, and H lacks all of their power.
        """
        model, space = self._model, self._space
        if not space.opening.size:
            return 0.0
        opening, closing = (model.residual[:, part] for part in (space.opening, space.closing))
        dof = len(opening) * space.spare[space.opening].sum()
        chance = energy(opening) * energy(closing) / dof * len(opening) / model.noise.directions
        overlap = abs(np.vdot(opening, closing))
        repeated = overlap / dof if overlap**2 > chance_level(1) * chance else 0.0
        compressed = "compression" in self._own
        if repeated:
            found["distortion_db"] = _db(repeated / power)
        if space.sent is not None:
            return _GAIN_ERROR * repeated / power
        if repeated and not compressed:
            found["late_echo_db"] = found.pop("distortion_db")
        first, last = (
            (cleaned - model.residual)[:, part] for part in (space.opening, space.closing)
        )
        noise = 2 * model.noise.power * (len(space.opening) - dof / len(opening))
        change = max(energy(first) + energy(last) - 2 * abs(np.vdot(first, last)) - 2 * noise, 0)
        change /= (energy(first) + energy(last)) / 2
        if change:
            found["change_db"] = _db(change)
        span = np.ptp(space.pilots) / (space.closing[0] - space.opening[0])
        unseen = max(1 - space.spare[space.pilots].mean(), space.unseen_walk)
        return (
            _GAIN_ERROR if compressed else 1
        ) * repeated / power + change * span**2 / 12 * unseen

    def _sizes(self, cleaned: np.ndarray, power: float) -> dict[str, float | np.ndarray]:
        model, space, sps = self._model, self._space, self._space.link.sps
        found: dict[str, float | np.ndarray] = {}
        kinds = {term.kind for term in model.terms}
        for kind in kinds & {"tx_leak", "tone", "tx_image", "change", "outside", "burst"}:
            added = model.contribution(kind)
            active = np.count_nonzero(added.any(axis=0)) if kind != "tx_image" else None
            if active is None:
                level = energy(added) / energy(cleaned - model.residual)
            else:
                level = energy(added) / (len(added) * max(active, 1)) / power
            name = "late_echo" if kind == "outside" else kind
            found[f"{name}_db"] = _db(level)
            if kind == "burst":
                found["burst_share"] = float((active or 0) / len(self._times))
        if tones := [term for term in model.terms if term.kind == "tone"]:
            strongest = max(tones, key=lambda term: energy(model.gains_of(term)[:, 0].copy()))
            found["tone_frequency"] = ((strongest.value + self._cfo + 0.5) % 1 - 0.5) / sps
            cycles = abs(strongest.value) * len(self._times)
            if len(tones) == 1 and cycles < 0.25:  # on the transmitter's carrier
                found["tx_leak_db"] = found.pop("tone_db")
                del found["tone_frequency"]
            elif sps == 1 and cycles > len(self._times) / 2 - 2:  # interpolation rings there
                del found["tone_db"], found["tone_frequency"]
        for kind, gains in self._own.items():
            added = gains[:, None] * self._own_rows(kind)
            found[f"{kind}_db"] = _db(energy(added) / energy(self._received))
        if self._walk is not None and self._walk.step_var * len(self._times) > _LEAST_WALK:
            found["phase_noise_deg"] = float(np.rad2deg(np.sqrt(self._walk.step_var / sps)))
        if "echo" in kinds and space.sent is not None:
            carrier = np.linalg.lstsq(space.sent.T, cleaned.T, rcond=1e-3)[0].T
            echoes = {t.value: model.gains_of(t) for t in model.terms if t.kind == "echo"}
            found |= self._cleaner.echoes.describe(carrier, echoes)
        return found


def _db(ratio: float) -> float:
    return float(10 * np.log10(max(ratio, 1e-30)))
