"""Bases, Krylov steps, inverse iteration, definiteness and rigid modes. It knows nothing of models."""
