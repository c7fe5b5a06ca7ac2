"""Exports that run without Python: an FMU for system simulators, and plain C for controllers."""
