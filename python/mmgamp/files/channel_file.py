"""A user's channels, as matrices or rays in a .npy, .npz or .mat file."""

from __future__ import annotations

import numpy as np

from ..errors import MmgampError
from ..simulation.rays import Rays
from ..simulation.stored_channels import StoredChannels
from .arrays import array_shapes, describe_shapes, load_array, load_arrays
from .atomic import PathLike

RAY_KEYS = ("gain", "az_rx", "az_tx")
OPTIONAL_RAY_KEYS = {"zen_rx": np.pi / 2, "zen_tx": np.pi / 2, "delay_s": 0.0}


def load_channels(path: PathLike) -> StoredChannels:
    """Read channels for a `ChannelSource`. The file holds matrices, rays, or both.

    Matrices: `taps` (n, taps, rx, tx); or `H`, or the only array, shaped (rx, tx), (n, rx, tx) or
    (n, subcarriers, rx, tx) in FFT order. So a result file can be played back.
    Rays, each (n, paths): `gain`, `az_rx`, `az_tx`, and optionally `zen_rx`, `zen_tx`, `delay_s`.
    Angles are in radians, the zenith from +z. Rays of zero gain are padding.
    """
    shapes = array_shapes(path)
    has_rays = all(key in shapes for key in RAY_KEYS)
    has_matrices = "H" in shapes or "taps" in shapes
    if "gain" in shapes and not (has_rays or has_matrices):
        raise MmgampError(
            f"{path} holds {describe_shapes(shapes)}; rays need {', '.join(RAY_KEYS)}"
        )
    responses = (
        _responses(path, len(shapes.get("taps", ())) == 4) if has_matrices or not has_rays else None
    )
    return StoredChannels(responses, _rays(path) if has_rays else None, str(path))


def _responses(path: PathLike, has_taps: bool) -> np.ndarray:
    values = load_array(path, ("taps",) if has_taps else ("H",))
    if not 2 <= values.ndim <= 4 or values.size == 0:
        raise MmgampError(
            f"the channels in {path} have shape {values.shape}; save (rx, tx), (n, rx, tx) or "
            "(n, subcarriers, rx, tx)"
        )
    if values.ndim < 4:
        values = values.reshape(-1, 1, *values.shape[-2:])
    _check_values(path, values)
    if has_taps or values.shape[1] == 1:
        return values
    return _without_silent_tail(np.fft.ifft(values, axis=1))


def _without_silent_tail(taps: np.ndarray) -> np.ndarray:
    power = np.sum(abs(taps) ** 2, axis=(0, 2, 3))
    return taps[:, : np.flatnonzero(power > 1e-10 * power.sum())[-1] + 1]


def _rays(path: PathLike) -> tuple[Rays, ...]:
    content = load_arrays(path, [*RAY_KEYS, *OPTIONAL_RAY_KEYS])
    gain = np.atleast_2d(content.pop("gain")).astype(complex)
    columns = {key: np.full(gain.shape, value) for key, value in OPTIONAL_RAY_KEYS.items()}
    for key, values in content.items():
        values = np.atleast_2d(values)
        if gain.ndim != 2 or gain.size == 0 or values.shape != gain.shape:
            raise MmgampError(
                f"in {path}, {key} has shape {values.shape} and gain {gain.shape}; "
                "save each as (channels, paths)"
            )
        if np.iscomplexobj(values) or not np.isfinite(values[gain != 0]).all():
            raise MmgampError(f"{key} in {path} is complex, NaN or infinite; save real numbers")
        if key != "delay_s" and np.max(abs(values[gain != 0]), initial=0) > 4 * np.pi:
            raise MmgampError(f"{key} in {path} looks like degrees; save the angles in radians")
        columns[key] = values.astype(float)
    _check_values(path, gain)
    angles = [
        np.rad2deg(angle)
        for end in ("rx", "tx")
        for angle in (columns[f"az_{end}"], np.pi / 2 - columns[f"zen_{end}"])
    ]
    table = (gain, *angles, columns["delay_s"])
    return tuple(Rays(*(column[n, row != 0] for column in table)) for n, row in enumerate(gain))


def _check_values(path: PathLike, values: np.ndarray) -> None:
    rows = values.reshape(len(values), -1)
    for flaw, bad in (
        ("holds NaN or infinite numbers", ~np.isfinite(rows).all(axis=1)),
        ("is all zero", ~rows.any(axis=1)),
    ):
        if bad.any():
            raise MmgampError(f"channel {np.argmax(bad)} in {path} {flaw}; leave it out")
