"""The time domain: first-order forms, poles and simulation."""
