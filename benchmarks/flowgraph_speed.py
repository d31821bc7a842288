"""The estimator block against the library call, and two workers against one, at 64×64.

K = 64 and 10 dB. Rates are the best of several rounds; start-up and compiling are left out.
The figures need two idle cores. Those in brackets are by CPU time, the source's included.
"""

import argparse

from flowgraph_tools import (
    best,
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
    library, checked, one, two = (best(list(column)) for column in zip(*runs, strict=True))
    return [
        f"`{method}`",
        f"{library.wall:.0f}",
        f"{one.wall:.0f}",
        f"{one.wall / library.wall:.0%} ({one.cpu / library.cpu:.0%})",
        f"{one.wall / checked.wall:.0%} ({one.cpu / checked.cpu:.0%})",
        f"{two.wall:.0f}",
        f"{two.wall / one.wall:.2f}×",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", default=["auto", "laplace"])
    parser.add_argument("--seconds", type=float, default=3, help="length of each run")
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    header = ["Method", "`Estimator`, frames/s", "Block, frames/s", "Block / `Estimator`"]
    header += ["Block / `FrameEstimator`", "Two workers, frames/s", "Two / one"]
    print_table(header, (measure(method, args.seconds, args.rounds) for method in args.methods))


if __name__ == "__main__":
    main()
