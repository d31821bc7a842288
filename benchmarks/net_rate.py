"""The rate after overhead against speed, for one frame alone, stale tracking and prediction.

The paper's channel at 10 dB and 28 GHz, with 8,000 frames a second of 1,024 symbols each. Beams are
used two frames after their sounding. The overhead is all that the link's frame has ahead of its
payload, and each method gets the number of pilots that serves it best.
"""

from accuracy_common import arguments, show
from gnuradio.mmgamp import Frame, Link
from gnuradio.mmgamp.experiments.setting import Setting
from gnuradio.mmgamp.experiments.study import run_study
from scipy.constants import speed_of_light

ANTENNAS, SNR_DB, FRAME_SYMBOLS, FRAME_RATE, CARRIER, HORIZON = 64, 10, 1024, 8e3, 28e9, 2
SPEEDS_KMH = (0, 1, 3, 10, 30)
# Methods, the frames that they see, and the pilot counts to choose from.
RIVALS = ((("auto",), 1, (16, 32, 64, 128)), (("tracked", "predicted"), 48, (4, 16)))


def payload_share(pilots, changing):
    link = Link(tx=ANTENNAS, num_pilots=pilots, cycle=2 if changing else 1)
    return 1 - Frame(link).length / FRAME_SYMBOLS


def row(speed, args):
    doppler = speed / 3.6 * CARRIER / speed_of_light / FRAME_RATE
    best = {}
    for methods, frames, counts in RIVALS:
        motion = {"frames": frames, "doppler": doppler, "horizon": HORIZON}
        settings = [Setting(ANTENNAS, ANTENNAS, k, SNR_DB, args.seed, **motion) for k in counts]
        for point in run_study([(s, methods) for s in settings], args.trials, workers=args.workers):
            net = point.rate.value * payload_share(point.num_pilots, frames > 1)
            best[point.method] = max(best.get(point.method, (0, 0)), (net, point.num_pilots))
    cells = [f"{net:.1f} (K = {pilots})" for net, pilots in best.values()]
    return speed, f"{doppler:.3f}", *cells, f"{point.perfect_rate.value:.1f}"


def main():
    args = arguments(__doc__, trials=4)
    header = ["km/h", "Cycles a frame", "One frame", "Tracked, stale", "Predicted"]
    rows = [row(speed, args) for speed in SPEEDS_KMH]
    show("Net rate in bit/s/Hz", [*header, "Perfect, no overhead"], rows)


if __name__ == "__main__":
    main()
