"""Phased arrays: measurements against an exhaustive sweep, and the rate of settable weights.

64×64 and the paper's channel. The exhaustive sweep tries all 4096 pairs of exact DFT beams and
keeps the loudest. `auto` gets n×n pairs of random 2-bit beams with the same energy and noise per
measurement, and then sets 2-bit phases on one chain at each end.
"""

import numpy as np
from accuracy_common import arguments, gather, show
from gnuradio.mmgamp.beamforming.beams import svd_beams
from gnuradio.mmgamp.beamforming.hybrid import hybrid_beams
from gnuradio.mmgamp.beamforming.rate import rate_bound, true_nmse
from gnuradio.mmgamp.experiments.setting import Setting
from gnuradio.mmgamp.experiments.summary import Mean
from gnuradio.mmgamp.simulation.rays import complex_gaussian

SIDES = (8, 12, 16, 20, 24, 32, 48)
SNRS_DB = (0, 10)
CHAINS = (1, 2, 4, 8, 16)
PHASE_BITS = (1, 2, 3, None)


def against_sweep(task):
    """Gains in dB over the exhaustive sweep, of 2-bit weights and the best DFT pair; the NMSE."""
    setting, trial = task
    sounding = setting.sound(trial)
    H, basis = sounding.channel.H, sounding.channel.rx_array.basis()
    pairs = (basis.conj().T @ H @ basis).ravel()
    noise = complex_gaussian(np.random.default_rng([setting.seed, 99, trial]), pairs.size)
    swept = pairs[np.argmax(abs(pairs + np.sqrt(sounding.noise_var) * noise))]
    found = sounding.estimator()(sounding.Y, sounding.noise_var)
    beams = hybrid_beams(found.H, found.noise_var, tx_chains=1, rx_chains=1, phase_bits=2)
    steered = (beams.combiner.conj().T @ H @ beams.precoder).item()
    chosen = pairs[np.argmax(abs(basis.conj().T @ found.H @ basis))]
    return *(20 * np.log10(abs(np.array([steered, chosen]) / swept))), true_nmse(found.H, H)


def settable_rates(task):
    """For each number of chains, the rate of each kind of shifter and of free weights."""
    setting, trial = task
    sounding = setting.sound(trial)
    found = sounding.estimator()(sounding.Y, sounding.noise_var)
    known = found.H, found.noise_var, found.nmse
    rates = []
    for n in CHAINS:
        beams = [hybrid_beams(*known, tx_chains=n, rx_chains=n, phase_bits=b) for b in PHASE_BITS]
        beams += [svd_beams(*known, streams=n), svd_beams(*known)]
        rates.append([rate_bound(sounding.channel.H, each, sounding.noise_var) for each in beams])
    return rates


def main():
    args = arguments(__doc__, trials=40)

    def run(function, side, snr_db):
        setting = Setting(64, 64, side, snr_db, args.seed, rx_beams=side, phase_bits=2)
        return gather(function, [(setting, trial) for trial in range(args.trials)], args.workers)

    rows = []
    for snr_db in SNRS_DB:
        for side in SIDES:
            steered, chosen, nmse = run(against_sweep, side, snr_db).T
            means = Mean.of(steered), Mean.of(chosen), Mean.in_db(nmse)
            rows.append(
                [f"{snr_db} dB", f"{side}×{side} = {side**2}", *map("{:.1f}".format, means)]
            )
    header = ["SNR", "Measurements", "2-bit weights", "Best DFT pair of Ĥ", "NMSE"]
    show("Beamforming gain over the exhaustive sweep, in dB", header, rows)
    rates = run(settable_rates, 48, 10).mean(axis=0)
    header = ["Chains", "1 bit", "2 bits", "3 bits", "Any phase", "Free, as many streams", "Free"]
    rows = [[n, *map("{:.1f}".format, row)] for n, row in zip(CHAINS, rates, strict=True)]
    show("Rate bound in bit/s/Hz, from 48×48 measurements at 10 dB", header, rows)


if __name__ == "__main__":
    main()
