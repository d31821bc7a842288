"""The field's named channels: Rayleigh, Rician, and the TDL and CDL models of 3GPP TR 38.901."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import MmgampError, option, require_choice
from ..model.arrays import Array
from . import tr38901
from .rays import ClusteredModel, Rays, complex_gaussian, opposite

MODELS = ("clustered", "rayleigh", "rician", *(f"{k}-{x}" for k in ("tdl", "cdl") for x in "abcde"))
DEFAULT_DELAY_SPREAD = 100e-9  # seconds: between a room's and a street's
DEFAULT_K_FACTOR_DB = 10.0  # of "rician": a clear line of sight, much as in TDL-D and TDL-E
SINUSOIDS = 32  # in a moving tap; its fourth moment is then 1/64 below a Gaussian's
MAX_SCATTERED = 2**25  # complex numbers that one draw may hold: 256 MiB
_LOS_HEADING = 0.7  # a TDL model's specular ray has this share of the largest Doppler shift
_EXPONENTIAL_DELAYS = np.arange(24) / 4  # time constants; the rest holds 0.25% of the power


def model_name(model: object) -> str:
    """One of MODELS, from any spelling such as CDL-A or cdl_a."""
    name = model.strip().lower().replace("_", "-") if isinstance(model, str) else model
    return require_choice("model", name, MODELS)


class FadingModel:
    """Draws the rays of a named model, with E|H_ij|² = 1 and isotropic, co-polarised elements.

    In "cdl-…" each cluster is 20 rays of random phase, whose four angles are paired at random.
    Both arrays face +x of the tables, and the receiver moves level, in a random direction.

    In the others each tap fades independently between every pair of antennas. A moving tap is
    Clarke's sum Σ_n exp(j 2π f_D t cos θ_n + j φ_n) / √N, with θ_n evenly spaced over half a turn,
    so its autocorrelation is J₀(2π f_D t). "rayleigh" and "rician" have an exponential delay
    profile. A line of sight is one plane wave, from a random direction.

    delay_spread: RMS, in symbols; 0 for a flat channel.
    k_factor_db: the line of sight over all other power. The delay spread stays as asked.
    """

    def __init__(
        self,
        name: str,
        arrays: tuple[Array, Array],
        delay_spread: float,
        k_factor_db: float | None,
        may_move: bool,
    ) -> None:
        self._arrays, self._sinusoids = arrays, SINUSOIDS if may_move else 1
        kind, _, self._letter = name.partition("-")
        self._specular = int(name == "rician" or self._letter in tuple(tr38901.LINE_OF_SIGHT))
        if k_factor_db is not None and not self._specular:
            raise MmgampError(
                f"{option('k_factor_db')} needs a line of sight, and {name} has none: choose "
                "rician, or a TDL or CDL model D or E"
            )
        table = _table(name, flat=not delay_spread)
        if name == "rician" and k_factor_db is None:
            k_factor_db = DEFAULT_K_FACTOR_DB
        self._powers = _powers(table[:, 1], k_factor_db)
        self._delays = table[:, 0] * delay_spread
        if delay_spread and (k_factor_db is not None or not self._letter):
            self._delays /= np.sqrt(np.cov(table[:, 0], aweights=self._powers, bias=True))
        self._angles = table[:, 2:] if kind == "cdl" else None
        values = len(table) * self._sinusoids * arrays[0].size * arrays[1].size
        if self._angles is None and values > MAX_SCATTERED:
            raise MmgampError(
                f"{name} between so many antennas needs {values:,} numbers, over the limit of "
                "2^25: use fewer antennas, or a CDL model"
            )

    def draw(self, rng: np.random.Generator) -> Rays:
        return self._tapped(rng) if self._angles is None else self._clustered(rng, self._angles)

    def _clustered(self, rng: np.random.Generator, centres: np.ndarray) -> Rays:
        offsets = np.outer(tr38901.RAY_OFFSETS, [1, -1]).ravel()
        diffuse = len(centres) - self._specular
        shuffled = rng.permuted(np.tile(offsets, (4, diffuse, 1)), axis=-1).reshape(4, -1)
        spreads = np.array(tr38901.CLUSTER_SPREADS[self._letter])[:, None]
        cluster, gain = self._expanded(len(offsets))
        angles = centres[cluster].T + np.pad(spreads * shuffled, ((0, 0), (self._specular, 0)))
        (leaving, arriving), (leaving_elevation, elevation) = angles[:2], 90 - angles[2:]
        course = rng.uniform(0, 360)
        return Rays(
            gain * np.exp(2j * np.pi * rng.random(len(gain))),
            arriving,
            elevation,
            *opposite(leaving, leaving_elevation),
            self._delays[cluster],
            cluster=cluster,
            heading=np.cos(np.deg2rad(elevation)) * np.cos(np.deg2rad(arriving - course)),
        )

    def _tapped(self, rng: np.random.Generator) -> Rays:
        count, taps = self._sinusoids, len(self._powers) - self._specular
        cluster, gain = self._expanded(count)
        rays = ClusteredModel(self._arrays, len(gain)).draw(rng)
        shape = taps, count, *(array.size for array in self._arrays)
        if count == 1:
            scattered = complex_gaussian(rng, *shape).astype(np.complex64)
        else:
            scattered = np.exp(2j * np.pi * rng.random(shape, np.float32)).astype(np.complex64)
        heading = np.cos(np.pi * (np.arange(count) + rng.random((taps, 1))) / count)
        return replace(
            rays,
            gain=gain * np.exp(1j * np.angle(rays.gain)),
            delay=self._delays[cluster],
            cluster=cluster,
            heading=np.append([_LOS_HEADING] * self._specular, heading),
            scattered=scattered,
        )

    def _expanded(self, rays: int) -> tuple[np.ndarray, np.ndarray]:
        """Each ray's cluster and amplitude, where `rays` share a cluster that is not specular."""
        counts = np.full(len(self._powers), rays)
        counts[: self._specular] = 1
        cluster = np.repeat(np.arange(len(counts)), counts)
        return cluster, np.sqrt(self._powers / counts)[cluster]


def _table(name: str, flat: bool) -> np.ndarray:
    """Rows of delay, power in dB and, for the standard's models, the four angles."""
    if "-" not in name:
        delays = _EXPONENTIAL_DELAYS[: 1 if flat else None]
        table = np.stack([delays, -10 * np.log10(np.e) * delays], axis=1)
        return np.vstack([[0, 0], table]) if name == "rician" else table
    table = np.array(tr38901.CLUSTERS[name[-1]].split(), float).reshape(-1, 6)
    if name == "tdl-e":
        table[-1, 0] = tr38901.TDL_E_LAST_DELAY
    return table


def _powers(levels_db: np.ndarray, k_factor_db: float | None) -> np.ndarray:
    powers = 10 ** (levels_db / 10)
    if k_factor_db is not None:
        if not -60 <= k_factor_db <= 60:
            raise MmgampError(f"{option('k_factor_db')} is {k_factor_db}: choose -60 to 60 dB")
        powers[0] = 10 ** (k_factor_db / 10) * powers[1:].sum()
    return powers / powers.sum()
