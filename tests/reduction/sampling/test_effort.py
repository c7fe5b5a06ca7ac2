"""Models that once took far more vectors or factorisations than they need. Counts, never times."""

import sys

import numpy as np
import pytest
import scipy.sparse as sp
from support import ROOT, assert_meets, column, heat_square, need, peak_error, random_system

import lssmor
from lssmor._reduction.error import real_axis_guide
from lssmor._solvers.batched import _small_model

sys.path.insert(0, str(ROOT / "examples" / "benchmarks"))
import large


@pytest.mark.slow
def test_a_room_with_an_absorbing_wall_keeps_to_real_shifts():
    system, options = large.room(0.165)
    result = lssmor.reduce(system, (options["band"][0], 0.7 * options["band"][1]), tol=1e-3)
    assert result.converged and result.verify(2) <= 1e-3
    assert result.factorizations <= 6 and result.history[-1].dimension <= 4 * result.rom.order


def test_an_absorbing_layer_gets_a_complex_basis():
    system, _ = large.open_field(30)
    result, real = (lssmor.reduce(system, (10, 50), 1e-4, projection=x) for x in ("auto", "galerkin"))
    assert_meets(system, result, 1e-4, count=10)
    assert result.rom.order <= real.rom.order / 2


def test_structural_damping_in_a_complex_stiffness_keeps_its_real_mass():
    (M, K), b = heat_square(12), column(144, 5)
    system = lssmor.second_order(M=M, K=(K + M) * (1 + 0.02j), B=b, C=column(144, 90).T)
    assert lssmor.reduce(system, (1, 10), 1e-4).rom.matrices["M"].dtype.kind == "f"


def test_cholmod_serves_resonances_from_one_definite_matrix(monkeypatch):
    system, options = large.solid((15, 8, 7))
    solver = lssmor.make_solver(need("cholmod"))
    monkeypatch.setattr("scipy.sparse.linalg.splu", lambda *_, **__: pytest.fail("SuperLU was needed"))
    result = lssmor.reduce(system, (options["band"][0], options["band"][1] / 3), 1e-4, solver=solver)
    monkeypatch.undo()
    assert result.factorizations == 1
    assert_meets(system, result, 1e-4, count=4)


@pytest.mark.slow
def test_the_guide_on_the_real_axis_finds_the_worst_corners(monkeypatch):
    monkeypatch.setattr(real_axis_guide, "_LEAST_ORDER", 10)
    M, K = heat_square(24)
    patches = [sp.diags(M.diagonal() * (np.arange(576) // 144 == k)) for k in range(4)]
    films = [(-lssmor.Parameter(f"h{k}", 0.1, 300), A) for k, A in enumerate(patches)]
    system = lssmor.first_order(E=M, A=[(-1, K), *films], B=column(576, 30), C=column(576, 200).T)
    result = lssmor.reduce(system, (0.1, 100), tol=1e-4)
    assert result.converged
    for corner in np.ndindex(2, 2, 2, 2):
        values = {f"h{k}": (0.1, 300)[end] for k, end in enumerate(corner)}
        assert peak_error(system.at(**values), result.rom.at(**values), [0.1, 3, 30, 100]) <= 1e-4


def test_both_sides_from_one_factorisation():
    system, band = random_system("delay", 0, n=40)
    s = 1j * np.geomspace(*band, 5)
    with lssmor.make_solver("dense").bind(system) as solver:
        model = _small_model(solver.system_operator, 1.0)
    for side, Z in enumerate(model.shared_states(s)):
        np.testing.assert_allclose(model.output(s, Z, side), system.transfer_function(s, "scipy"), rtol=1e-9)
