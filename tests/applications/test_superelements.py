"""Superelements in assemblies, against dense solves with the full parts."""

import io
import pickle

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from part_models import conduction, dense, frame, frequencies, lattice, on_ground, truss
from support import need

import lssmor
from lssmor.coefficients import Zener

TOP, TOL, ENDS = 600.0, 1e-4, ["1", "41"]
PLATE = [f"{k}:11" for k in range(180)]


def beam(**options):
    return frame((0, 0), (1, 0), 40, **options)


def reduced(part, interface=ENDS, top=TOP, tol=TOL, **options):
    result = lssmor.reduce(part, (0, top), tol=tol, interface=interface, **options)
    assert result.converged
    return result


def neighbours(labels):
    """From nearly nothing to nearly rigid, and with masses that resonate in the band."""
    rng = np.random.default_rng(0)
    for stiffness, mass in [(1, 0), (1e4, 0), (1e9, 0), (1e4, 0.1), (1e6, 10)]:
        K, M = (np.diag(size * 10 ** rng.uniform(-2, 0, len(labels))) for size in (stiffness, mass))
        yield lssmor.second_order(K=K, M=M, E=1e-3 * K, labels=labels)


def assert_frequencies(part, rom, top=TOP, tol=TOL):
    for neighbour in neighbours(rom.labels[rom.labels.named]):
        exact, found = (frequencies(lssmor.assemble([x, neighbour]), top**2) for x in (part, rom))
        inside = np.flatnonzero((exact > top / 100) & (exact <= top))
        excess = found[inside] / exact[inside] - 1
        assert excess.min() > -1e-7
        assert excess.max() <= tol


def matrix_at(system, s):
    return sum(f(s) * dense(A) for f, A in system.terms)


def assert_response(part, rom, neighbour, top, tol=TOL):
    """The manual's promise: the error is at most tol times the energies of the two motions."""
    full, small = (lssmor.assemble([x, neighbour]) for x in (part, rom))
    for omega in np.concatenate([np.geomspace(top / 1e3, top, 8), np.linspace(top / 9, top, 13)]):
        K, N = matrix_at(full, 1j * omega), matrix_at(full, omega).real
        x, y = la.solve(K, full.B), la.solve(K.T, full.C.T)
        inputs, outputs = (np.einsum("ij,ij->j", z.conj(), N @ z).real for z in (x, y))
        found = small.C @ la.solve(matrix_at(small, 1j * omega), small.B)
        assert np.all(abs(found - full.C @ x) <= tol * np.sqrt(np.outer(outputs, inputs)))


@pytest.fixture(scope="module")
def loaded_beam():
    part = beam(B=["12:2", "1:6"], C=["25:6", "30:1"], rayleigh=(1, 1e-5))
    return part, reduced(part)


def test_the_interface_comes_first_and_symmetry_and_definiteness_stay(loaded_beam):
    part, result = loaded_beam
    rom = result.rom
    assert rom.labels == ["1:1", "1:2", "1:6", "41:1", "41:2", "41:6"] + [None] * (rom.order - 6)
    assert (rom.structure, rom.parameters, rom.order < 30) == (part.structure, part.parameters, True)
    np.testing.assert_array_equal(result.V[[0, 1, 2, -3, -2, -1]], np.eye(6, rom.order))
    for name in "MEK":
        A = rom.matrices[name]
        np.testing.assert_array_equal(A, A.T)
        np.testing.assert_allclose(A, result.V.T @ (part.matrices[name] @ result.V), atol=1e-9 * abs(A).max())
    assert la.eigvalsh(rom.matrices["M"])[0] > 0
    np.testing.assert_allclose(rom.matrices["M"][6:, 6:], np.eye(rom.order - 6), atol=1e-8)


def test_a_free_part_stays_free_and_has_the_stiffness_of_one_element(loaded_beam):
    rom, element = loaded_beam[1].rom, frame((0, 0), (1, 0), 1)
    for name in "MK":
        np.testing.assert_allclose(rom.matrices[name][:6, :6], dense(element.matrices[name]), atol=1e-7)
    assert abs(rom.matrices["K"][:6, 6:]).max() < 1e-5


