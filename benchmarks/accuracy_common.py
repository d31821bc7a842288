"""What the accuracy benchmarks share."""

import argparse
import time
from pathlib import Path

import numpy as np
from gnuradio.mmgamp.errors import MmgampError
from gnuradio.mmgamp.experiments.summary import markdown_table
from gnuradio.mmgamp.files.channel_file import load_channels
from gnuradio.mmgamp.pipeline.runner import run_tasks


def arguments(description, trials, channels=False):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--trials", type=int, default=trials)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=1, help="local processes")
    if channels:
        parser.add_argument("folder", type=Path, help="of the public channel files")
    return parser.parse_args()


def public_set(folder, name):
    try:
        return load_channels(folder / f"{name}.npz")
    except MmgampError as error:
        raise SystemExit(f"{error}\nName the folder of the sets in docs/results.md.") from None


def gather(function, tasks, workers):
    """An array of the results, in the order of the tasks."""
    results = dict(run_tasks(function, tasks, workers))
    return np.array([results[index] for index in range(len(tasks))])


def timed(function, *args):
    """The result and its CPU seconds."""
    began = time.process_time()
    result = function(*args)
    return result, time.process_time() - began


def known_angles(sounding):
    """The posterior mean for an estimator that is told the true angles and noise variance."""
    channel = sounding.channel
    rays = channel.rays
    arrivals = channel.rx_array.steering(rays.rx_azimuth, rays.rx_elevation)
    departures = channel.tx_array.steering(rays.tx_azimuth, rays.tx_elevation)
    sent = sounding.S.conj().T @ departures
    gram = (arrivals.conj().T @ arrivals) * (sent.conj().T @ sent).T
    matched = np.sum(arrivals.conj() * (sounding.Y @ sent), axis=0)
    gains = np.linalg.solve(gram + sounding.noise_var * len(rays) * np.eye(len(rays)), matched)
    return (arrivals * gains) @ departures.conj().T


def show(title, header, rows):
    print(f"{title}\n\n{markdown_table(header, rows, pad=False)}\n", flush=True)
