"""Every method on public ray-traced and 3GPP channels.

Each channel is scaled to unit power and sounded at 10 dB with 64 Gaussian pilots; the noise level
is learned.
"""

from accuracy_common import arguments, public_set, show
from gnuradio.mmgamp.experiments.setting import Setting
from gnuradio.mmgamp.experiments.study import run_study

SETS = {
    "nist_qd_lecture_60ghz_ula64": "ula",
    "nist_qd_lecture_60ghz_upa8x8": "upa:8x8",
    "nyu_indoor_28ghz_ula64": "ula",
    "nyu_indoor_28ghz_upa8x8": "upa:8x8",
    "cdl_a_16x64": "ula",
    "cdl_c_16x64": "ula",
    "cdl_d_16x64": "ula",
}
METHODS = ("auto", "gm", "laplace", "lmmse")


def main():
    args = arguments(__doc__, trials=None, channels=True)
    rows = []
    for name, array in SETS.items():
        stored = public_set(args.folder, name)
        count, _, rx, tx = stored.responses.shape
        setting = Setting(rx, tx, tx, 10, args.seed, "gaussian", array, array, learn_noise=True)
        trials = args.trials or count
        points = run_study([(setting, METHODS)], trials, stored=stored, workers=args.workers)
        errors = [f"{point.nmse_db:.1f}" for point in points]
        rows.append([f"`{name}`", trials, *errors, f"{points[0].predicted_nmse_db.value:.1f}"])
    header = ["Set", "Channels", *(f"`{method}`" for method in METHODS), "`auto` predicts"]
    show("NMSE in dB", header, rows)


if __name__ == "__main__":
    main()
