"""The tracker against one frame alone, on moving and measured channels, and its cost.

Moving channels are sounded at 10 dB with new Gaussian pilots in each of 32 frames; the noise level
is learned. Measured ones get noise added, and their last 8 frames are scored. Every error is the
NMSE in dB after one complex gain, and each `nmse` column is the tracker's own prediction of the
column before it. The tracker's constants were chosen on the clustered, CDL and measured channels,
and not on the ray-traced ones.
"""

import numpy as np
from accuracy_common import arguments, show, timed
from gnuradio.mmgamp import Tracker, estimate

FRAMES, AHEAD, NOISE_VAR, SCORED = 32, 4, 0.1, 8


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def error(found, H):
    return 1 - abs(np.vdot(found, H)) ** 2 / (np.vdot(found, found) * np.vdot(H, H)).real


def decibels(ratios):
    return [f"{value:.1f}" for value in 10 * np.log10(ratios)]


def clusters(rng, frames):
    """The paper's 4 clusters of 10 paths at 64×64, with up to 0.05 cycles a frame."""
    angles = rng.uniform(0, np.pi, (3, 4, 1)) + np.deg2rad(3.5) * rng.standard_normal((3, 4, 10))
    arrive, leave, heading = np.cos(angles).reshape(3, 40)
    rx, tx = (np.exp(1j * np.pi * np.outer(np.arange(64), end)) for end in (arrive, leave))
    turns = np.exp(2j * np.pi * 0.05 * np.outer(np.arange(frames), heading))
    return (rx * (turns * gaussian(rng, 40) / np.sqrt(40))[:, None]) @ tx.conj().T


def ray_traced(path, count, frames):
    """Links of a ray-traced set between lines of 32, while the receiver moves along its line."""
    rays, links = np.load(path), []
    for n in np.linspace(0, len(rays["gain"]) - 1, count).astype(int):
        ends = [
            np.sin(rays[f"zen_{end}"][n]) * np.sin(rays[f"az_{end}"][n]) for end in ("rx", "tx")
        ]
        rx, tx = (np.exp(1j * np.pi * np.outer(np.arange(32), end)) for end in ends)
        turns = np.exp(2j * np.pi * 0.05 * np.outer(np.arange(frames), ends[0]))
        H = (rx * (turns * rays["gain"][n])[:, None]) @ tx.conj().T
        links.append(H / np.sqrt(np.mean(abs(H) ** 2)))
    return links


def sounded(rng, H, pilots):
    S = gaussian(rng, H.shape[1], pilots) / np.sqrt(H.shape[1])
    return H @ S + np.sqrt(NOISE_VAR) * gaussian(rng, len(H), pilots), S


def followed(rng, H, pilots, free_phase):
    tracker, last = Tracker(*H.shape[1:]), FRAMES - 1
    for channel in H[:FRAMES]:
        Y, S = sounded(rng, channel * np.exp(2j * np.pi * rng.random() * free_phase), pilots)
        now = tracker.update(Y, S)
    later, then = tracker.predict(last + AHEAD), H[last + AHEAD]
    alone, stale = error(estimate(Y, S).H, H[last]), error(now.H, then)
    return alone, error(now.H, H[last]), now.nmse, stale, error(later.H, then), later.nmse


def moving(rng, args):
    paper = [clusters(rng, FRAMES + AHEAD) for _ in range(args.trials)]
    cases = [("Clusters, 64×64", paper, pilots, False) for pilots in (2, 4, 64)]
    cases.append(("Clusters, a new phase each frame", paper, 4, True))
    for path in sorted(args.folder.glob("moving_*.npz")):
        cases += [(f"`{path.stem}`", np.load(path)["H"], pilots, False) for pilots in (4, 32)]
    for path in sorted(args.folder.glob("*_ula64.npz")):
        links = ray_traced(path, args.trials, FRAMES + AHEAD)
        cases.append((f"`{path.stem}`, 32×32", links, 4, False))
    rows = []
    for name, channels, pilots, free_phase in cases:
        runs = [followed(rng, H, pilots, free_phase) for H in channels]
        rows.append([name, pilots, *decibels(np.median(runs, axis=0))])
    columns = ["One frame", "Tracked", "`nmse`", f"{AHEAD} frames stale", "Predicted", "`nmse`"]
    show("Moving channels, medians", ["Channel", "Pilots", *columns], rows)


def measured(rng, args):
    rows = []
    for path in sorted(args.folder.glob("measured_*.npz")):
        stored = np.load(path)
        H, used, S = stored["H"], stored["used"], np.eye(stored["H"].shape[3])
        link = {"rx_array": "none", "tx_array": "none", "pilot_subcarriers": used}
        link["subcarriers"] = int(stored["subcarriers"])
        for snr_db in (0, 10):
            noise_var, tracker = 10 ** (-snr_db / 10), Tracker(*H.shape[2:], **link)
            frames = H + np.sqrt(noise_var) * gaussian(rng, *H.shape)
            tracked = [tracker.update(Y, S, noise_var=noise_var) for Y in frames]
            scores = []
            for Y, now, truth in list(zip(frames, tracked, H, strict=True))[-SCORED:]:
                alone = estimate(Y, S, noise_var=noise_var, **link)
                scores.append((error(alone.H[used], truth), error(now.H[used], truth), now.nmse))
            rows.append([f"`{path.stem}`", snr_db, *decibels(np.mean(scores, axis=0))])
    show("Measured channels", ["Set", "SNR, dB", "One frame", "Tracked", "`nmse`"], rows)


def cost(rng):
    """Updates and cold estimates take turns, so that both meet the same load."""
    H, rows = clusters(rng, 260), []
    for pilots in (4, 64):
        tracker, updates, colds = Tracker(64, 64), [], []
        for frame, channel in enumerate(H):
            updates.append(timed(tracker.update, *sounded(rng, channel, pilots))[1])
            if frame % 8 == 0:
                colds.append(timed(estimate, *sounded(rng, channel, 64))[1])
        spans = updates[:32], updates[64:160], updates[160:256]
        rows.append([pilots, *(f"{np.mean(span) / np.mean(colds):.2f}" for span in spans)])
    header = ["Pilots", "Frames 1 to 32", "65 to 160", "161 to 256"]
    show("CPU time of an update at 64×64, over one cold estimate from 64 pilots", header, rows)


def main():
    args = arguments(__doc__, trials=5, channels=True)
    rng = np.random.default_rng(args.seed)
    Tracker(2, 2).warm_up()
    moving(rng, args)
    measured(rng, args)
    cost(rng)


if __name__ == "__main__":
    main()
