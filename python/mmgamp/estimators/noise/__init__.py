"""Noise that is not white: its model, tests for it, and how it is learned."""
