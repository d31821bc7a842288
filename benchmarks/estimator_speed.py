"""CPU-time ratios of the estimators on one thread, at 64×64, K = 64 and 10 dB unless stated."""

import time
from functools import partial

import numpy as np
from accuracy_common import arguments, show, timed
from gnuradio import mmgamp
from gnuradio.mmgamp.dsp.threads import single_threaded_blas
from gnuradio.mmgamp.estimators.kernels.reference import laplace_denoise

NOISE_VAR = 0.1
MOTIONS = {
    "Doppler": mmgamp.Motion(doppler=0.05),
    "Doppler, 0.02° a frame": mmgamp.Motion(doppler=0.05, drift=0.02),
    "Doppler, 0.1° a frame, birth and blockage": mmgamp.Motion(0.05, 0.1, 200, 0.1),
}


def seconds(call, repeats=5):
    """The best of a few runs, which leaves out compilation and other programs."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        call()
        times.append(time.process_time() - began)
    return min(times)


def received(source, S, frames, seed):
    rng = np.random.default_rng(seed)
    channels = [source[frame].H for frame in range(frames)]
    noises = rng.normal(0, np.sqrt(NOISE_VAR / 2), (frames, len(channels[0]), S.shape[1], 2))
    return channels, [H @ S + N @ [1, 1j] for H, N in zip(channels, noises, strict=True)]


def noisy(rng, clean):
    return clean + rng.normal(0, np.sqrt(NOISE_VAR / 2), (*clean.shape, 2)) @ [1, 1j]


def plain_algorithm(Y, S):
    """Algorithm 1 in float64 NumPy, with a variance for every entry and the paper's start."""
    beams = np.fft.ifft(Y, axis=0, norm="ortho")
    B = np.fft.ifft(S, axis=0, norm="ortho")
    strengths, scores = abs(B) ** 2, 0
    mean, variance = np.zeros((len(Y), len(S))), np.full((len(Y), len(S)), 4.0)
    b, noise = 1.0, np.mean(abs(Y) ** 2) / 101
    for _ in range(50):
        spread = variance @ strengths
        scores = (beams - mean @ B + spread * scores) / (spread + noise)
        reach = 1 / ((1 / (spread + noise)) @ strengths.T)
        last = mean
        mean, variance, b = laplace_denoise(mean + reach * (scores @ B.conj().T), reach, b)
        noise = np.mean(abs(noise * scores) ** 2 + noise * spread / (spread + noise))
        if np.linalg.norm(mean - last) <= 1e-3 * np.linalg.norm(last):
            break


def frame_times(Y, S, repeats):
    """Seconds by name for one frame."""
    times = {"plain": seconds(lambda: plain_algorithm(Y, S), min(repeats, 3))}
    for method in ("auto", "laplace", "gm", "lmmse"):
        reused = mmgamp.Estimator(S, len(Y), method)
        times[method] = seconds(lambda m=method: mmgamp.estimate(Y, S, m), repeats)
        times[method, "reused"] = seconds(lambda e=reused: e(Y), repeats)
    X, B = Y.astype(np.complex64), S.astype(np.complex64)
    iterations = mmgamp.estimate(Y, S, "laplace").iterations
    # Three change the basis. The paper then takes two per iteration; `laplace` one, and one more.
    for name, count in (("paper", 2 * iterations + 3), ("own", iterations + 4)):
        times[name] = seconds(lambda n=count: [X.dot(B) for _ in range(n)], repeats)
    return times


def mean_times(size, frames, seed, repeats=5):
    S = mmgamp.make_pilots("gaussian", size, size, seed)
    samples = received(mmgamp.ChannelSource(size, size, seed=seed), S, frames, seed)[1]
    times = [frame_times(Y, S, repeats) for Y in samples]
    return {name: np.mean([frame[name] for frame in times]) for name in times[0]}


def methods(trials, seed):
    usual, large = mean_times(64, trials, seed), mean_times(256, 2, seed, repeats=2)
    rows = [
        [
            f"`{method}`",
            f"{1e3 * usual[method]:.1f}",
            f"{usual['plain'] / usual[method]:.1f}",
            f"{usual['plain'] / usual[method, 'reused']:.1f}",
            f"{large[method] / usual[method]:.0f}",
        ]
        for method in ("auto", "laplace", "gm", "lmmse")
    ]
    header = ["Method", "ms", "Speed-up", "With a reused `Estimator`", "256×256 over 64×64"]
    show(f"Against Algorithm 1 in plain NumPy ({1e3 * usual['plain']:.0f} ms)", header, rows)
    for size, times in ((64, usual), (256, large)):
        own, paper = (times["laplace", "reused"] / times[name] for name in ("own", "paper"))
        print(
            f"At {size}×{size} a reused `laplace` takes {own:.1f} times its own matrix products, "
            f"and {paper:.1f} times the paper's."
        )


