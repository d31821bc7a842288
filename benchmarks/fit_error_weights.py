"""Fits the three weights of the predicted error in `estimators/tuning.py`, and scores them.

The fit sees only synthetic clusters: 1 to 8 of 1 to 40 rays, with powers spread by up to 10 dB, on
16 to 64 antennas at 0 to 30 dB. It minimises the squared error in dB of the paths' prediction. The
score is that of the whole of `auto`, on fresh clusters and on the public sets, with no part in it.
"""

import numpy as np
from accuracy_common import arguments, public_set, show
from accuracy_public import SETS
from gnuradio import mmgamp
from gnuradio.mmgamp.estimators import tuning
from gnuradio.mmgamp.estimators.measurement.bands import FlatBand
from gnuradio.mmgamp.estimators.measurement.model import MeasurementModel
from gnuradio.mmgamp.estimators.paths.model import PathModel
from gnuradio.mmgamp.estimators.paths.report import path_solution
from gnuradio.mmgamp.estimators.paths.search import NO_GUIDE, PathSearch, residual_variance
from gnuradio.mmgamp.simulation.rays import complex_gaussian
from scipy.optimize import least_squares

NAMES = ("BOUND_WEIGHT", "FAINT_WEIGHT", "CROWD_WEIGHT")
SCORED = 12  # channels of each set


def use(weights):
    for name, weight in zip(NAMES, weights, strict=True):
        setattr(tuning, name, weight)


def clusters(rng):
    count, rays = rng.integers(1, 9), int(np.exp(rng.uniform(0, np.log(41))))
    ends = []
    for size in rng.choice([16, 32, 64], 2):
        angles = rng.uniform(-90, 90, (count, 1)) + rng.normal(0, rng.uniform(1, 6), (count, rays))
        ends.append(mmgamp.Array.parse("ula", size).steering(angles))
    levels_db = rng.normal(0, rng.uniform(0, 10), count * rays)
    gains = complex_gaussian(rng, count * rays) * 10 ** (levels_db / 20)
    return (ends[0] * gains) @ ends[1].conj().T


def sounded(rng, H, snr_db):
    """H at unit power, its samples and the pilots."""
    H = H / np.sqrt(np.mean(abs(H) ** 2))
    S = mmgamp.make_pilots("gaussian", H.shape[1], H.shape[1], int(rng.integers(2**31)))
    return H, H @ S + 10 ** (-snr_db / 20) * complex_gaussian(rng, len(H), S.shape[1]), S


def terms(rng):
    """The paths' true error, the prediction with no weights, and what each weight adds."""
    H, Y, S = sounded(rng, clusters(rng), rng.uniform(0, 30))
    measurement = MeasurementModel(
        FlatBand(S), *(mmgamp.Array.parse("ula", n) for n in H.shape), None
    )
    observation = measurement.observe(Y, None)
    fit = PathSearch(PathModel(measurement), observation).from_nothing(NO_GUIDE)
    errors = []
    for weights in np.eye(4, 3, -1):
        use(weights)
        solution = path_solution(fit, residual_variance(fit, observation))
        errors.append(solution.error)
    true = np.linalg.norm(solution.outputs[0] - H) ** 2
    return true, errors[0], *np.subtract(errors[1:], errors[0])


def score(channels, array, seed):
    """Predicted less true NMSE in dB: of their means, and the deviation between channels."""
    rng, pairs = np.random.default_rng([seed, 2]), []
    for channel in channels:
        H, Y, S = sounded(rng, channel, 10)
        found = mmgamp.estimate(Y, S, rx_array=array, tx_array=array)
        pairs.append([found.nmse, mmgamp.true_nmse(found.H, H)])
    predicted, true = np.transpose(pairs)
    bias, scatter = np.log10(predicted.mean() / true.mean()), np.log10(predicted / true).std()
    return f"{10 * bias:+.1f} ± {10 * scatter:.1f}"


def main():
    args = arguments(__doc__, trials=300, channels=True)
    held, rng = [getattr(tuning, name) for name in NAMES], np.random.default_rng([args.seed, 0])
    table = np.array([terms(rng) for _ in range(args.trials)])
    table = table[table[:, 2] > 0]
    fitted = least_squares(
        lambda w: np.log((table[:, 1] + table[:, 2:] @ w) / table[:, 0]),
        [1, 1, 0.01],
        bounds=(0, 10),
    ).x
    print(
        *(f"{name} = {weight:.2g}" for name, weight in zip(NAMES, fitted, strict=True)),
        "",
        sep="\n",
    )
    fresh = np.random.default_rng([args.seed, 1])
    sets = {"other clusters": ([clusters(fresh) for _ in range(3 * SCORED)], "ula")}
    for name, array in SETS.items():
        responses = public_set(args.folder, name).responses
        sets[f"`{name}`"] = responses[:: len(responses) // SCORED, 0][:SCORED], array
    rows = []
    for name, (channels, array) in sets.items():
        rows.append([name])
        for weights in (held, fitted):
            use(weights)
            rows[-1].append(score(channels, array, args.seed))
    show("Predicted less true NMSE at 10 dB, in dB", ["Set", "tuning.py", "This fit"], rows)


if __name__ == "__main__":
    main()
