"""What the true channel probably looks like through a set of beams, given an estimate of it.

An estimate's NMSE says how large its error is, but the rate depends on where the error falls.
One part is white: it lies in every direction and inflates the singular values. The rest gathers
on the strong modes, because a sparse estimator keeps only what stands out of the noise.

With Ĥ = U Σ Vᴴ, the model is Ĥ = α (H + N) + G: N has independent entries of variance τ, and G
lies in the span of the strong modes. Then E[H | Ĥ] = U diag(μ) Vᴴ, where μ is Σ / α less the bias
that N gives singular values (`_shrunk`), and the remainder leaks between streams as noise does.
"""

from __future__ import annotations

import math

import numpy as np

# The white part of each method's error. Those below 1 were fitted to simulated rates on
# clustered, ray-traced and independent channels from 4×4 to 64×64 and 0 to 30 dB.
WHITE_SHARE = {"auto": 0.3, "gm": 0.3, "laplace": 0.65, "lmmse": 1.0, "ls": 1.0}
MODE_THRESHOLD = 0.2  # of the error per mode; fitted with them
_TINY = 1e-150  # added to divisors; its square is still a normal float
_MAX_NMSE = 0.99  # at 1 an estimate holds nothing, and the formulas divide by 1 − nmse
_ZERO_MODE = 1e-5  # of the largest singular value: a hundred times single precision's rounding
# An NMSE this share of the way to the unsounded directions' share of H is taken to count them.
_COUNTS_UNSOUNDED = 0.8
# A median squared singular value under this share of white noise's is too low to be chance.
_NOT_WHITE = 0.5


class ErrorModel:
    """For an estimate H (rx, tx) or (subcarriers, rx, tx) with the predicted error `nmse`.

    `left`, `values` and `right` are its singular value decomposition. `knows_real_modes` is false
    where the largest singular values may themselves be noise.
    """

    def __init__(self, H: np.ndarray, nmse: float, method: str) -> None:
        self.left, self.values, self.right = np.linalg.svd(H, full_matrices=False)
        self.nmse, self.knows_real_modes = nmse, True
        self._unbiased = method == "ls"
        self._white_share = WHITE_SHARE.get(method, 1.0)  # a PDU may name a user's own method
        self._rx, self._tx = H.shape[-2:]
        self._energy = float((self.values**2).sum()) / math.prod(H.shape[:-2])
        if self._white_share == 1:
            self._leave_out_unsounded_directions()
            self._check_whiteness()

    def coupling(self, combiner: np.ndarray, precoder: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The squared mean and the variance of u_m^H H v_n on the true H, (streams, streams)."""
        outputs, inputs = combiner.conj().swapaxes(-1, -2) @ self.left, self.right @ precoder
        overlaps = abs(outputs) ** 2, abs(inputs) ** 2
        means, variances = self._white(*overlaps)
        if self._white_share < 1:
            variances += self._gathered(*overlaps)
        return abs((outputs * means[..., None, :]) @ inputs) ** 2, variances

    def _leave_out_unsounded_directions(self) -> None:
        """With too few pilots, a linear estimate's NMSE counts directions that no beam uses."""
        rank = int((self.values > _ZERO_MODE * self.values.max()).sum(axis=-1).max())
        if 0 < rank < min(self._rx, self._tx) and self.nmse > _COUNTS_UNSOUNDED * (
            1 - rank / self._tx
        ):
            self.nmse, self._tx = max(1 - (1 - self.nmse) * self._tx / rank, 0.0), rank

    def _check_whiteness(self) -> None:
        """Ill-conditioned pilots leave far less noise in most directions than the NMSE implies."""
        short, long = sorted((self._rx, self._tx))
        scale, noise = self._white_noise()
        expected = scale**2 * noise * (long - short / 3)  # the Marchenko-Pastur median
        middle = self.values[..., (short - 1) // 2 : short // 2 + 1] ** 2
        found = float(middle.sum()) / middle.size / expected
        if found < _NOT_WHITE and self._unbiased:
            self.knows_real_modes = False
        elif found < _NOT_WHITE:
            self._white_share = found

    def _white_noise(self) -> tuple[float, float]:
        """(α, τ) if the estimate is α (H + noise of variance τ), gathered error apart."""
        if self._unbiased:
            scale, share = 1.0, self.nmse / (1 + self.nmse)
        else:
            share = self._white_share * min(self.nmse, _MAX_NMSE)
            scale = 1 - share
        return scale, share * self._energy / scale**2 / (self._rx * self._tx) + _TINY

    def _white(self, outputs: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean of each mode's true gain, and the variance between each pair of beams."""
        scale, noise = self._white_noise()
        values, means = self.values / scale, np.zeros_like(self.values)
        means[..., : self._tx] = _shrunk(values[..., : self._tx], noise, abs(self._rx - self._tx))
        true_energy, estimated_energy = (
            outputs @ energies[..., :, None] + energies[..., None, :] @ inputs
            for energies in (means * values, values**2)
        )
        return means, noise * true_energy / (estimated_energy + _TINY)

    def _gathered(self, outputs: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """Error shared evenly among the pairs of modes that stand above it."""
        nmse = min(self.nmse, _MAX_NMSE)
        error = self._energy * nmse / (1 - nmse)
        energies = self.values**2
        threshold = MODE_THRESHOLD * error / math.sqrt(self._rx * self._tx)
        weights = energies / (energies + threshold + _TINY)
        weights /= weights.sum(axis=-1, keepdims=True) + _TINY
        pairs = (outputs @ weights[..., :, None]) * (weights[..., None, :] @ inputs)
        return (1 - self._white_share) * error * pairs


def _shrunk(values: np.ndarray, noise: float, excess: int) -> np.ndarray:
    """E[u_m^H H v_m] given the singular values σ of H + white noise, by Tweedie's formula.

    It is σ_m − noise (excess / σ_m + Σ_k 1 / (σ_m − σ_k) + 1 / (σ_m + σ_k)), where `excess` is the
    difference of H's two sizes. Each pole is blurred by the noise.
    """
    gaps = values[..., :, None] - values[..., None, :]
    sums = values[..., :, None] + values[..., None, :]
    repulsion = (gaps / (gaps**2 + noise) + sums / (sums**2 + noise)).sum(axis=-1)
    repulsion += excess * values / (values**2 + noise)
    return np.minimum.accumulate(np.maximum(values - noise * repulsion, 0), axis=-1)
