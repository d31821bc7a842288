"""MIMO and mmWave channel estimation for GNU Radio."""

__version__ = "1.0.0"
