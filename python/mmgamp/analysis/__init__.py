"""Delay, Doppler and angle statistics of results, and their plots."""
