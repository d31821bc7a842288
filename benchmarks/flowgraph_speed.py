"""The estimator block against the library call, and two workers against one, at 64×64.

K = 64 and 10 dB, by wall time on two idle cores. Each figure is the median over rounds that
take turns, since a shared computer changes speed. Start-up and compiling are left out.
"""

import argparse

import numpy as np
from flowgraph_tools import (
    block_rate,
    frame_call_rate,
    library_rate,
    print_table,
    received_frames,
)
from gnuradio import mmgamp

LINK = mmgamp.Link(tx=64, rx=64, num_pilots=64)
DISTINCT_FRAMES = 21


def measure(method: str, seconds: float, rounds: int) -> list[str]:
    frames = received_frames(LINK, DISTINCT_FRAMES)
    rough = library_rate(LINK, method, frames, len(frames)).cpu
    count = len(frames) * max(round(seconds * rough / len(frames)), 2)
    runs = [
        [
            library_rate(LINK, method, frames, count),
            frame_call_rate(LINK, method, frames, count),
            block_rate(mmgamp.channel_estimator(LINK, method), frames, count),
            block_rate(mmgamp.channel_estimator(LINK, method, workers=2), frames, count),
        ]
        for _ in range(rounds)
    ]
    library, checked, one, two = np.array([[rates.wall for rates in run] for run in runs]).T
    return [
        f"`{method}`",
        f"{np.median(library):.0f}",
        f"{np.median(one):.0f}",
        f"{np.median(one / library):.0%}",
        f"{np.median(one / checked):.0%}",
        f"{np.median(two):.0f}",
        f"{np.median(two / one):.2f}×",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", default=["auto", "laplace"])
    parser.add_argument("--seconds", type=float, default=3, help="length of each run")
    parser.add_argument("--rounds", type=int, default=7)
    args = parser.parse_args()
    header = ["Method", "`Estimator`, frames/s", "Block, frames/s", "Block / `Estimator`"]
    header += ["Block / `FrameEstimator`", "Two workers, frames/s", "Two / one"]
    print_table(header, (measure(method, args.seconds, args.rounds) for method in args.methods))


if __name__ == "__main__":
    main()
