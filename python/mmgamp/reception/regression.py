"""A frame's residual as a sum of known shapes, each with unknown gains at every channel."""

from dataclasses import dataclass

import numpy as np

from .screening import chance_level
from .signal_space import SignalSpace

_SHARED_PRIOR = 2.0  # channels' worth of weight with which a row's variance leans on its term's
_MAX_WHITENED = 256  # channels; beyond that only their powers are levelled


@dataclass(eq=False)
class Term:
    """Rows (count, length) that one fault adds to every channel, with a gain for each.

    `value` is its delay in symbols, or its frequency in cycles per symbol. `ridge` is the noise
    variance over the prior variance of each row's gains.
    """

    kind: str
    rows: np.ndarray
    value: float = 0.0
    ridge: np.ndarray | None = None


class NoiseShape:
    """The channels' covariance, with the eigenvalues that noise alone would give made equal."""

    def __init__(self, residual: np.ndarray, dof: float, floor: float) -> None:
        channels = len(residual)
        if channels > min(_MAX_WHITENED, dof / 2):
            values, vectors = np.sum(abs(residual) ** 2, axis=1) / dof, np.eye(channels)
            edge = 1 + 4 / np.sqrt(dof)
        else:
            values, vectors = np.linalg.eigh(residual @ residual.conj().T / dof)
            root = np.sqrt(channels / dof)
            edge = (1 + root) ** 2 / (1 - root / 2) ** 2 + 2 / np.sqrt(
                dof
            )  # Marchenko and Pastur's
        live = values > 1e-6 * values.max()
        usual = np.sort(values[live])[(live.sum() - 1) // 2] if live.any() else 0.0
        bulk = values <= edge * usual
        self.power = float(values.sum()) + channels * floor
        self.white = bool(bulk.all())
        values = np.where(bulk, values[bulk & live].mean() if live.any() else 0, values) + floor
        self.whitener = (vectors / np.sqrt(values)).conj().T
        self.covariance = (vectors * values) @ vectors.conj().T
        self.directions = values.sum() ** 2 / np.sum(values**2)
        self.strongest = float(values.max() - values.min())


class Regression:
    """Y = H·sent + Σ B·rows + N, with no prior on H and B ~ CN(0, covariance of N / ridge).

    With Z the terms' rows and R the samples, both projected off the signal space,

        B = R Zᴴ A⁻¹,   A = Z Zᴴ + diag(ridge),

    and A⁻¹ is the posterior covariance of B's rows, in noise variances. The ridges maximise the
    evidence, by the fixed point ridge = channels · (1 - ridge·A⁻¹) / ‖whitened B‖², so that a term
    which the frame cannot pin down counts as error instead of amplifying the noise.

    gains (channels, rows), residual (channels, length), noise: of the last `solve`.
    """

    def __init__(self, space: SignalSpace, floor: float) -> None:
        self._space, self._floor = space, floor
        self.terms: list[Term] = []

    def solve(self, samples: np.ndarray, spent: float = 0.0) -> None:
        """`spent` is the degrees of freedom of a channel that other fits have used."""
        total = float(self._space.spare.sum()) - spent
        outside = self.residual = self._space.residual(samples).astype(complex)
        self.rows = np.vstack([np.zeros((0, samples.shape[1])), *(t.rows for t in self.terms)])
        self._spans = np.cumsum([0, *(len(term.rows) for term in self.terms)])
        self.dof, self.gains = max(total, 1.0), np.zeros((len(samples), 0))
        if self.terms:
            self._projected = self._space.residual(self.rows).astype(complex)
            gram = self._projected @ self._projected.conj().T
            sums = outside @ self._projected.conj().T
            least = 1e-9 * np.sum(abs(self.rows) ** 2, axis=1) + 1e-30
            fresh = [t.ridge is None for t in self.terms]
            ridge = np.concatenate(
                [
                    1e-4 * np.sum(abs(t.rows) ** 2, axis=1) if t.ridge is None else t.ridge
                    for t in self.terms
                ]
            )
            for _ in range(3 if any(fresh) else 2):
                self.inverse = np.linalg.inv(gram + np.diag(ridge + least))
                self.gains = sums @ self.inverse
                self.residual = outside - self.gains @ self._projected
                determined = np.clip(1 - (ridge + least) * self.inverse.diagonal().real, 1e-6, 1)
                self.dof = max(total - determined.sum(), 1.0)
                self.noise = NoiseShape(self.residual, self.dof, self._floor)
                ridge, self._determined = self._new_ridges(determined), determined
        else:
            self.noise = NoiseShape(self.residual, self.dof, self._floor)
        self.whitened = self.noise.whitener @ self.residual

    def gains_of(self, term: Term) -> np.ndarray:
        return self.gains[:, self._span(term)]

    def contribution(self, *kinds: str) -> np.ndarray:
        """What the terms of those kinds add to the samples."""
        chosen = np.repeat([t.kind in kinds for t in self.terms], np.diff(self._spans)).astype(bool)
        return self.gains[:, chosen] @ self.rows[chosen]

    def unexplained(self, rows: np.ndarray) -> np.ndarray:
        """`rows` less what the signal space and the terms would take of them."""
        rows = self._space.residual(rows).astype(complex)
        if not self.terms:
            return rows
        return rows - rows @ self._projected.conj().T @ self.inverse @ self._projected

    def worth(self, term: Term, tries: int = 1) -> float:
        """A new term's GLRT statistic beyond what the best of `tries` gives on noise."""
        rows = self.unexplained(term.rows)
        values, vectors = np.linalg.eigh(rows @ term.rows.conj().T)
        independent = values > 1e-4 * max(values[-1], 0) + 1e-8 * np.sum(abs(term.rows) ** 2)
        if not 0 < independent.sum() < self.dof - 4:
            return -np.inf
        sums = self.whitened @ term.rows.conj().T @ vectors[:, independent]
        statistic = np.sum(abs(sums) ** 2 / values[independent])
        return float(statistic) - chance_level(len(sums) * int(independent.sum()), tries)

    def weakest(self) -> Term | None:
        """The term that the others have made needless, if any: its Wald statistic is noise's."""
        margins = []
        for term in self.terms:
            span = self._span(term)
            gains = self.noise.whitener @ self.gains[:, span]
            statistic = np.sum(
                gains.T.conj() * np.linalg.solve(self.inverse[span, span].T, gains.T)
            )
            count = len(gains) * self._determined[span].sum()
            margins.append((statistic.real - 2) / (count + 2 * np.sqrt(count)))
        return self.terms[int(np.argmin(margins))] if margins and min(margins) < 1 else None

    def _span(self, term: Term) -> slice:
        index = self.terms.index(term)
        return slice(self._spans[index], self._spans[index + 1])

    def _new_ridges(self, determined: np.ndarray) -> np.ndarray:
        energies = np.sum(abs(self.noise.whitener @ self.gains) ** 2, axis=0)
        counts = len(self.gains) * determined
        for term in self.terms:
            span = self._span(term)
            variance = energies[span].sum() / counts[span].sum() + 1e-30
            shared = _SHARED_PRIOR
            term.ridge = (counts[span] + shared) / (energies[span] + shared * variance)
        return np.concatenate([term.ridge for term in self.terms if term.ridge is not None])
