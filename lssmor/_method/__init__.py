"""Sampling, projection and the choice of order."""
