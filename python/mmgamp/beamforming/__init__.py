"""Beams, power allocation and rate."""
