"""A user's channels, as matrices, rays or results."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import MmgampError
from ..simulation.rays import Rays
from ..simulation.stored_channels import StoredChannels
from .arrays import array_shapes, describe_shapes, load_array, load_arrays
from .atomic import PathLike
from .inputs import check_input
from .results import holds_results, load_results

ChannelsLike = PathLike | np.ndarray | Mapping[str, Any] | StoredChannels

RAY_KEYS = ("gain", "az_rx", "az_tx")
OPTIONAL_RAY_KEYS = {"zen_rx": np.pi / 2, "zen_tx": np.pi / 2, "delay_s": 0.0}
_SILENT = 1e-10  # of the power: what rounding to complex64 leaves in an empty tap is far less


def load_channels(path: ChannelsLike) -> StoredChannels:
    """Channels for a `ChannelSource`, from a file, an array of matrices or a dictionary.

    Matrices: `taps` (n, taps, rx, tx); or `H`, or the only array, shaped (rx, tx), (n, rx, tx) or
    (n, subcarriers, rx, tx) in FFT order.
    Rays, each (n, paths): `gain`, `az_rx`, `az_tx`, and optionally `zen_rx`, `zen_tx`, `delay_s`.
    Angles are in radians, the zenith from +z. Rays of zero gain are padding.
    Results, and the truth of a simulation, keep their fading from frame to frame.
    """
    if isinstance(path, StoredChannels):
        return path
    if isinstance(path, str | os.PathLike):
        name, content = str(path), _read(path)
    else:
        name, content = "the array", path if isinstance(path, Mapping) else {"H": path}
    has_rays = all(key in content for key in RAY_KEYS)
    has_taps = np.ndim(content.get("taps", 0)) == 4
    if not (has_rays or has_taps or "H" in content):
        shapes = describe_shapes({key: np.shape(value) for key, value in content.items()})
        raise MmgampError(f"{name} holds {shapes}; give H, and rays need {', '.join(RAY_KEYS)}")
    measured, responses, circular = "path_count" in content, None, False
    if has_taps or "H" in content:
        responses = _matrices(name, content["taps" if has_taps else "H"])
        if not has_taps and responses.shape[1] > 1:
            responses, circular = np.fft.ifft(responses, axis=1), measured
            responses = responses if measured else _without_silent_tail(responses)
    return StoredChannels(
        responses,
        _rays(name, content) if has_rays else None,
        name,
        series=measured or "truth_version" in content,
        paths=_measured_paths(content) if measured else None,
        circular=circular,
    )


def _read(path: PathLike) -> Mapping[str, Any]:
    if holds_results(check_input(path)):
        return load_results(path)
    shapes = array_shapes(path)
    if shapes.keys() & {"H", "taps", "gain"}:
        return load_arrays(path, ["H", "taps", "truth_version", *RAY_KEYS, *OPTIONAL_RAY_KEYS])
    return {"H": load_array(path, ("H",))}


def _matrices(name: str, given: Any) -> np.ndarray:
    """(n, taps or subcarriers, rx, tx)"""
    try:
        values = np.asarray(given)
    except ValueError:
        values = np.array(None)
    if values.dtype.kind not in "biufc":
        raise MmgampError("the channels are not numbers: give a file name, or an array of matrices")
    if not 2 <= values.ndim <= 4 or values.size == 0:
        raise MmgampError(
            f"the channels in {name} have shape {values.shape}; give (rx, tx), (n, rx, tx) or "
            "(n, subcarriers, rx, tx)"
        )
    if values.ndim < 4:
        values = values.reshape(-1, 1, *values.shape[-2:])
    _check_values(name, values)
    return values


def _measured_paths(results: Mapping[str, Any]) -> tuple[Rays, ...]:
    """An elevation or a delay that the link cannot measure counts as zero."""
    return tuple(
        Rays(
            paths["gain"],
            paths["rx_azimuth"],
            np.nan_to_num(paths["rx_elevation"]),
            paths["tx_azimuth"],
            np.nan_to_num(paths["tx_elevation"]),
            np.nan_to_num(paths["delay"]),
            paths["doppler"],
        )
        for paths in np.split(results["paths"], np.cumsum(results["path_count"])[:-1])
    )


def _without_silent_tail(taps: np.ndarray) -> np.ndarray:
    power = np.sum(abs(taps) ** 2, axis=(0, 2, 3))
    return taps[:, : np.flatnonzero(power > _SILENT * power.sum())[-1] + 1]


def _rays(path: str, given: Mapping[str, Any]) -> tuple[Rays, ...]:
    content = {key: given[key] for key in (*RAY_KEYS, *OPTIONAL_RAY_KEYS) if key in given}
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


def _check_values(path: str, values: np.ndarray) -> None:
    rows = values.reshape(len(values), -1)
    for flaw, bad in (
        ("holds NaN or infinite numbers", ~np.isfinite(rows).all(axis=1)),
        ("is all zero", ~rows.any(axis=1)),
    ):
        if bad.any():
            raise MmgampError(f"channel {np.argmax(bad)} in {path} {flaw}; leave it out")
