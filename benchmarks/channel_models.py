"""Compare the statistics of the 3GPP models with Sionna's.

It needs `pip install sionna-no-rt .` in an environment of its own. A 2×4 plane sends to a line of
4, at 28 GHz, 20 MHz, 100 ns and 5 m/s. Printed is the largest difference in each normalised
statistic over 600 draws, whose own sampling error is about 0.03. In TDL-D and TDL-E Sionna puts the
line of sight at broadside and we draw its direction, so their antenna correlations are left out.
"""

import numpy as np
import torch
from gnuradio import mmgamp
from sionna.phy.channel.tr38901 import CDL, TDL, AntennaArray

CARRIER, BANDWIDTH, SPREAD, SPEED, PERIOD = 28e9, 20e6, 100e-9, 5.0, 1e-4
SUBCARRIERS, FRAMES, DRAWS, COURSES = 16, [0, 3, 8], 600, 12


def ours(model):
    band = {"subcarriers": SUBCARRIERS, "symbol_rate": BANDWIDTH, "delay_spread": SPREAD}
    motion = {"hold": 9, "speed": SPEED, "frequency": CARRIER, "frame_period": PERIOD}
    source = mmgamp.ChannelSource(4, 8, model=model, tx_array="upa:2x4", **band, **motion)
    return np.array([[source[9 * draw + t].H for t in FRAMES] for draw in range(DRAWS)])


def theirs(model, course):
    rx, tx = (AntennaArray(rows, 4, "single", "V", "omni", CARRIER) for rows in (1, 2))
    settings = model[-1].upper(), SPREAD, CARRIER
    if model.startswith("cdl"):
        velocity = SPEED * torch.tensor([np.cos(course), np.sin(course), 0.0])
        facing = {"ut_orientation": torch.zeros(3), "bs_orientation": torch.zeros(3)}
        channel = CDL(*settings, rx, tx, "downlink", ut_velocity=velocity, **facing)
    else:
        channel = TDL(*settings, min_speed=SPEED, max_speed=SPEED, num_rx_ant=4, num_tx_ant=8)
    gains, delays = (x.numpy() for x in channel(DRAWS // COURSES, 9, 1 / PERIOD))
    rows, columns = (np.lexsort(a.ant_pos.numpy().round(6).T[1:]) for a in (rx, tx))
    gains = gains[:, 0, :, 0][:, rows][:, :, columns][..., FRAMES]
    turns = np.outer(np.fft.fftfreq(SUBCARRIERS, 1 / BANDWIDTH), delays[0, 0, 0])
    return np.einsum("nijpt,fp->ntfij", gains, np.exp(-2j * np.pi * turns), optimize=True)


def statistics(H):
    """Of (draws, times, frequencies, rx, tx)."""
    H = H / np.sqrt(np.mean(abs(H) ** 2))
    return {
        "frequency": np.mean(H * H[:, :, :1].conj(), axis=(0, 1, 3, 4)),
        "time": np.mean(H * H[:, :1].conj(), axis=(0, 2, 3, 4)),
        "fourth moment": np.mean(abs(H) ** 4),
        "rx": np.einsum("ntfij,ntfkj->ik", H, H.conj()) * 4 / H.size,
        "tx": np.einsum("ntfij,ntfik->jk", H, H.conj()) * 8 / H.size,
    }


for model in (f"{kind}-{letter}" for kind in ("cdl", "tdl") for letter in "abcde"):
    courses = 2 * np.pi * np.arange(COURSES) / COURSES
    a, b = statistics(ours(model)), statistics(np.concatenate([theirs(model, c) for c in courses]))
    names = list(a)[: 3 if model in ("tdl-d", "tdl-e") else None]
    print(model, *(f"{name} {np.max(abs(a[name] - b[name])):.3f}" for name in names), sep="  ")
