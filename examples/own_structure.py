"""A structure of your own: a string with fractional damping, K(s) = s^2 M + s^alpha F + K."""

import numpy as np
import scipy.sparse as sp

import lssmor
from lssmor.coefficients import Power


def coefficients(alpha):
    return {"M": Power(2), "F": Power(alpha), "K": 1}


fractional = lssmor.register_structure("fractional", coefficients, galerkin=True)

n = 2000
K = n**2 * sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(n, n))
force = np.arange(n) == n // 3
string = fractional(M=sp.identity(n), F=sp.diags(np.linspace(0, 1, n)), K=K, alpha=0.5, B=force, C=force)

result = lssmor.reduce(string, band=(1, 40), tol=1e-5)
print(result.rom, list(result.rom.matrices))
print("measured error:", result.verify())