def test_the_static_response_and_field_are_exact(loaded_beam):
    part, result = loaded_beam
    full, small = (lssmor.assemble([x, on_ground(["1:1", "1:2", "41:2"], K=50)]) for x in (part, result.rom))
    exact, found = (la.solve(dense(x.matrices["K"]), x.B) for x in (full, small))
    np.testing.assert_allclose(lssmor.recover(small, found)[0], exact, atol=1e-9)
    np.testing.assert_allclose(small.transfer_function([0]), full.transfer_function([0]), atol=1e-9)


def test_the_promise_holds_for_any_neighbour(loaded_beam):
    part, result = loaded_beam
    assert_frequencies(part, result.rom)
    for neighbour in list(neighbours(result.rom.labels[:6]))[::3]:
        assert_response(part, result.rom, neighbour, TOP)


def test_verify_agrees_with_the_estimate_after_pickling(loaded_beam):
    result = pickle.loads(pickle.dumps(loaded_beam[1]))
    assert result.error_estimate / 4 < result.verify(4) <= result.error_estimate <= TOL
    assert "superelement of 6 interface" in str(result)


def test_truncate_counts_the_interface(loaded_beam):
    part, result = loaded_beam
    coarse = result.truncate(tol=1e-2)
    assert coarse.rom.order < result.rom.order
    assert_frequencies(part, coarse.rom, tol=1e-2)
    assert result.truncate(order=12).rom.order == 12
    with pytest.raises(lssmor.LssmorError, match=r"order is 6, but the interface .* take 7"):
        result.truncate(order=6)
    with pytest.warns(lssmor.LssmorWarning, match="call reduce with it"):
        assert not result.truncate(tol=1e-9).converged
    with pytest.warns(lssmor.LssmorWarning, match="above max_order"):
        assert lssmor.reduce(part, (0, TOP), tol=TOL, interface=ENDS, max_order=9).rom.order == 9


def test_modes_that_the_interface_cannot_excite_are_kept():
    part = beam(clamped=True)
    assert_frequencies(part, reduced(part, ["41:2"]).rom)


def viscoelastic_patch():
    patch = frame((0, 0), (0.25, 0), 10, first_node=8)
    return lssmor.StructuredSystem([(Zener(1, 3, 1e-2, 0.6), patch.matrices["K"])], labels=patch.labels)


DAMPERS = {
    "dashpot": lambda: on_ground(["15:2"], E=50.0),
    "local loss": lambda: frame((0, 0), (0.25, 0), 10, first_node=8, loss_factor=0.3),
    "heavy": lambda: beam(rayleigh=(500, 2e-3)),
    "viscoelastic": viscoelastic_patch,
    "gyroscopic": lambda: lssmor.second_order(E=[[0, 5], [-5, 0]], labels=["9:2", "20:6"]),
}


@pytest.mark.parametrize("damper", DAMPERS.values(), ids=DAMPERS)
def test_any_damping(damper):
    part = lssmor.assemble([beam(B="12:2", C=["25:6", "41:2"]), damper()])
    rom = reduced(part).rom
    assert rom.structure == part.structure
    assert_response(part, rom, list(neighbours(rom.labels[:6]))[3], TOP)


def test_modal_damping_damps_the_modes_with_the_interface_held():
    rom = reduced(beam(), modal_damping=0.02).rom
    poles = lssmor.assemble([rom, on_ground(rom.labels[:6], K=1e10)]).poles()
    poles = poles[abs(poles) < TOP]
    assert len(poles) > 8
    np.testing.assert_allclose(-poles.real / abs(poles), 0.02, rtol=1e-3)


@pytest.mark.slow
def test_parameters():
    k, mass = lssmor.Parameter("k", 1, 1e6), lssmor.Parameter("m", 0, 0.5)
    part = lssmor.assemble([beam(), on_ground(["15:2"], K=k), on_ground(["28:2"], M=mass)])
    rom = reduced(part, top=200).rom
    for values in [{"k": 1, "m": 0.5}, {"k": 777, "m": 0.013}, {"k": 1e6, "m": 0.2}]:
        assert_frequencies(part.at(**values), rom.at(**values), top=200)


def test_a_parameter_that_varies_in_time_is_not_covered_silently():
    h, labels = lssmor.Parameter("h", 1, 2, varying=True), PLATE[:5]
    rod = lssmor.first_order(A=[(-h, conduction(5, 1))], labels=labels)
    with pytest.warns(lssmor.LssmorWarning, match="each fixed value of h"):
        reduced(rod, labels[:1], top=0.1, tol=1e-2)


