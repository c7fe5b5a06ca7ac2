"""SPEF, the Standard Parasitic Exchange Format of IEEE 1481, in which extractors write a chip's wires."""
