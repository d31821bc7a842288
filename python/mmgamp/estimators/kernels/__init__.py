"""Compiled inner loops, each with a NumPy twin."""