def followed(S, samples):
    """By `track`, each frame's estimate and its best time over three passes."""
    estimators = {track: mmgamp.Estimator(S, 64, track=track) for track in (False, True)}
    results = {track: [None] * len(samples) for track in estimators}
    best = {track: np.full(len(samples), np.inf) for track in estimators}
    for track, estimator in 3 * list(estimators.items()):
        estimator.reset()
        for frame, Y in enumerate(samples):
            results[track][frame], spent = timed(estimator, Y, NOISE_VAR)
            best[track][frame] = min(best[track][frame], spent)
    return results, best


def tracking(trials, seed, frames=21):
    S, rows = mmgamp.make_pilots("tight", 64, 64, seed), []
    options = {name: {"motion": motion} for name, motion in MOTIONS.items()}
    for name, option in (options | {"A new channel every frame": {}}).items():
        errors, times = {True: [], False: []}, {True: 0.0, False: 0.0}
        for trial in range(seed, seed + max(trials // 2, 1)):
            source = mmgamp.ChannelSource(64, 64, seed=trial, **option)
            channels, samples = received(source, S, frames, trial)
            results, spent = followed(S, samples)
            for track, found in results.items():
                errors[track] += map(mmgamp.true_nmse, [r.H for r in found[1:]], channels[1:])
                times[track] += spent[track][1:].sum()
        decibels = [f"{10 * np.log10(np.mean(errors[track])):.1f}" for track in (False, True)]
        rows.append([name, *decibels, f"{times[False] / times[True]:.1f}"])
    show("\nTracking, tight pilots", ["Motion", "Cold NMSE", "Tracked NMSE", "Speed-up"], rows)


def few_antennas(seed):
    """A frame's time alone and in a batch, and wideband `auto` on four kinds of channel."""
    rng, rows = np.random.default_rng(seed), []
    for method, subcarriers in (("lmmse", None), ("auto", None), ("lmmse", 64)):
        S = mmgamp.make_pilots("tight", 2, 4 if subcarriers else 64)
        source = mmgamp.ChannelSource(2, 2, seed=seed, subcarriers=subcarriers)
        Ys = np.array([noisy(rng, source[frame].H @ S) for frame in range(128)])
        estimator = mmgamp.Estimator(S, 2, method, subcarriers=subcarriers)
        alone = seconds(lambda e=estimator, Ys=Ys: [e(Y, NOISE_VAR) for Y in Ys], 2)
        batch = seconds(lambda e=estimator, Ys=Ys: e.many(Ys, NOISE_VAR))
        rows.append(
            [f"`{method}`", subcarriers or 1, f"{1e6 * batch / 128:.0f}", f"{alone / batch:.0f}"]
        )
    show(
        "2×2 in batches of 128",
        ["Method", "Subcarriers", "µs a frame", "Speed-up over calls"],
        rows,
    )
    S, rows = mmgamp.make_pilots("tight", 2, 4), []
    for clusters, subpaths in ((3, 1), (4, 10), (20, 10)):
        source = mmgamp.ChannelSource(
            4, 2, seed=seed, subcarriers=1024, clusters=clusters, subpaths=subpaths
        )
        times = np.zeros(2)
        for Y in (noisy(rng, source[frame].H @ S) for frame in range(4)):
            for n, method in enumerate(("lmmse", "auto")):
                times[n] += (
                    seconds(partial(mmgamp.estimate, Y, S, method, NOISE_VAR, subcarriers=1024), 2)
                    / 4
                )
        rows.append([clusters * subpaths, *(f"{1e3 * spent:.1f}" for spent in times)])
    show("2×4 with 1024 subcarriers, in ms", ["Rays", "`lmmse`", "`auto`"], rows)


if __name__ == "__main__":
    args = arguments(__doc__, trials=8)
    with single_threaded_blas():
        methods(args.trials, args.seed)
        tracking(args.trials, args.seed)
        few_antennas(args.seed)
