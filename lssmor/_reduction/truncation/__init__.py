"""Ranking the directions of a surrogate, and measuring the smaller models that they give."""
