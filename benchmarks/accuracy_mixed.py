"""Is `auto` ever NaN, or much worse than LMMSE? Trials of mixed sizes, pilots, SNRs and channels.

Sizes run from 16 to 64 antennas at each end, pilots from a quarter to twice the transmitters, and
SNRs from -10 to 40 dB. LMMSE is always told the true noise and channel powers. `auto` runs twice:
told the noise, and learning it. With tight pilots and K ≤ tx, nothing in the samples separates
noise from diffuse scattering, so those trials get their own row and may exceed the limit.
"""

import numpy as np
from accuracy_common import arguments, gather, show
from gnuradio.mmgamp.beamforming.rate import true_nmse
from gnuradio.mmgamp.estimators.estimator import estimate
from gnuradio.mmgamp.experiments.trial import without_warnings
from gnuradio.mmgamp.model.pilots import make_pilots
from gnuradio.mmgamp.simulation.channels import ChannelSource
from gnuradio.mmgamp.simulation.rays import complex_gaussian

KINDS = ("clusters", "plane", "10% diffuse", "uncalibrated receiver", "independent entries")
PLANES = {16: "upa:4x4", 24: "upa:4x6", 32: "upa:4x8", 48: "upa:6x8", 64: "upa:8x8"}
LIMIT_DB = 3


def draw_channel(rng, kind, rx, tx, arrays):
    shape = {"clusters": int(rng.integers(1, 9)), "subpaths": int(rng.integers(1, 21))}
    H = ChannelSource(rx, tx, seed=int(rng.integers(2**32)), **arrays, **shape)[0].H
    if kind == "10% diffuse":
        return np.sqrt(0.9) * H + np.sqrt(0.1) * complex_gaussian(rng, rx, tx)
    if kind == "uncalibrated receiver":
        return np.exp(2j * np.pi * rng.random((rx, 1))) * H
    return complex_gaussian(rng, rx, tx) if kind == "independent entries" else H


def measure(task):
    """By how many dB `auto` is worse than LMMSE, told and learning; whether the noise hides."""
    seed, trial = task
    rng, kind = np.random.default_rng([seed, trial]), KINDS[trial % len(KINDS)]
    rx, tx = (int(size) for size in rng.choice(list(PLANES), 2))
    arrays = {"rx_array": PLANES[rx], "tx_array": PLANES[tx]} if kind == "plane" else {}
    H = draw_channel(rng, kind, rx, tx, arrays)
    count = int(tx * rng.choice([0.25, 0.5, 1, 2]))
    tight = rng.integers(2) == 0
    S = make_pilots("tight" if tight else "gaussian", tx, count, trial)
    ridge = 10 ** (-rng.uniform(-10, 40) / 10)
    noise_var = ridge * np.mean(abs(H) ** 2)
    Y = H @ S + np.sqrt(noise_var) * complex_gaussian(rng, rx, count)
    lmmse = Y @ np.linalg.solve(S.conj().T @ S + ridge * np.eye(count), S.conj().T)
    with without_warnings():
        errors = [true_nmse(estimate(Y, S, "auto", n, **arrays).H, H) for n in (noise_var, None)]
    return *(10 * np.log10(errors / np.float64(true_nmse(lmmse, H)))), tight and count <= tx


def main():
    args = arguments(__doc__, trials=1000)
    tasks = [(args.seed, trial) for trial in range(args.trials)]
    told, learned, hidden = gather(measure, tasks, args.workers).T
    groups = {f"told: {kind}": told[index :: len(KINDS)] for index, kind in enumerate(KINDS)}
    groups["learned"] = learned[hidden == 0]
    groups["learned, from tight pilots with K ≤ tx"] = learned[hidden == 1]
    rows = [
        [name, len(of), np.isnan(of).sum(), np.sum(of > LIMIT_DB)]
        + [f"{summary(of):+.1f}" for summary in (np.nanmedian, np.nanmax)]
        for name, of in groups.items()
        if len(of)
    ]
    header = ["Noise level", "Trials", "NaN", f"Over {LIMIT_DB} dB", "Median", "Worst"]
    show("NMSE of `auto` less that of LMMSE, in dB", header, rows)
    passed = (told <= LIMIT_DB) & (learned <= np.where(hidden, np.inf, LIMIT_DB))
    if not passed.all():
        raise SystemExit(f"Failed trials: {np.flatnonzero(~passed).tolist()}")


if __name__ == "__main__":
    main()
