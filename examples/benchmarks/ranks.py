"""One PETSc reduction in which each rank builds only its rows. It prints one row of a table.

OMP_NUM_THREADS=1 mpiexec -n 2 python ranks.py butterfly_plate 160000
OMP_NUM_THREADS=1 mpiexec -n 2 python ranks.py fading_memory 1000
"""

import sys

from measuring import peak_memory, row
from mpi4py import MPI

import lssmor

comm, name, size = MPI.COMM_WORLD, sys.argv[1], int(sys.argv[2])
system = getattr(lssmor.models, name)(size, comm=comm)
result = lssmor.reduce(system, system.info["band"], tol=1e-6, solver="petsc")
memory = max(comm.allgather(peak_memory()))
error = result.verify(2)
if comm.rank == 0:
    counts = result.factorizations, result.solves, result.rom.order
    row(name, system.order, comm.size, f"{result.seconds:.1f}", f"{memory:.0f}", *counts, f"{error:.1e}")
