"""Approximate message passing in the beam domain, and its priors."""
