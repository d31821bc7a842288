"""Channel estimators: the GAMP loop, its priors and outputs, path fitting, LS and LMMSE."""
