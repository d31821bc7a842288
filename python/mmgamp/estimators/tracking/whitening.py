"""Turns a window's frames into direct, noisy looks at the channel, one for each frame."""

from __future__ import annotations

import copy

import numpy as np

from ..measurement.operators import adjoint_of
from .sounding import RANK_TOLERANCE, WELL_CONDITIONED, Window, power, times_matrix

_MOST_LOOKS = 128  # whose correlation is decomposed: a few milliseconds


class End:
    """One end's beams (1 or frames, blocks, inputs, columns), in coordinates that are lit evenly.

    Beams that never repeat are taken to light all inputs evenly on average. Otherwise their mean
    Gram matrix G = U Λ Uᴴ is divided out: by U Λ^½ Uᴴ if it is well conditioned, which keeps the
    `natural` meaning of each input, and else by U Λ^½, which leaves out what is never measured.

    beams, rotation: the beams in those coordinates, once Z's columns are rotated.
    restore: takes coordinates back to inputs. light: (blocks, coordinates), their power gains.
    """

    def __init__(self, stack: np.ndarray, repeats: bool) -> None:
        self.steady, self.inputs = len(stack) == 1, stack.shape[2]
        self.beams, self.natural = stack, True
        self.rotation: np.ndarray | None = None
        self.restore: np.ndarray | None = None
        self.light = np.ones((1, self.inputs))
        if self.steady:
            self.light = power(stack[0]).sum(axis=1, dtype=float)
            self._divide_out(stack[0] / np.sqrt(self.light + 1e-30)[:, None])
        elif repeats:
            gram = (stack @ adjoint_of(stack)).mean(axis=0, dtype=complex)
            light, vectors = np.linalg.eigh(gram)
            lit = light > np.sqrt(RANK_TOLERANCE) * light.max()
            self.light = (light * lit)[:, lit.any(axis=0)]
            self._divide_out(vectors[:, :, lit.any(axis=0)])
            self.rotation = np.linalg.eigh(adjoint_of(self.beams) @ self.beams)[1]
            self.beams = self.beams @ self.rotation
        self.gains = power(self.beams).sum(axis=2)

    def _divide_out(self, vectors: np.ndarray) -> None:
        light = self.light
        restore = adjoint_of(vectors) / np.sqrt(np.where(light > 0, light, np.inf))[..., None]
        self.natural = (
            light.shape[1] == self.inputs and light.max() < WELL_CONDITIONED * light.min()
        )
        if self.natural:
            restore, self.light = (
                vectors @ restore,
                np.full((1, self.inputs), 1 / np.mean(1 / light)),
            )
        self.restore = restore.astype(self.beams.dtype)
        self.beams = self.restore @ self.beams

    @property
    def measured_share(self) -> float:
        return np.count_nonzero(self.light) / len(self.light) / self.inputs


