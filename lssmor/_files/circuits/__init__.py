"""Circuits from SPICE netlists and SPEF files."""
