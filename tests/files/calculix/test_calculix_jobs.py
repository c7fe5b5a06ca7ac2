"""Exports of the real CalculiX, against its own frequencies and responses."""

import re

import numpy as np
import pytest
from calculix import EXPORT, PAD, bar, node, rod, run, sheet, table
from support import need

import lssmor
from lssmor import LssmorError, LssmorWarning

DECKS = {
    "bricks": bar(kind="C3D8"),
    "bricks with inner nodes": bar(),
    "quadratic shells": sheet(),
    "linear shells": sheet("S4", 16),
    "shells with knots": sheet(bent=True),
    "beams": rod(),
}
DISPLACEMENTS, FREQUENCIES = "displacements", "E I G E N V A L U E   O U T P U T"


def tips(rows):
    return [f"{number:.0f}:{k}" for number in rows[:, 0] for k in (1, 2, 3)]


def exported(tmp_path, deck, **options):
    run(tmp_path / "job", deck, EXPORT)
    return lssmor.load(tmp_path / "job", **options)


@pytest.mark.parametrize("name", DECKS)
def test_frequencies_and_the_sag_under_gravity(tmp_path, name):
    static = "*STATIC\n*DLOAD\nBODY,GRAV,1,0,0,-1\n*NODE PRINT,NSET=END\nU"
    printed = run(tmp_path / "own", DECKS[name], "*FREQUENCY\n5")
    exact = table(printed, FREQUENCIES)[0, :, 3]
    sag = table(run(tmp_path / "sag", DECKS[name], static), DISPLACEMENTS)[0]
    system = exported(tmp_path, DECKS[name], base_acceleration="z", outputs=tips(sag))
    modes = system.modes((0, 1.001 * exact[-1]), unit="hz")
    assert modes.complete and np.allclose(modes.frequencies, exact, rtol=2e-5)
    # The export lacks the mass that couples the held nodes to their neighbours.
    assert (
        abs(system.transfer_function([0]).ravel() - sag[:, 1:].ravel()).max() < 3e-3 * abs(sag[:, 1:]).max()
    )


def test_a_job_loads_by_the_name_of_its_deck(tmp_path):
    system = exported(tmp_path, bar(2))
    assert lssmor.load(tmp_path / "job.inp").order == system.order
    run(tmp_path / "own", bar(2), "*FREQUENCY\n1")
    for name in ("own", "own.inp"):
        with pytest.raises(LssmorError, match=r"own\.inp is a deck.*MATRIXSTORAGE"):
            lssmor.load(tmp_path / name)


def test_effective_masses(tmp_path):
    deck = DECKS["bricks"]
    printed = run(tmp_path / "own", deck, "*FREQUENCY\n8")
    top = 1.001 * table(printed, FREQUENCIES)[0, -1, 3]
    exact = table(printed, "E F F E C T I V E   M O D A L")[0, :, 1:4]
    modes = exported(tmp_path, deck).modes((0, top), unit="hz")
    assert np.allclose(
        np.column_stack([modes.effective_masses[x] for x in "xyz"]), exact, rtol=1e-5, atol=1e-12
    )


@pytest.mark.parametrize("on_shaker", [False, True])
def test_the_steady_state_response(tmp_path, on_shaker):
    tip, deck = node(12), DECKS["bricks"]
    load = "*DLOAD\nBODY,GRAV,1,0,0,-1" if on_shaker else f"*CLOAD\n{tip},3,1"
    sweep = (
        f"*STEADY STATE DYNAMICS\n100,4000,4,1\n*MODAL DAMPING\n1,24,0.02\n{load}\n*NODE PRINT,NSET=END\nU"
    )
    printed = run(tmp_path / "own", deck, "*FREQUENCY,STORAGE=YES\n24", sweep)
    hertz = np.array(re.findall(r"F R E Q U E N C Y +(\S+) \(CYCLES", printed), dtype=float)
    parts = table(printed, DISPLACEMENTS)
    exact = (parts[::2] + 1j * parts[1::2])[:, :, 1:].reshape(len(hertz), -1)
    inputs = {"base_acceleration": "z"} if on_shaker else {"inputs": [f"{tip}:3"]}
    system = exported(tmp_path, deck, outputs=tips(parts[0]), **inputs)
    rom = lssmor.reduce(system, (0, 4000), unit="hz", tol=1e-6, modal_damping=0.02).rom
    errors = abs(rom.transfer_function(2j * np.pi * hertz)[:, :, 0] - exact).max(axis=1)
    # CalculiX leaves out the modes after the 24th, and the export the mass that couples to held nodes.
    assert len(hertz) > 8 and errors.max() < (1e-3 if on_shaker else 5e-5) * abs(exact).max()


