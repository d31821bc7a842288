"""Frames of a link, found by their preamble."""
