"""Distributed PETSc matrices, as FEniCSx or Firedrake assemble them.

mpiexec -n 4 python examples/parallel/petsc_matrices.py
"""

from petsc4py import PETSc

import lssmor

n = 5000
A = PETSc.Mat().createAIJ((n, n), nnz=3)
for row in range(*A.getOwnershipRange()):
    for column, value in ((row - 1, 1), (row, -2), (row + 1, 1)):
        if 0 <= column < n:
            A[row, column] = value * n**2
A.assemble()
b = A.createVecLeft()
b.set(n**-0.5)

result = lssmor.reduce(lssmor.first_order(A=A, B=b, C=b), band=(0, 1e4), tol=1e-6)
PETSc.Sys.Print(result)
