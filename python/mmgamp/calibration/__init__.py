"""The gain, phase and delay of each radio channel."""
