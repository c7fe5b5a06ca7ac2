"""A delay model stays a delay model, and can be simulated."""

import numpy as np

import lssmor

rod = lssmor.models.heated_rod()
rom = lssmor.reduce(rod, band=(0, 1e3), tol=1e-6).rom
print(rom, "with delays", rom.parameters["tau"])
print("rightmost root:", rom.poles()[0])

t = np.linspace(0, 20, 401)
print("step responses differ by", abs(rod.step_response(t) - rom.step_response(t)).max())
