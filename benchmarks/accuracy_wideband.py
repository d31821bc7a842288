"""`auto` on all subcarriers together, against `auto` on each subcarrier alone.

Ray-traced channels on 16×16 lines: 64 subcarriers over 400 MHz, 16 pilot symbols, 10 dB. Both
are told the noise variance, and reuse one estimator object per channel.
"""

import numpy as np
from accuracy_common import arguments, gather, public_set, show, timed
from gnuradio.mmgamp.beamforming.rate import true_nmse
from gnuradio.mmgamp.estimators.estimator import Estimator
from gnuradio.mmgamp.experiments.setting import Setting
from gnuradio.mmgamp.experiments.summary import Mean

SETS = ("nist_qd_lecture_60ghz_ula64", "nyu_indoor_28ghz_ula64")


def measure(task):
    setting, trial, stored = task
    sounding = setting.sound(trial, stored)
    joint, flat = sounding.estimator(), Estimator(sounding.S, setting.rx)
    joint.warm_up()
    flat.warm_up()
    together, joint_seconds = timed(joint, sounding.Y, sounding.noise_var)
    alone, flat_seconds = timed(lambda: [flat(Y, sounding.noise_var).H for Y in sounding.Y])
    truth = sounding.channel.H
    errors = true_nmse(together.H, truth), together.nmse, true_nmse(np.array(alone), truth)
    return *errors, joint_seconds, flat_seconds


def main():
    args = arguments(__doc__, trials=None, channels=True)
    setting = Setting(16, 16, 16, 10, args.seed, subcarriers=64, sample_rate=400e6)
    rows = []
    for name in SETS:
        stored = public_set(args.folder, name)
        tasks = [(setting, n, stored.single(n)) for n in range(args.trials or len(stored.rays))]
        *errors, joint_seconds, flat_seconds = gather(measure, tasks, args.workers).T
        together, predicted, alone = map(Mean.in_db, errors)
        cells = f"{together:.1f}", f"{predicted.value:.1f}", f"{alone:.1f}"
        gain, ratio = alone.value - together.value, joint_seconds.sum() / flat_seconds.sum()
        rows.append([f"`{name}`", len(tasks), *cells, f"{gain:.1f}", f"{ratio:.2f}"])
    header = ["Rays", "Channels", "Together", "Predicted", "Each alone", "Gain", "Time ratio"]
    show("NMSE in dB, and the time together over the time for each alone", header, rows)


if __name__ == "__main__":
    main()
