"""Synchronisation, calibration, beamforming and rate."""