class Looks:
    """The linear half of vector AMP: X (frames, blocks, rows, columns) from Z and a prior mean."""

    def __init__(self, window: Window) -> None:
        Z = window.Z
        self.right = End(window.S, window.pilots_repeat)
        self.left = None if window.V is None else End(window.V, window.combiners_repeat)
        if self.right.rotation is not None:
            Z = Z @ self.right.rotation
        self._gains = self.right.gains[:, :, None, :]
        if self.left is not None:
            self._gains = self._gains * self.left.gains[..., None]
            if self.left.rotation is not None:
                Z = self.left.rotation.swapaxes(2, 3) @ Z
        self.levels, self.times, self.scenes = abs(window.gains), window.times, window.scenes
        self.mixing: np.ndarray | None = None
        self.Z = Z * (window.gains.conj() / self.levels)[:, None, None, None]
        self.rows_direct = self.left is None or self.left.steady
        self.direct = self.right.steady and self.rows_direct
        rows = Z.shape[2] if self.left is None else self.left.beams.shape[2]
        self.shape = Z.shape[1], rows, self.right.beams.shape[2]
        self.share = 1.0 if self.direct else float(Z[0].size / np.prod(self.shape))

    def _back(self, Z: np.ndarray) -> np.ndarray:
        Z = Z if self.left is None else self.left.beams.conj() @ Z
        return times_matrix(Z, adjoint_of(self.right.beams))

    def residual(self, X: np.ndarray) -> np.ndarray:
        Z = times_matrix(X, self.right.beams) * self.levels[:, None, None, None]
        return self.Z - (Z if self.left is None else self.left.beams.swapaxes(2, 3) @ Z)

    def signal_var(self, noise: float) -> float:
        """The variance of an entry of X that the energy of Z implies."""
        gains = np.broadcast_to(self._gains * self.levels[:, None, None, None] ** 2, self.Z.shape)
        total = power(self.Z).sum(dtype=float)
        return float(max(total - noise * np.count_nonzero(gains), 0.01 * total) / gains.sum())

    def look(
        self, mean: np.ndarray | None, variance: np.ndarray, noise: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Unbiased X, each frame's relative amplitude SNR, and each row's error variance at SNR 1.

        With h = v·g / (v·g + noise) for the power gains g, and α its mean over all unknowns, X is
        the mean plus the LMMSE correction over α. What h leaves uneven acts as further noise.
        """
        levels = self.levels[:, None, None, None]
        if self.direct:
            return self._back(self.Z / levels), self.levels, np.full(1, noise)
        gains = self._gains * levels**2
        weights = 1 / (gains + np.float32(noise / variance.mean()))
        alpha, squares, passed = (
            part.mean(axis=(1, 2, 3), dtype=float) * self.share
            for part in (gains * weights, (gains * weights) ** 2, gains * weights**2)
        )
        weights = weights * levels / alpha.astype(levels.dtype)[:, None, None, None]
        X = self._back((self.Z if mean is None else self.residual(mean)) * weights)
        leak, own = np.maximum(squares / alpha**2 - 1, 0), noise * passed / alpha**2
        errors = leak * variance.mean() + own
        relative = errors.mean() / errors
        rows = np.mean(leak * relative) * variance + np.mean(own * relative)
        return X if mean is None else mean + X, np.sqrt(relative), rows

    def channel(self, X: np.ndarray) -> np.ndarray:
        """H (blocks, rx, inputs) of one frame's X (1, blocks, rows, columns)."""
        return self._restored(X)[0]

    def _restored(self, X: np.ndarray) -> np.ndarray:
        if self.left is not None and self.left.restore is not None:
            X = self.left.restore.swapaxes(1, 2) @ X
        return X if self.right.restore is None else times_matrix(X, self.right.restore)


class SweptLooks(Looks):
    """Where one end uses a few beams that change, each beam is a look of its own.

    Look j is Σ_i mixing[i, j] · H_i(t_j), over that end's inputs i, which the prior takes as
    independent. That is exact for any schedule, at the price of a matrix as large as the looks.
    """

    def __init__(self, window: Window, frames: int) -> None:
        self._by_pilots = len(window.S) > 1
        swept = window.S if self._by_pilots else window.V
        assert swept is not None
        still = copy.copy(window)
        still.Z, still.gains = window.Z[-frames:], np.ones(frames, window.Z.dtype)
        one, count = np.ones((1, 1, 1, 1), window.Z.dtype), swept.shape[3]
        mixing = swept[-frames:, 0] * window.gains[-frames:, None, None]
        mixing = mixing.swapaxes(0, 1).reshape(swept.shape[2], -1)
        lit = mixing.any(axis=0)
        level = np.sqrt(power(mixing).sum() / lit.sum())
        if self._by_pilots:
            looks, still.S = np.moveaxis(still.Z, 3, 1)[..., None], one * level
        else:
            looks, still.V = np.moveaxis(still.Z, 2, 1)[:, :, :, None], one * level
        still.Z = looks.reshape(-1, *looks.shape[2:])[lit]
        still.gains = np.ones(len(still.Z), window.Z.dtype)
        still.times, still.scenes = (
            np.repeat(part[-frames:], count)[lit] for part in (window.times, window.scenes)
        )
        super().__init__(still)
        self.mixing = mixing[:, lit].astype(complex) / level
        self.share = count / len(mixing)

    def channel(self, X: np.ndarray) -> np.ndarray:
        """H (blocks, rx, inputs) of X (the swept end's inputs, blocks, rows, columns)."""
        H = self._restored(X)
        return np.moveaxis(H[..., 0], 0, 2) if self._by_pilots else H[:, :, 0].swapaxes(0, 1)


def looks_at(window: Window) -> Looks:
    """Exact looks where they are affordable, or where a schedule would mislead message passing."""
    ends = (window.S, window.pilots_repeat), (window.V, window.combiners_repeat)
    swept = [(beams, repeats) for beams, repeats in ends if beams is not None and len(beams) > 1]
    if len(swept) == 1:
        ((_, blocks, inputs, count), repeats) = swept[0][0].shape, swept[0][1]
        if blocks == 1 and count < inputs and (repeats or count <= _MOST_LOOKS // 16):
            frames = max(_MOST_LOOKS, min(4 * inputs, 2 * _MOST_LOOKS)) // count
            if frames > 1:
                return SweptLooks(window, min(frames, len(window)))
    return Looks(window)
