"""Responses to harmonic inputs, and their derivatives by parameters."""