def heat_sink():
    return lssmor.first_order(E=30 * np.eye(6), A=-0.01 * np.eye(6), labels=PLATE[:6])


@pytest.mark.parametrize("solver", ["scipy", "pardiso", "cholmod", "petsc"])
@pytest.mark.parametrize("flow", [0, 0.3])
def test_heat_conduction_on_every_backend(solver, flow):
    need(solver)
    A = -conduction(30, 6) - flow * sp.csr_array(np.eye(180) - np.eye(180, k=-6))
    part = lssmor.first_order(A=A, B=["100:11", "0:11"], C=["130:11", "3:11"], labels=PLATE)
    rom = reduced(part, PLATE[:6], top=0.5, solver=solver).rom
    assert rom.order < 45
    assert_response(part, rom, heat_sink(), 0.5)


@pytest.mark.slow
def test_a_film_coefficient_from_zero():
    h, edge = lssmor.Parameter("h", 0, 10), sp.csr_array(np.diag(np.arange(180) % 6 == 0) * 1.0)
    part = lssmor.first_order(A=[(-1, conduction(30, 6)), (-h, edge)], B="100:11", C="130:11", labels=PLATE)
    rom = reduced(part, PLATE[:6], top=0.1, tol=1e-3).rom
    for value in (0, 0.004, 10):
        assert_response(part.at(h=value), rom.at(h=value), heat_sink(), 0.1, tol=1e-3)


@pytest.mark.parametrize("suffix", [".npz", ".pch"])
def test_inner_unknowns_stay_apart_after_a_trip_through_a_file(tmp_path, loaded_beam, suffix):
    rom = loaded_beam[1].rom
    lssmor.save(rom, tmp_path / f"a{suffix}")
    lssmor.save(lssmor.place(rom, offset=40), tmp_path / f"b{suffix}")
    whole = lssmor.assemble([lssmor.load(tmp_path / f"{name}{suffix}") for name in "ab"])
    assert (whole.order, whole.n_inputs, whole.n_outputs) == (2 * rom.order - 3, 4, 4)
    exact = frequencies(frame((0, 0), (2, 0), 80), 100)[3:18]
    np.testing.assert_allclose(frequencies(whole, 100)[3:18], exact, rtol=TOL)


def test_an_assembly_becomes_a_superelement_and_gives_its_fields_back(loaded_beam):
    part, result = loaded_beam
    upright = {"offset": 40, "rotation": [[0, -1], [1, 0]]}
    full, corner = (lssmor.assemble([x, lssmor.place(x, **upright)]) for x in (part, result.rom))
    rom = reduced(corner, ["1"], top=TOP / 4).rom
    assert rom.order < corner.order
    assert_frequencies(full, rom, top=TOP / 4, tol=2 * TOL)
    held = [lssmor.assemble([x, on_ground(rom.labels[:3], K=1e3)]) for x in (full, rom)]
    exact, found = (lssmor.recover(x, la.solve(dense(x.matrices["K"]), x.B)) for x in held)
    for k in range(2):
        np.testing.assert_allclose(found[k], exact[k], atol=1e-6)


@pytest.mark.slow
def test_the_punch_file_passes_the_checks_of_pyyeti(tmp_path):
    need("pyyeti")
    from pyyeti import cb
    from pyyeti.nastran import bulk, n2p

    points, places = lattice((6, 3, 3)), {901: [-1, 0, 0], 902: [5, 1, 2]}
    part = lssmor.tie(truss(points, 1e6), range(1, 10), 901, at=places[901], coordinates=points)
    part = lssmor.tie(part, range(46, 55), 902, at=places[902], coordinates=points, kind="average")
    lssmor.save(reduced(part, ["901", "902"], top=800).rom, tmp_path / "part.pch")
    read = bulk.rddmig(str(tmp_path / "part.pch"))
    M, K = read["maax"].values, read["kaax"].values
    assert list(read["kaax"].index[:13]) == [*((n, k) for n in places for k in range(1, 7)), (9000001, 0)]
    grids = n2p.addgrid(None, list(places), "b", 0, list(places.values()), 0)
    report = io.StringIO()
    found = cb.cbcheck(report, M, K, np.arange(12), np.arange(6), grids, uref=901, n_freefree_modes=10)
    assert "FAIL" not in report.getvalue()
    for rigid in (found.rbs, found.rbe):
        np.testing.assert_allclose(rigid[:12], found.rbg, atol=1e-6)
        assert abs(K @ rigid).max() < 1e-9 * abs(K).max()
        mass, centre = cb.cgmass(rigid.T @ M @ rigid)
        np.testing.assert_allclose([mass[0, 0], *centre], [54, 3.5, 1, 1], rtol=1e-7)
    held = frequencies(lssmor.assemble([part, on_ground(part.labels[part.labels.nodes > 900], K=1e14)]), 1e4)
    np.testing.assert_allclose(2 * np.pi * found.cb_frq[:3], held[:3], rtol=TOL)


