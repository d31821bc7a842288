"""What `gr-mmgamp calibrate` wins back on a 16-element receiver with random phases.

The commands are run as a user would: 12 frames through a splitter at 15 dB calibrate the array,
and `auto` then estimates 100 frames of the paper's channel from 16 transmit antennas.
"""

import contextlib
import io
import json
import tempfile

import numpy as np
from gnuradio.mmgamp.cli.main import main as command

LINK = "--tx 16 --rx 16 --num-pilots 32"
DELAYS = ",".join(f"{delay:.2f}" for delay in np.random.default_rng(0).uniform(-1, 1, 16))
FAULTS = f"--rx-phases random --rx-delays={DELAYS}"


def run(line, folder):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        if command([word.replace("@", folder + "/") for word in line.split()]):
            raise SystemExit(f"failed: {line}")
    return printed.getvalue()


def nmse_db(name, flags, folder):
    line = f"estimate @{name}/rx.sigmf-meta --link @{name}/link.json --truth @{name}/truth.npz"
    return 10 * np.log10(np.mean(json.loads(run(f"{line} --json {flags}", folder))["true_nmse"]))


def main():
    print("NMSE (dB)  ideal array  uncalibrated  calibrated")  # all against the channel in the air
    with tempfile.TemporaryDirectory() as folder:
        run(f"simulate {LINK} {FAULTS} --angle 0 --seed 1 -o @splitter", folder)
        run("calibrate @splitter/rx.sigmf-meta -o @rx.json", folder)
        for snr_db in (0, 10, 20):
            run(f"simulate {LINK} --frames 100 --snr {snr_db} -o @ideal", folder)
            run(f"simulate {LINK} --frames 100 --snr {snr_db} {FAULTS} -o @real", folder)
            ideal, raw = nmse_db("ideal", "", folder), nmse_db("real", "", folder)
            mended = nmse_db("real", "--calibration @rx.json", folder)
            print(f"{snr_db:3d} dB SNR {ideal:11.1f} {raw:13.1f} {mended:11.1f}")


if __name__ == "__main__":
    main()
