"""Accuracy and time against SPGL1, PyLops' FISTA, LMMSE and the bound that knows the angles.

64×64, the paper's channel and Gaussian pilots. The rivals are told the noise variance, and their
regularisation is tuned at each setting against the true channels of other trials. This module's
methods learn the noise and are not tuned. Needs the `benchmarks` extra.
"""

import logging
from functools import partial

import numpy as np
from accuracy_common import arguments, gather, known_angles, show, timed
from gnuradio.mmgamp.beamforming.rate import true_nmse
from gnuradio.mmgamp.experiments.setting import Setting
from gnuradio.mmgamp.experiments.summary import Mean
from pylops import FunctionOperator
from pylops.optimization.sparsity import fista
from scipy.sparse.linalg import LinearOperator
from spgl1 import spg_bpdn

POINTS = ((32, 10), (64, 0), (64, 10), (64, 20), (64, 30), (128, 10))
TUNING_TRIALS = 2
MAX_ITERATIONS = 150

logging.getLogger("spgl1").setLevel(logging.ERROR)


class Grid:
    """Y = A X A^H S for the beam coefficients X on a DFT grid, as small matrix products."""

    def __init__(self, sounding, oversampling):
        size, beams = len(sounding.S), oversampling * len(sounding.S)
        self.beams = np.exp(-2j * np.pi * np.outer(range(size), range(beams)) / beams) / size**0.5
        self.sent = self.beams.conj().T @ sounding.S
        self.adjoints = self.beams.conj().T.copy(), self.sent.conj().T.copy()
        self.shape = sounding.Y.size, beams**2
        self.norm = oversampling * np.linalg.norm(sounding.S, 2)

    def forward(self, x):
        return (self.beams @ x.reshape(len(self.sent), -1) @ self.sent).ravel()

    def adjoint(self, y):
        return (self.adjoints[0] @ (y.reshape(len(self.beams), -1) @ self.adjoints[1])).ravel()

    def channel(self, x):
        return self.beams @ x.reshape(len(self.sent), -1) @ self.adjoints[0]


def solve_spgl1(oversampling, knob, sounding):
    """Basis pursuit denoising down to `knob` times the norm of the noise."""
    grid, y = Grid(sounding, oversampling), sounding.Y.ravel()
    operator = LinearOperator(grid.shape, grid.forward, grid.adjoint, dtype=complex)
    sigma = knob * np.sqrt(sounding.noise_var * y.size)
    return grid.channel(spg_bpdn(operator, y, sigma, iscomplex=True, iter_lim=MAX_ITERATIONS)[0])


def solve_fista(oversampling, knob, sounding):
    """The lasso with a threshold of `knob` noise deviations, until steps are 10% of the noise."""
    grid, y = Grid(sounding, oversampling), sounding.Y.ravel()
    operator = FunctionOperator(grid.forward, grid.adjoint, *grid.shape, dtype="complex128")
    deviation = np.sqrt(sounding.noise_var * np.mean(np.sum(abs(grid.sent) ** 2, axis=1)))
    options = {"eps": 2 * knob * deviation, "alpha": grid.norm**-2, "niter": MAX_ITERATIONS}
    return grid.channel(fista(operator, y, tol=0.1 * np.sqrt(sounding.noise_var), **options)[0])


RIVALS = {
    f"{name}, {grid} grid": (partial(solver, oversampling), knobs)
    for name, solver, knobs in (
        ("SPGL1", solve_spgl1, np.array([1.05, 1, 0.95, 0.9, 0.8, 0.7, 0.55, 0.4, 0.2])),
        ("FISTA", solve_fista, 2 * 0.75 ** np.arange(12)),
    )
    for grid, oversampling in (("DFT", 1), ("2×", 2))
}
OURS = ("auto", "gm", "laplace", "lmmse")


def tuned(solver, knobs, soundings):
    """Walk from strong to weak regularisation until the error rises."""
    best_error, best_knob = np.inf, knobs[0]
    for knob in knobs:
        error = np.mean([true_nmse(solver(knob, each), each.channel.H) for each in soundings])
        if error > best_error:
            break
        best_error, best_knob = error, knob
    return partial(solver, best_knob)


def measure(task):
    """(NMSE, seconds) for each trial and solver."""
    setting, trials = task
    tuning = [setting.sound(trials + n) for n in range(TUNING_TRIALS)]
    rivals = [tuned(solver, knobs, tuning) for solver, knobs in RIVALS.values()]
    for method in OURS:
        tuning[0].estimator(method).warm_up()
    ours = [lambda each, method=method: each.estimator(method)(each.Y).H for method in OURS]
    scores = []
    for sounding in map(setting.sound, range(trials)):
        runs = [timed(solver, sounding) for solver in (known_angles, *ours, *rivals)]
        scores.append([(true_nmse(H, sounding.channel.H), seconds) for H, seconds in runs])
    return scores


def main():
    args = arguments(__doc__, trials=10)
    settings = [Setting(64, 64, k, snr, args.seed, "gaussian") for k, snr in POINTS]
    scores = gather(measure, [(setting, args.trials) for setting in settings], args.workers)
    nmse, seconds = scores.transpose(3, 2, 0, 1)
    names = ["told the true angles", *(f"`{method}`" for method in OURS), *RIVALS]
    header = ["", *(f"K = {k}, {snr} dB" for k, snr in POINTS)]
    rows = [[f"{Mean.in_db(point):.1f}" for point in solver] for solver in nmse]
    show("NMSE in dB", header, [[name, *row] for name, row in zip(names, rows, strict=True)])
    medians = np.median(seconds, axis=2)
    rows = [
        [name, *(f"{ratio:.2f}" for ratio in row)]
        for name, row in zip(names[2:], medians[2:] / medians[1], strict=True)
    ]
    first = [names[1], *(f"1 ({1e3 * median:.0f} ms)" for median in medians[1])]
    show("Median CPU time with set-up, as a multiple of `auto`'s", header, [first, *rows])


if __name__ == "__main__":
    main()
