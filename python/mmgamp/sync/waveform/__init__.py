"""Occurrences of any known waveform."""
