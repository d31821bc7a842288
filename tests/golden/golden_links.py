"""One small link of each kind, sent and estimated through the commands.

Run this file to freeze the outputs of a new kind; those already frozen are left alone.
"""

import tempfile
from pathlib import Path

import numpy as np
from gnuradio import mmgamp
from gnuradio.mmgamp.cli.main import main

FROZEN = Path(__file__).parent / "version1"
LINKS = {
    "flat": "--tx 4 --rx 8",
    "taps": "--tx 2 --rx 2 --taps 6 --num-pilots 96",
    "ofdm": "--tx 2 --rx 2 --subcarriers 32 --num-pilots 4",
    "phased": "--tx 8 --rx 4 --tx-codebook dft --num-pilots 8 --guard 4",
    "few_bit": "--tx 4 --rx 8 --adc-bits 3",
    "pilots": "--tx 2 --rx 4",
}


def outputs(kind, folder):
    """The waveform, and each frame's start, estimate and predicted and true errors."""

    def run(command):
        assert main(command.split()) == 0

    run(f"waveform {LINKS[kind]} --frames 1 -o {folder}/sent")
    run(f"simulate {LINKS[kind]} --frames 4 --snr 20 --seed 3 -o {folder}/sim")
    files = sorted(Path(folder).glob("sent/tx_ch*"))
    waveform = np.array([np.fromfile(file, np.complex64) for file in files])
    np.save(f"{folder}/S.npy", waveform[:, 24:-24])
    sent = f"--pilots {folder}/S.npy" if kind == "pilots" else f"--link {folder}/sim/link.json"
    truth = f"--truth {folder}/sim/truth.npz"
    run(f"estimate {folder}/sim/rx.sigmf-meta {sent} {truth} -o {folder}/H.npz")
    results = mmgamp.load_results(f"{folder}/H.npz")
    return {"waveform": waveform} | {k: results[k] for k in ("start", "H", "nmse", "true_nmse")}


if __name__ == "__main__":
    for kind in LINKS:
        if not (FROZEN / f"{kind}.npz").exists():
            with tempfile.TemporaryDirectory() as folder:
                np.savez_compressed(FROZEN / f"{kind}.npz", **outputs(kind, folder))
