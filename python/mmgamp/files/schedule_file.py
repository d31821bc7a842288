"""schedule.json: the beams that a phased-array driver must set while a waveform plays."""

import json

import numpy as np

from ..model.frame import Frame
from .atomic import PathLike, atomic_write

FORMAT = "gr-mmgamp beam schedule"
VERSION = 1


def save_schedule(frame: Frame, lead: int, period: int, path: PathLike) -> None:
    """For a waveform of `period` samples a frame, whose first symbol is at sample `lead`."""
    weights: dict[str, dict[int, dict[str, list[float]]]] = {"tx": {}, "rx": {}}
    for switch in frame.schedule:
        for beam, column in zip(switch.beams, switch.weights.T, strict=True):
            if beam not in weights[switch.end]:
                real, imag = np.round([column.real, column.imag], 7).tolist()
                weights[switch.end][beam] = {"real": real, "imag": imag}
    # Half a symbol early: between the last symbol of one beam and the first of the next.
    first = lead - frame.link.sps // 2
    switches = [
        {"sample": first + s.offset * frame.link.sps, "end": s.end, "beams": s.beams}
        for s in frame.schedule
    ]
    content = {"period": period, "switches": switches, "weights": weights}
    with atomic_write(path, "w") as file:
        json.dump({"format": FORMAT, "version": VERSION, **content}, file)
