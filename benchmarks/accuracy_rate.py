"""The rate bound of each method, its prediction, and what error-aware water-filling adds.

64×64, the paper's channel, 64 default pilots, and the noise level known, as a frame's silent slot
gives it.
"""

from accuracy_common import arguments, show
from gnuradio.mmgamp.estimators.estimator import METHODS
from gnuradio.mmgamp.experiments.setting import Setting
from gnuradio.mmgamp.experiments.study import run_study

SNRS_DB = (0, 10, 20, 30)


def main():
    args = arguments(__doc__, trials=100)
    plan = [(Setting(64, 64, 64, snr, args.seed), METHODS) for snr in SNRS_DB]
    rows = [
        (
            f"{p.snr_db} dB, {p.perfect_rate.value:.1f}" if p.method == METHODS[0] else "",
            f"`{p.method}`",
            f"{p.rate:.1f}",
            f"{p.rate.value / p.perfect_rate.value:.1%}",
            f"{p.predicted_rate.value / p.rate.value - 1:+.1%}",
            f"{p.streams.value:.1f}",
            f"{p.plain_rate.value:.1f}",
            f"{p.plain_streams.value:.1f}",
        )
        for p in run_study(plan, args.trials, workers=args.workers)
    ]
    header = ["SNR, perfect rate", "Method", "Rate", "Of perfect", "Prediction off by", "Streams"]
    show("Rates in bit/s/Hz", [*header, "Plain: rate", "Plain: streams"], rows)


if __name__ == "__main__":
    main()
