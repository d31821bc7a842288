"""Is `auto` ever NaN, or much worse than LMMSE? Trials of mixed sizes, pilots, SNRs and channels.

Sizes run from 16 to 64 antennas at each end, pilots from a quarter to twice the transmitters, and
SNRs from -10 to 40 dB. `auto` learns the noise; LMMSE is told the true noise and channel powers.
"""

import numpy as np
from accuracy_common import arguments, gather, show
from gnuradio.mmgamp.estimators.estimator import estimate
from gnuradio.mmgamp.experiments.trial import without_warnings
from gnuradio.mmgamp.link.rate import true_nmse
from gnuradio.mmgamp.model.channels import ChannelSource
from gnuradio.mmgamp.model.pilots import make_pilots
from gnuradio.mmgamp.model.rays import complex_gaussian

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
    """By how many dB `auto` is worse than LMMSE."""
    seed, trial = task
    rng, kind = np.random.default_rng([seed, trial]), KINDS[trial % len(KINDS)]
    rx, tx = (int(size) for size in rng.choice(list(PLANES), 2))
    arrays = {"rx_array": PLANES[rx], "tx_array": PLANES[tx]} if kind == "plane" else {}
    H = draw_channel(rng, kind, rx, tx, arrays)
    count = int(tx * rng.choice([0.25, 0.5, 1, 2]))
    S = make_pilots(str(rng.choice(["tight", "gaussian"])), tx, count, trial)
    ridge = 10 ** (-rng.uniform(-10, 40) / 10)
    Y = H @ S + np.sqrt(ridge * np.mean(abs(H) ** 2)) * complex_gaussian(rng, rx, count)
    lmmse = Y @ np.linalg.solve(S.conj().T @ S + ridge * np.eye(count), S.conj().T)
    with without_warnings():
        found = estimate(Y, S, **arrays)
    return 10 * np.log10(true_nmse(found.H, H) / true_nmse(lmmse, H))


def main():
    args = arguments(__doc__, trials=1000)
    excess = gather(measure, [(args.seed, trial) for trial in range(args.trials)], args.workers)
    groups = {kind: excess[index :: len(KINDS)] for index, kind in enumerate(KINDS)}
    rows = [
        [kind, len(of), np.isnan(of).sum(), np.sum(of > LIMIT_DB)]
        + [f"{summary(of):+.1f}" for summary in (np.nanmedian, np.nanmax)]
        for kind, of in (groups | {"all": excess}).items()
    ]
    header = ["Channel", "Trials", "NaN", f"Over {LIMIT_DB} dB", "Median", "Worst"]
    show("NMSE of `auto` less that of LMMSE, in dB", header, rows)
    if failed := np.flatnonzero(~(excess <= LIMIT_DB)).tolist():
        raise SystemExit(f"Failed trials: {failed}")


if __name__ == "__main__":
    main()
