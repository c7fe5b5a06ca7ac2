"""Eigenvalue solvers for large and small models, and the natural frequencies that they give."""
