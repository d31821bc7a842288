"""From an aligned frame to an estimate, or to the reason why there is none."""