@pytest.mark.parametrize("name", ["quadratic shells", "linear shells", "beams"])
@pytest.mark.parametrize("loaded_in_export", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_label_is_the_mid_surface(tmp_path, name, loaded_in_export):
    """A pull on one layer would bend the part. A load in the deck makes CalculiX keep the node's own row."""
    tip = node(20 if name == "beams" else 16)
    load = f"*CLOAD\n{tip},1,1\n{tip},3,0.001"
    exact = table(
        run(tmp_path / "own", DECKS[name], f"*STATIC\n{load}\n*NODE PRINT,NSET=END\nU"), DISPLACEMENTS
    )[0]
    run(tmp_path / "job", DECKS[name], *[f"*STATIC\n{load}"] * loaded_in_export, EXPORT)
    system = lssmor.load(tmp_path / "job", inputs=[f"{tip}:1", f"{tip}:3"], outputs=tips(exact))
    response = system.transfer_function([0])[0] @ [1, 0.001]
    # CalculiX shares a point load out among the layers in another way, which shows right under it.
    assert abs(response - exact[:, 1:].ravel()).max() < 1e-2 * abs(exact[:, 1:]).max()
    assert f"{tip}:3" in system.labels and f"{node(0)}:3" not in system.labels


def test_indices_and_given_ports_refer_to_the_rows_of_the_files(tmp_path):
    n = exported(tmp_path, sheet(count=2)).order
    K, b = lssmor.read_matrix(tmp_path / "job.sti").toarray(), np.eye(n)[-3]
    for ports in ({"inputs": [n - 3], "outputs": [n - 3], "base": 0}, {"B": b, "C": b}):
        H = lssmor.load(tmp_path / "job", **ports).transfer_function([0]).item()
        assert pytest.approx(np.linalg.solve(K, b) @ b, rel=1e-6) == H


def test_a_free_body(tmp_path):
    exact = table(run(tmp_path / "own", bar(held=""), "*FREQUENCY\n8"), FREQUENCIES)[0, 6:, 3]
    modes = exported(tmp_path, bar(held="")).modes((0, 1.001 * exact[-1]), unit="hz")
    assert np.allclose(modes.frequencies, [0] * 6 + list(exact), rtol=1e-5)
    assert modes.effective_masses["y"][:6].sum() == pytest.approx(120 * 10 * 6 * 7.85e-9)


def test_a_rigid_body_turns_about_its_reference_node(tmp_path):
    rigid = "*NODE\n90001,120,5,3\n90002,120,5,3\n*RIGID BODY,NSET=END,REF NODE=90001,ROT NODE=90002\n"
    system = exported(tmp_path, bar() + rigid, inputs=["90001:5"], outputs=["90001:5", "90002:2"])
    assert "90001:6" in system.labels and "90002:3" not in system.labels
    assert np.allclose(system.transfer_function([0]).real, 120 / (210000 * 10 * 6**3 / 12), rtol=0.03)


def test_the_nodes_of_a_tie_are_not_known(tmp_path):
    system = exported(tmp_path, bar(kind="C3D8") + PAD)
    need("meshio")
    with pytest.warns(LssmorWarning, match=rf"constrained nodes {node(12)}.*\*TIE \(job.inp, line \d+"):
        lssmor.save_fields(tmp_path / "x.vtu", system, {"x": np.ones(system.order)})


def export_heat(tmp_path, times):
    deck = bar(kind="C3D8", held="11,11") + "*INITIAL CONDITIONS,TYPE=TEMPERATURE\nALL,0\n"
    run(tmp_path / "job", deck, f"*HEAT TRANSFER,SOLVER=MATRIXSTORAGE{times}")


@pytest.mark.parametrize(
    "times", ["\n1e30,1e30", "\n0.25,3", "\n2,3,,0.5", ",DIRECT\n2,4,,0.5", ""], ids=repr
)
def test_heat_conduction(tmp_path, times):
    export_heat(tmp_path, times)
    system = lssmor.load(tmp_path / "job", inputs="END", outputs=[f"{node(12)}:0"])
    assert system.structure == "first-order" and system.n_inputs == 4
    assert system.transfer_function([0]).mean() == pytest.approx(120 / (50 * 10 * 6))
    slowest = 50 / (7.85e-9 * 4.6e8) * (np.pi / 240) ** 2
    assert system.modes((0, 2 * slowest)).frequencies == pytest.approx([slowest], rel=2e-3)


def test_thermal_exports_that_cannot_be_used_as_they_are(tmp_path):
    for times, message in ((",STEADY STATE\n1,1", "no capacity"), ("\n1e-9,1e-9,1e-12", "drowns")):
        export_heat(tmp_path, times)
        with pytest.raises(LssmorError, match=message):
            lssmor.load(tmp_path / "job")
    export_heat(tmp_path, "\n1,1")
    (tmp_path / "job.inp").write_text((tmp_path / "job.inp").read_text().replace("\n1,1\n", "\n0.9,1\n"))
    with pytest.raises(LssmorError, match="not exported with its time increment"):
        lssmor.load(tmp_path / "job")
    (tmp_path / "job.inp").unlink()
    with pytest.warns(LssmorWarning, match="cannot be undone"):
        lssmor.load(tmp_path / "job")


def test_a_suffix_chooses_among_the_analyses_of_a_job(tmp_path):
    export_heat(tmp_path, "\n1e30,1e30")
    (tmp_path / "job.inp").unlink()
    for suffix in ("sti", "mas"):
        (tmp_path / f"job.{suffix}").write_text("1 1 1.0\n")
    assert lssmor.load(tmp_path / "job.con").order == 48
    with pytest.raises(LssmorError, match="could each be"):
        lssmor.load(tmp_path / "job")


def test_without_the_deck_a_shaker_warns(tmp_path):
    order = exported(tmp_path, sheet(count=2)).order
    (tmp_path / "job.inp").rename(tmp_path / "mesh.inp")
    bare = lssmor.load(tmp_path / "job")
    assert bare.order == order and bare.mesh is None
    with pytest.warns(LssmorWarning, match="deck is not used"):
        lssmor.load(tmp_path / "job", base_acceleration="z")
    assert lssmor.load(tmp_path / "job", base_acceleration="z", mesh=tmp_path / "mesh.inp").mesh is not None


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (bar(11, "C3D8"), f"they have node {node(12)}, and it has not"),
        (bar(13, "C3D8"), f"its node {node(13)} is not held"),
        (bar(kind="C3D8") + "*BOUNDARY\nEND,3\n", f"it holds node {node(12)} in direction 3"),
        (
            re.sub(r"\b([1-9])(0[03][78])\b", lambda x: f"{int(x[1]) * 4 % 9 + 1}{x[2]}", bar(kind="C3D8")),
            r"its nodes \d+ and \d+ share an element",
        ),
    ],
    ids=["shorter", "longer", "other supports", "other numbers"],
)
def test_another_mesh_is_refused_with_a_node(tmp_path, other, message):
    exported(tmp_path, DECKS["bricks"])
    (tmp_path / "other.inp").write_text(other)
    with pytest.raises(LssmorError, match=f"other.inp does not match the matrices: {message}"):
        lssmor.load(tmp_path / "job", mesh=tmp_path / "other.inp")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bricks with inner nodes", "quadratic shells", "beams"])
