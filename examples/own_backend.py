"""A backend of your own: LAPACK's tridiagonal solver."""

import numpy as np
from scipy.linalg.lapack import zgttrf, zgttrs

import lssmor


class TridiagonalSolver(lssmor.ShiftedSolver):
    def _factorize(self, coefficients):
        K = self.assemble(coefficients)
        *self.factors, singular = zgttrf(K.diagonal(-1), K.diagonal(), K.diagonal(1))
        if singular:
            raise np.linalg.LinAlgError

    def _solve(self, rhs, transpose):
        return zgttrs(*self.factors, rhs, trans="T" if transpose else "N")[0]


lssmor.register_solver("tridiagonal", TridiagonalSolver)
print(lssmor.reduce(lssmor.models.heated_rod(), band=(1e-3, 1e3), solver="tridiagonal"))
