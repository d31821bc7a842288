"""From samples to results, for the commands, the blocks and Python alike."""