def test_what_cannot_be_a_superelement_is_named():
    part = beam()
    turned = lssmor.first_order(A=conduction(30, 6), labels=PLATE)
    for system, options, message in [
        (part, {"interface": ["1:1", "1:2"]}, "does not hold the part"),
        (part, {"interface": ["1", "1:2"]}, "1:2 is given twice"),
        (part, {"interface": ["1:3"]}, "no unknown with the label 1:3"),
        (part, {"interface": []}, "interface is empty"),
        (part, {"interface": [0, 1, 2]}, "0 is not a label"),
        (part, {"interface": part.labels}, "nothing is left to reduce"),
        (part, {"interface": ENDS, "certify": True}, "certify does not go with interface"),
        (part, {}, "has no inputs"),
        (beam(rayleigh=(1, 0)), {"interface": ENDS, "modal_damping": 0.01}, "without damping"),
        (beam(B="2:2", C="2:2").with_labels(None), {"interface": ENDS}, "needs a system with labels"),
        (turned, {"interface": PLATE[:6]}, "positive energy"),
    ]:
        with pytest.raises(lssmor.LssmorError, match=message):
            lssmor.reduce(system, (0, 0.01), **options)


def grounded(part):
    return lssmor.assemble([part, on_ground(part.labels[part.labels.nodes == 1], K=1e6)])


@pytest.mark.parametrize("keep", ["stability", "passivity"])
def test_what_a_definite_part_has_is_granted(keep):
    plate = lssmor.first_order(A=-conduction(30, 6) - 1e-3 * sp.identity(180), labels=PLATE)
    for part, interface, top in [(grounded(beam(rayleigh=(1, 1e-5))), ["41"], TOP), (plate, PLATE[:6], 0.01)]:
        result = reduced(part, interface, top, keep=keep)
        assert result.stable and result.rom.order == reduced(part, interface, top).rom.order
        assert la.eigvalsh(matrix_at(result.rom, 0).real)[0] > 0


def test_a_free_part_is_passive_but_only_marginally_stable():
    part = beam(rayleigh=(0, 1e-5))
    assert reduced(part, keep="passivity").stable is False
    with pytest.warns(lssmor.LssmorWarning, match="only marginally stable"):
        assert not lssmor.reduce(part, (0, TOP), TOL, interface=ENDS, keep="stability").converged


@pytest.mark.parametrize(("keep", "cause"), [("stability", "unstable"), ("passivity", "generates power")])
def test_what_a_part_lacks_is_not_granted(keep, cause):
    M, K = (beam().matrices[name] for name in "MK")
    part = lssmor.second_order(M=M, E=-5 * M, K=K, labels=beam().labels)
    with pytest.warns(lssmor.LssmorWarning, match=cause):
        result = lssmor.reduce(part, (0, TOP), TOL, interface=ENDS, keep=keep)
    assert not result.converged and result.stable is False


def test_two_bases_are_one_for_a_symmetric_part_alone():
    assert_frequencies(beam(), reduced(beam(), projection="petrov-galerkin").rom)
    with pytest.raises(lssmor.LssmorError, match="unless the part is symmetric"):
        lssmor.reduce(two_materials(1, 0.3), (0, 0.01), interface=PLATE[:2], projection="petrov-galerkin")


