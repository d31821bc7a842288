"""Estimates from all frames so far, and predictions."""
