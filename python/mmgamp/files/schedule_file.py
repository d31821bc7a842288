"""schedule.json: the beams that a phased-array driver must set while a waveform plays."""

import json

import numpy as np

from ..model.frame import Frame
from .atomic import PathLike, atomic_write

FORMAT = "gr-mmgamp beam schedule"
VERSION = 2  # adds `cycle`; a link without one keeps version 1


def save_schedule(layout: Frame, lead: int, period: int, path: PathLike) -> None:
    """For a waveform of `period` samples a frame, whose first symbol is at sample `lead`."""
    link = layout.link
    weights: dict[str, dict[int, dict[str, list[float]]]] = {"tx": {}, "rx": {}}
    switches = []
    for index in range(link.cycle):
        # Half a symbol early: between the last symbol of one beam and the first of the next.
        first = index * period + lead - link.sps // 2
        for switch in layout.at(index).schedule:
            sample = first + switch.offset * link.sps
            switches.append({"sample": sample, "end": switch.end, "beams": switch.beams})
            for beam, column in zip(switch.beams, switch.weights.T, strict=True):
                if beam not in weights[switch.end]:
                    real, imag = np.round([column.real, column.imag], 7).tolist()
                    weights[switch.end][beam] = {"real": real, "imag": imag}
    header = {"version": VERSION, "cycle": link.cycle} if link.cycle > 1 else {"version": 1}
    content = {"period": period, "switches": switches, "weights": weights}
    with atomic_write(path, "w") as file:
        json.dump({"format": FORMAT, **header, **content}, file)
