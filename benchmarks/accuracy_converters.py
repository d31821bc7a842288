"""Converters of 1 to 6 bits, with and without telling the estimator about them.

64×64, the paper's channel, 128 default pilots, 10 dB, and the noise level learned. At 1 bit the
error is taken after the best real scale factor.
"""

from accuracy_common import arguments, gather, show
from gnuradio.mmgamp.beamforming.rate import true_nmse
from gnuradio.mmgamp.estimators.estimator import estimate
from gnuradio.mmgamp.experiments.setting import Setting
from gnuradio.mmgamp.experiments.summary import Mean

METHODS = ("auto", "gm", "laplace")


def measure(task):
    setting, trial = task
    sounding = setting.sound(trial)
    found = [sounding.estimator(method)(sounding.Y) for method in METHODS]
    found.append(estimate(sounding.Y, sounding.S))
    errors = [true_nmse(each.H, sounding.channel.H, setting.adc_bits == 1) for each in found]
    return *errors, found[0].nmse


def main():
    args = arguments(__doc__, trials=20)
    rows = []
    for bits in (1, 2, 3, 4, 5, 6, None):
        setting = Setting(64, 64, 128, 10, args.seed, adc_bits=bits)
        scores = gather(measure, [(setting, trial) for trial in range(args.trials)], args.workers)
        *errors, predicted = map(Mean.in_db, scores.T)
        rows.append([bits or "ideal", *map("{:.1f}".format, errors), f"{predicted.value:.1f}"])
    header = ["Bits", *(f"`{method}`" for method in METHODS), "`auto`, not told", "`auto` predicts"]
    show("NMSE in dB", header, rows)


if __name__ == "__main__":
    main()