def test_a_written_mode_is_that_of_calculix(tmp_path, name):
    meshio = pytest.importorskip(need("meshio"))
    printed = run(tmp_path / "own", DECKS[name], "*FREQUENCY\n1\n*NODE PRINT,NSET=ALL\nU")
    exact, top = table(printed, DISPLACEMENTS)[0], table(printed, FREQUENCIES)[0, 0, 2]
    system = exported(tmp_path, DECKS[name])
    lssmor.save_fields(tmp_path / "modes.vtu", system, system.modes((0, 1.01 * top)))
    picture = meshio.read(tmp_path / "modes.vtu")
    shape = picture.point_data["mode_1"]
    assert (
        np.array_equal(picture.point_data["node"], exact[:, 0]) and not shape[picture.points[:, 0] == 0].any()
    )
    shape = shape * np.sign(np.sum(shape * exact[:, 1:]))
    assert abs(shape - exact[:, 1:]).max() < 1e-3 * abs(shape).max()


def test_a_node_set_is_an_interface(tmp_path):
    part = exported(tmp_path, DECKS["bricks"], rayleigh=(0, 1e-6))
    rom = lssmor.reduce(part, (0, 3000), unit="hz", interface="END").rom
    assert list(rom.labels[:12]) == [f"{n}:{k}" for n in part.mesh.node_sets["END"] for k in (1, 2, 3)]
