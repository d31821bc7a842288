"""The constants that were chosen or fitted rather than derived, where several modules share them.

`benchmarks/fit_error_weights.py` fits the three weights, and scores them on other channels.
"""

# Of each test that sends a frame to a richer model. That model costs some ten times the plain one
# on a large array and a hundred times on a small one, so clean frames pay 1% for each test.
FALSE_ALARM = 1e-4

# Nats per sample, or 0.2 dB: a shape of the noise that gains less is not worth whitening.
WORTHWHILE = 0.05

# Delays, beyond which a variance for each beam, or a hundred paths on a few antennas, would cost
# many times all the rest and gain little over one delay profile.
LONG_BAND = 512

# The predicted error of a path fit is
#   BOUND_WEIGHT·(Cramér-Rao bound) + FAINT_WEIGHT·(faint rays) + CROWD_WEIGHT·(unresolved rays).
BOUND_WEIGHT = 1.1
FAINT_WEIGHT = 1.4
CROWD_WEIGHT = 0.043
