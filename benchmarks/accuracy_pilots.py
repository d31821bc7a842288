"""`auto` over pilot counts and SNRs, beside the bound that knows the true angles.

64×64, the paper's channel, the default pilots, and the noise level known.
"""

import numpy as np
from accuracy_common import arguments, gather, known_angles, show
from gnuradio.mmgamp.beamforming.rate import true_nmse
from gnuradio.mmgamp.experiments.setting import Setting
from gnuradio.mmgamp.experiments.summary import Mean

PILOTS = (16, 32, 64, 128)
SNRS_DB = (-10, 0, 10, 20, 30)


def measure(task):
    setting, trial = task
    sounding = setting.sound(trial)
    found, truth = sounding.estimator()(sounding.Y, sounding.noise_var), sounding.channel.H
    return true_nmse(found.H, truth), found.nmse, true_nmse(known_angles(sounding), truth)


def main():
    args = arguments(__doc__, trials=50)
    settings = [Setting(64, 64, k, snr, args.seed) for k in PILOTS for snr in SNRS_DB]
    tasks = [(setting, trial) for setting in settings for trial in range(args.trials)]
    scores = gather(measure, tasks, args.workers).reshape(len(PILOTS), len(SNRS_DB), -1, 3)
    rows = []
    for pilots, by_snr in zip(PILOTS, scores, strict=True):
        actual, predicted, bound = ([Mean.in_db(x) for x in of] for of in np.moveaxis(by_snr, 2, 0))
        rows.append([pilots, "`auto`", *(f"{mean:.1f}" for mean in actual)])
        for name, means in (("its own prediction", predicted), ("told the true angles", bound)):
            rows.append(["", name, *(f"{mean.value:.1f}" for mean in means)])
    show("NMSE in dB", ["K", "", *(f"SNR {snr} dB" for snr in SNRS_DB)], rows)


if __name__ == "__main__":
    main()
