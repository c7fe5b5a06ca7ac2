"""A second-order model in Hz. The reduced mass and stiffness stay symmetric and positive definite."""

import numpy as np

import lssmor

result = lssmor.reduce(lssmor.models.butterfly_plate(n=5000), band=(1e3, 150e3), unit="hz", tol=1e-6)
print(result)
poles = result.rom.poles()
print("lowest resonances, Hz:", np.sort(poles.imag[poles.imag > 0])[:3] / (2 * np.pi))