def two_materials(k, flow=0):
    """A plate whose left and right halves conduct differently, with an inner input and output."""
    left = np.zeros((2, 180, 180))
    left[0, :96, :96], left[1, 90:, 90:] = dense(conduction(16, 6)), dense(conduction(15, 6))
    left[0, np.arange(2, 96, 6), np.arange(2, 96, 6)] += 0.1
    A = [(-k, left[0]), (-1, left[1] + flow * (np.eye(180) - np.eye(180, k=-6)))]
    return lssmor.first_order(A=A, B="100:11", C="40:11", labels=PLATE)


@pytest.mark.parametrize("flow", [0, 0.3])
def test_static_exactness_at_every_value_of_a_conductivity(flow):
    part, ends = two_materials(lssmor.Parameter("k", 0.1, 10), flow), [PLATE[0], PLATE[179]]
    result = reduced(part, ends, top=0.01, tol=1e-2)
    assert result.rom.order < part.order / 3
    sink = lssmor.first_order(E=np.eye(2), A=-0.01 * np.eye(2), B=ends, C=ends, labels=ends)
    for k in (0.1, 0.37, 6.1, 10):
        exact, found = (lssmor.assemble([x, sink]).transfer_function([0], k=k) for x in (part, result.rom))
        np.testing.assert_allclose(found, exact, atol=1e-9 * abs(exact).max(), rtol=0)


def test_static_exactness_at_every_value_of_a_mount():
    part = lssmor.assemble([beam(), on_ground(["15:2"], K=lssmor.Parameter("k", 0, 1e6))])
    rom, feet = reduced(part, top=20, tol=1e-2).rom, on_ground(["1:1", "1:2", "1:6"], K=100)
    tip = lssmor.second_order(M=[[0]], B="41:2", C="41:2", labels=["41:2"])
    for k in (0, 33, 1e6):
        wholes = (lssmor.assemble([x, feet, tip]) for x in (part, rom))
        exact, found = (x.transfer_function([0], k=k) for x in wholes)
        np.testing.assert_allclose(found, exact, rtol=1e-7)


def test_a_small_order_gives_up_static_exactness_and_says_so():
    part = two_materials(lssmor.Parameter("k", 0.1, 10))
    result = lssmor.reduce(part, (0, 0.01), order=6, interface=[PLATE[0], PLATE[179]])
    assert result.rom.order == 6
    assert "static exactness" in " ".join(result.remarks)


def test_a_joint_at_an_inner_node_is_not_missed_silently():
    whole = lssmor.assemble([reduced(beam(), top=20, tol=1e-2).rom, on_ground(["1:2"], K=1)])
    brace = lssmor.second_order(K=[[1, -1], [-1, 1]], labels=["41:2", "20:2"])
    with pytest.warns(lssmor.LssmorWarning, match="part 0 .* not joined at the label 20:2"):
        lssmor.assemble([whole, brace])
    with pytest.raises(lssmor.LssmorError, match="20:2, which it lost when it was reduced"):
        lssmor.assemble([whole, on_ground(["20:2"], M=1)])
    assert lssmor.assemble([lssmor.place(whole), brace]).order == whole.order + 1


@pytest.mark.parametrize("interface", [41, [1, 41], np.array([1, 41])])
def test_a_bare_number_could_be_a_node_or_an_index(interface):
    with pytest.raises(lssmor.LssmorError, match=r"Write '4?1' for the whole node"):
        reduced(beam(), interface)


@pytest.mark.parametrize("unit", [1, 1e6])
def test_heat_conduction_keeps_a_few_decay_rates_and_says_so_of_many(unit):
    K, film = unit * conduction(30, 6), unit * np.diag(np.arange(180) < 6)
    rates, part = la.eigvalsh(dense(K) + film), lssmor.first_order(A=-K, labels=PLATE)
    ground = lssmor.first_order(A=-film[:6, :6], E=np.zeros((6, 6)), labels=PLATE[:6])
    top = rates[11:13].mean()
    few = reduced(part, PLATE[:6], top)
    found = lssmor.assemble([few.rom, ground]).modes((0, top))
    assert np.allclose(found.frequencies, rates[:12], rtol=TOL, atol=0) and not found.complete
    many = reduced(part, PLATE[:6], rates[100])
    assert "decay rates" in " ".join(many.remarks) and "decay rates" not in " ".join(few.remarks)
    assert many.rom.order < 60
    with pytest.warns(lssmor.LssmorWarning, match="not all of its decay rates"):
        lssmor.assemble([many.rom, ground]).modes((0, top))
