"""Channels, motion and the impairments of radios."""
