"""The HDF5 traces of RENEW's Sounder (RENEWLab, CC/Sounder/recorder_worker.cc).

Each dataset is int16 of shape (frames, cells, slots, antennas, 2 × samples), I and Q in turn. A
frame's slots are played one after another, and a break separates the frames, as the slots of
other kinds are stored elsewhere.
"""

from pathlib import Path

import numpy as np

from .base import Recording, Request, TimeMark
from .packed import SampleType
from .variables import Arrays, choose_variables, scalar_beside

_DATASETS = ("Pilot_Samples", "UplinkData", "DownlinkData", "Noise_Samples")


def is_trace(arrays: Arrays) -> bool:
    return bool(_datasets(arrays))


def read(path: Path, arrays: Arrays, request: Request) -> Recording:
    datasets = _datasets(arrays)
    variable = f"Data/{(request.variable or _DATASETS[0]).rpartition('/')[2]}"
    if variable not in datasets:
        variable = choose_variables(path, datasets, request)[0]
    array = arrays[variable]
    frames, cells, slots, antennas, parts = array.shape
    per_frame, channels = slots * parts // 2, cells * antennas
    sample_type = SampleType.of(array.take((slice(0),) * 5).dtype)

    def fetch(start: int, count: int) -> np.ndarray:
        first, skipped = divmod(start, per_frame)
        stored = array.take((slice(first, -(-(start + count) // per_frame)),))
        samples = sample_type.decode(stored.transpose(1, 3, 0, 2, 4).copy())
        return samples.reshape(channels, -1)[:, skipped : skipped + count]

    rate, frequency, frame_slots = (
        scalar_beside(arrays, variable, [name]) for name in ("rate", "freq", "bsframelen")
    )
    times = []
    if rate and frame_slots:  # from the first frame; the file does not say when that was
        moments = (divmod(n * frame_slots * parts / 2 / rate, 1) for n in range(frames))
        times = [TimeMark(n * per_frame, int(s), part) for n, (s, part) in enumerate(moments)]
    return Recording(
        "RENEW HDF5", sample_type.name, (f"{path}[{variable}]",), (path,), channels,
        frames * per_frame, fetch, sample_type.clip_level, rate,
        gaps=tuple(range(per_frame, frames * per_frame, per_frame)),
        gap_name="break",
        times=tuple(times),
        tunings=((0, frequency),) if frequency else (),
        doubts=(
            f"each frame of {path} holds {slots} slots of {parts // 2} samples; the pilots are one "
            "frame, with each user in its own slot, less the silence at either end",
        ),
    )  # fmt: skip


def _datasets(arrays: Arrays) -> Arrays:
    found = {name: arrays[name] for each in _DATASETS if (name := f"Data/{each}") in arrays}
    return {
        name: array
        for name, array in found.items()
        if len(array.shape) == 5 and array.size and array.shape[-1] % 2 == 0
    }
