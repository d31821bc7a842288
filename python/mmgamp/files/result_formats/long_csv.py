"""The channel as a tidy table: a row for each entry of each frame. It is not read back."""

import csv
from pathlib import Path

import numpy as np

from .table import Table


def write(path: Path, table: Table) -> None:
    """The entries are those of `taps` if there are any, since H is then their sum."""
    has_taps = "taps" in table.columns
    channel = table.columns["taps" if has_taps else "H"]
    axes = ["tap" if has_taps else "subcarrier"] * (channel.row.ndim - 2) + ["rx", "tx"]
    indices = np.indices(channel.row.shape).reshape(len(axes), -1)
    if "subcarrier" in axes:
        size = len(channel.row)
        indices[0] = (indices[0] + size // 2) % size - size // 2
    entries = indices.T.tolist()
    per_frame = (table.columns[name].rows() for name in ("start", "time", "snr", "nmse"))
    with open(path, "w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["frame", "start", "time_s", *axes, "re", "im", "snr", "nmse"])
        numbers = table.columns["frame"].rows() if "frame" in table.columns else range(table.frames)
        frames = zip(numbers, channel.rows(), *per_frame, strict=True)
        for number, values, start, time, snr, nmse in frames:
            lead, tail = (int(number), int(start), float(time)), (f"{snr:.6g}", f"{nmse:.6g}")
            writer.writerows(
                (*lead, *entry, f"{value.real:.9g}", f"{value.imag:.9g}", *tail)
                for entry, value in zip(entries, values.ravel().tolist(), strict=True)
            )
