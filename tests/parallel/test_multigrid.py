"""Conjugate gradients on a solid, with the rigid motions from its nodes or from its PETSc matrix."""

import numpy as np
import pytest
import scipy.sparse as sp
import skfem
from petsc4py import PETSc
from skfem.helpers import dot
from skfem.models.elasticity import linear_elasticity
from support import assert_meets, column

import lssmor


@pytest.fixture(scope="module")
def cantilever():
    """M, K and the nodes that are not held."""
    mesh = skfem.MeshTet.init_tensor(np.linspace(0, 10, 42), np.linspace(0, 1, 5), np.linspace(0, 1, 5))
    basis = skfem.Basis(mesh.translated((0, 1e3, 0)), skfem.ElementVector(skfem.ElementTetP1()))
    free = basis.complement_dofs(basis.get_dofs(lambda x: x[0] == 0))
    forms = skfem.BilinearForm(lambda u, v, _: dot(u, v)), linear_elasticity(1.5, 1.0)
    M, K = (sp.csr_array(form.assemble(basis)[free][:, free]) for form in forms)
    return (M + M.T) / 2, (K + K.T) / 2, basis.doflocs.T[free[::3]]


def structure(M, K, n):
    return lssmor.second_order(M=M, K=K, rayleigh=(1e-3, 0), B=column(n, n - 1), C=column(n, n - 1).T)


def iterations(system, options="-ksp_type cg", **others):
    with lssmor.make_solver("petsc", options=options, **others).bind(system) as solver:
        solver.factorize(1e-3)
        solver.solve_unchecked(np.ones((len(solver.system_operator.layout.rows), 1)), False)
        assert solver._ksp.getType() == "cg"
        return solver._ksp.getIterationNumber()


def test_coordinates_cut_the_iterations(cantilever, shared_folder, comm):
    M, K, nodes = cantilever
    system = structure(M, K, nodes.size)
    few = iterations(system, coordinates=nodes)
    assert few < min(50, iterations(system) / 3)
    np.save(path := shared_folder / f"nodes{comm.rank}.npy", nodes)
    assert iterations(system, "-pc_type gamg", coordinates=path) == few
    # Penalty springs have the matrices equilibrated, and the rigid motions must follow.
    springs = sp.diags(1e9 * np.repeat(nodes[:, 0] < 0.3, 3))
    assert iterations(structure(M, K + springs, nodes.size), coordinates=nodes) < 1.5 * few


def test_a_mesh_gives_the_rigid_motions(cantilever):
    M, K, nodes = cantilever
    numbers, system = 1 + np.arange(len(nodes)), structure(M, K, nodes.size)
    labelled = system.with_labels([f"{node}:{k}" for node in numbers for k in (1, 2, 3)])
    meshed = labelled.labelled({}, mesh=lssmor.Mesh(numbers, nodes, {}))
    assert abs(iterations(meshed) - iterations(system, coordinates=nodes)) <= 1


def test_the_near_null_space_of_a_mat(cantilever, comm):
    M, K, nodes = cantilever
    first, last = (len(nodes) * rank**2 // comm.size**2 for rank in (comm.rank, comm.rank + 1))
    own, sizes = slice(3 * first, 3 * last), (3 * (last - first), nodes.size)
    A = PETSc.Mat().createAIJ((sizes, sizes), bsize=3, comm=comm)
    A.setPreallocationCSR((K[own].indptr, K[own].indices, K[own].data))
    without = iterations(structure(M, A, nodes.size))
    assert iterations(structure(M, A, nodes.size), coordinates=nodes[first:last]) < without / 2
    points = PETSc.Vec().createWithArray(nodes[first:last].astype(PETSc.ScalarType), sizes, 3, comm)
    A.setNearNullSpace(PETSc.NullSpace().createRigidBody(points))
    assert iterations(structure(M, A, nodes.size)) < without / 2
    # A mass matrix with other row blocks decides the layout, and the vectors move with K's rows.
    own = slice(*(3 * (len(nodes) * rank // comm.size) for rank in (comm.rank, comm.rank + 1)))
    sizes = ((own.stop - own.start, nodes.size),) * 2
    mass = PETSc.Mat().createAIJ(sizes, csr=(M[own].indptr, M[own].indices, M[own].data), comm=comm)
    assert iterations(structure(mass, A, nodes.size)) < without / 2


def test_a_solid_is_reduced_by_multigrid(cantilever):
    M, K, nodes = cantilever
    system = structure(M, K, nodes.size)
    solver = lssmor.make_solver("petsc", options="-ksp_type cg", coordinates=nodes)
    result = lssmor.reduce(system, (2e-3, 0.1), tol=1e-4, solver=solver)
    assert_meets(system, result, 1e-4, count=4)
    assert result.verify(1) <= 1e-4


def test_coordinates_that_do_not_fit(cantilever, fails_everywhere):
    M, K, nodes = cantilever
    system = structure(M, K, nodes.size)
    for wrong, message in [
        (nodes[1:], "1024 nodes of 3 unknowns each, but the system has 3075"),
        (nodes.T, "2 or 3 columns"),
        (nodes * np.nan, "NaN"),
    ]:
        fails_everywhere(lambda wrong=wrong: iterations(system, coordinates=wrong), message)
