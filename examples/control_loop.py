"""Design a PI controller on a reduced model with python-control, and check it on the full model."""

import control
import numpy as np

import lssmor

plant = lssmor.models.fading_memory(grid=64)
model = lssmor.reduce(plant, band=(0, 1e3), tol=1e-5).rom.to_control()

s = control.tf("s")
controller = (2 + 30 / s) / abs(model(10j))
loop = control.feedback(controller * model)
print("states:", model.nstates, "- closed loop stable:", bool(np.all(loop.poles().real < 0)))
print("settling time:", control.step_info(loop, T=np.linspace(0, 10, 2001))["SettlingTime"])

points = 1j * np.geomspace(0.1, 100, 10)
gain = controller(points) * plant.transfer_function(points)[:, 0, 0]
print("difference from the loop around the full model:", abs(gain / (1 + gain) - loop(points)).max())
