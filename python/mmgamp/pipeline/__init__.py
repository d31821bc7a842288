"""From samples to results, for the commands and Python alike."""
