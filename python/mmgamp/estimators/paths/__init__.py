"""Gridless paths: how they look, how they are found and refined, and how they are reported."""
