"""What lssmor reads from a deck, against CalculiX's own solutions of that deck."""

import re
import zipfile

import numpy as np
import pytest
import scipy.sparse as sp
from calculix import EXPORT, PAD, STEEL, bar, node, rod, run, sheet, table
from scipy.spatial.transform import Rotation
from support import ROOT

import lssmor
from lssmor import LssmorError, LssmorWarning
from lssmor._files.calculix.keywords import TREATMENTS

BAR, PRINT = bar(6, "C3D8"), "*NODE PRINT,NSET=ALL,GLOBAL=YES\nU"
REFERENCE = "*NODE,NSET=ALL\n9001,130,2,1\n"
COUPLING = f"{REFERENCE}*SURFACE,NAME=S\n6,S4\n*COUPLING,REF NODE=9001,SURFACE=S,CONSTRAINT NAME=C\n"
MIDDLE = "*NSET,NSET=MIDDLE\n" + "".join(f"{node(4, j, k)}\n" for j in (0, 1) for k in (0, 1))
SLANT, TILT = Rotation.from_rotvec([[0.5, -0.9, 0.4], [0, 0.6, 0]]).as_matrix()


def turned(deck, R=SLANT):
    """The deck with the nodes of its first card, and the axis of a beam's section, in other places."""
    head, rest = deck.split("*ELEMENT", 1)
    rows = np.array([line.split(",") for line in head.splitlines()[1:]], dtype=float)
    lines = (f"{x[0]:.0f}," + ",".join(f"{y:.12g}" for y in R @ x[1:]) + "\n" for x in rows)
    rest = rest.replace("\n0,0,1\n", "\n" + ",".join(f"{x:.12g}" for x in R[:, 2]) + "\n")
    return f"*NODE,NSET=ALL\n{''.join(lines)}*ELEMENT{rest}"


def exported(tmp_path, deck, **options):
    run(tmp_path / "job", deck, EXPORT)
    return lssmor.load(tmp_path / "job", **options)


def miss(tmp_path, deck, load, system, weights=(1,)):
    """How far the system's static field is from CalculiX's under that load."""
    exact = table(run(tmp_path / "own", deck, f"*STATIC\n{load}\n{PRINT}"), "displacements")[0]
    field = system.field(system.state_response(0)[0].real @ weights)
    return (
        abs(field[system.mesh.find(exact[:, 0].astype(int))] - exact[:, 1:]).max() / abs(exact[:, 1:]).max()
    )


def frequencies(tmp_path, deck):
    return table(run(tmp_path / "own", deck, "*FREQUENCY\n4"), "E I G E N V A L U E   O U T P U T")[0, :, 3]


def lowest(system, exact):
    return system.modes((0, 1.05 * exact[-1]), unit="hz").frequencies[: len(exact)]


CONSTRAINED = {
    "a chain of equations": f"*EQUATION\n2\n{node(6)},3,1,{node(5)},2,-1.5\n"
    f"3\n{node(5)},2,2,{node(4)},1,1\n{node(3)},3,1\n",
    "a slanted support": "*TRANSFORM,NSET=END\n1,2,3,0,1,0\n*BOUNDARY\nEND,1,2\n",
    "a cylindrical support": "*TRANSFORM,NSET=END,TYPE=C\n0,-9,2,1,-9,3\n*BOUNDARY\nEND,2\n",
    "an equation in local axes": "*TRANSFORM,NSET=END\n1,2,3,0,1,0\n"
    f"*EQUATION\n2\n{node(6)},2,1,{node(4)},3,-1\n",
    "a body without nodes": "*ELSET,ELSET=BOX\n5,6\n*RIGID BODY,ELSET=BOX\n",
    "a body on a pin": f"{REFERENCE}*RIGID BODY,NSET=END,REF NODE=9001\n*BOUNDARY\n9001,1,3\n",
    "a kinematic coupling": f"{COUPLING}*KINEMATIC\n1\n3\n2\n*BOUNDARY\n9001,5\n",
    "a body and a coupling": f"{MIDDLE}*RIGID BODY,NSET=MIDDLE\n{COUPLING}*KINEMATIC\n1,3\n",
    "a weighted mean": f"{REFERENCE}*ELEMENT,TYPE=DCOUP3D,ELSET=D\n99,9001\n"
    f"*DISTRIBUTING COUPLING,ELSET=D\n{node(6)},1\n{node(6, 1, 1)},3\n",
}


@pytest.mark.parametrize("name", CONSTRAINED)
def test_constrained_nodes_move_and_are_shaken(tmp_path, name):
    deck, label = BAR + CONSTRAINED[name], f"{node(2)}:3"
    # CalculiX iterates on some of these, so the loads are small.
    assert (
        miss(tmp_path, deck, f"*CLOAD\n{node(2)},3,0.1", exported(tmp_path, deck, inputs=label), [0.1]) < 1e-4
    )
    shaken = lssmor.load(tmp_path / "job", base_acceleration=["x", "y", "z"])
    assert miss(tmp_path, deck, "*DLOAD\nBODY,GRAV,7000,-2,-3,-6", shaken, [2000, 3000, 6000]) < 1e-4


def test_the_shaker_of_an_assembly_moves_the_mass_at_a_part_s_own_supports(tmp_path):
    deck = bar(2, "C3D8")
    lssmor.save(exported(tmp_path, deck), tmp_path / "part.npz", fields=True)
    part = lssmor.place(lssmor.load(tmp_path / "part.npz"), translation=[5, 0, 0])
    shaken = lssmor.assemble([part], base_acceleration="z")
    assert miss(tmp_path, deck, "*DLOAD\nBODY,GRAV,1,0,0,-1", shaken) < 1e-4


SECTIONS = {
    "a slanted sheet": turned(sheet(count=4)),
    "a hinge": turned(sheet(count=4, held="1,3")) + "*BOUNDARY\nEND,3\nEND,5\n",
    "knots": turned(sheet(count=4, bent=True)),
    "a rigid edge": sheet(count=4) + "*RIGID BODY,NSET=END\n*BOUNDARY\n4007,5\n",
    "an equation": sheet(count=4) + f"*EQUATION\n2\n{node(8)},3,1,{node(6, 4)},3,-2\n",
    "a guided beam": rod(4) + "*BOUNDARY\nEND,5\n",
    "a slanted beam": turned(rod(4)),
    "a round beam": rod(4).replace("RECT", "CIRC").replace("B32R", "B32"),
}


@pytest.mark.parametrize("name", SECTIONS)
def test_shells_and_beams_sag_as_in_calculix(tmp_path, name):
    system = exported(tmp_path, SECTIONS[name], base_acceleration="z")
    assert miss(tmp_path, SECTIONS[name], "*DLOAD\nBODY,GRAV,1,0,0,-1", system) < 1e-3
    own = system.labels.named
    rows = system.recovery.nodal.labels.find(system.labels[own])
    assert np.array_equal(system.recovery.nodal.matrix[rows].toarray(), np.eye(system.order)[own])


FREE = {
    "a sheet with an offset": turned(sheet(count=2, held="")).replace("=STEEL\n2", "=STEEL,OFFSET=0.5\n2"),
    "knots and inner nodes": turned(sheet("S4", 4, bent=True, held="")),
    "a beam with an offset": turned(rod(2))
    .replace("*BOUNDARY\nROOT,1,6\n", "")
    .replace("RECT", "RECT,OFFSET1=1"),
    "a pipe": rod(2).replace("*BOUNDARY\nROOT,1,6\n", "").replace("RECT\n4,6", "PIPE\n4,1"),
    "a body": bar(3, held="") + "*RIGID BODY,NSET=END\n",
}


@pytest.mark.parametrize("name", FREE)
def test_a_free_part_follows_all_six_motions_of_the_base(tmp_path, name):
    system = exported(tmp_path, FREE[name], base_acceleration=["x", "y", "z", "rx", "ry", "rz"])
    s = 20j
    states = system.state_response(s)[0] * -(s**2)
    points = system.mesh.points
    for k, axis in enumerate(np.eye(3)):
        assert abs(system.field(states[:, k]) - axis).max() < 1e-3
        # An offset moves the section by up to 4 from its node.
        slack = 4.1 if "offset" in name else 0.1
        assert abs(system.field(states[:, 3 + k]) - np.cross(axis, points)).max() < slack
    K = system.matrices["K"]
    assert (abs(K @ states).max(axis=0) < 1e-7 * (abs(K) @ abs(states)).max(axis=0)).all()


@pytest.mark.parametrize(
    ("deck", "tip"),
    [
        (turned(sheet(count=4), TILT), node(8, 2)),
        (rod(4), node(8)),
        (BAR + COUPLING + "*KINEMATIC\n1,3\n", 9001),
    ],
    ids=["sheet", "beam", "coupling"],
)
def test_a_rotation_takes_a_moment(tmp_path, deck, tip):
    moment = np.array([0, 1, 0]) if "S8R" in deck else np.array([0.3, 1, 0.5])
    system = exported(tmp_path, deck, inputs=[f"{tip}:{k}" for k in (4, 5, 6)])
    load = "*CLOAD\n" + "\n".join(f"{tip},{4 + k},{x:.9f}" for k, x in enumerate(moment) if x)
    assert miss(tmp_path, deck, load, system, moment) < 2e-3


def test_a_set_names_rotations_only_by_their_direction(tmp_path):
    system = exported(tmp_path, sheet(count=2), inputs="END", outputs="END:5")
    assert (system.n_inputs, system.n_outputs) == (15, 5)
    assert lssmor.assemble([system], outputs=[str(node(4))]).n_outputs == 5 + 3


@pytest.mark.parametrize("how", ["in the deck", "by place"])
def test_a_slanted_sheet_is_fixed_and_tied(tmp_path, how):
    exact, free = frequencies(tmp_path, sheet("S4")), sheet("S4", held="")
    part = exported(tmp_path, turned(free) if how == "in the deck" else free)
    part = part if how == "in the deck" else lssmor.place(part, rotation=SLANT)
    assert np.allclose(lowest(lssmor.assemble([part], fixed="ROOT"), exact), exact, rtol=1e-5)
    tied = lssmor.tie(part, "ROOT", 9001, kind="rigid")
    assert np.allclose(lowest(lssmor.assemble([tied], fixed="9001"), exact), exact, rtol=1e-5)
    # The tie must not resist any rigid motion.
    assert np.count_nonzero(tied.modes((0, exact[0]), unit="hz").frequencies < 1) == 6


@pytest.mark.parametrize("bent", [False, True])
def test_two_sheets_join_in_one_plane_or_at_a_right_angle(tmp_path, bent):
    half = re.sub(
        r"(?m)^(\d+),([\d.]+)(,[\d.]+,0)$",
        lambda x: f"{x[1]},{float(x[2]) / 2}{x[3]}",
        sheet("S4", held=""),
    )
    R, part = np.eye(3) if bent else SLANT, exported(tmp_path, half)
    fold = np.array([[0, 0, -1], [0, 1, 0], [1, 0, 0]]) if bent else np.eye(3)
    parts = [
        lssmor.place(part, rotation=R),
        lssmor.place(part, rotation=R @ fold, translation=R @ [60, 0, 0], offset=8000),
    ]
    exact = frequencies(tmp_path, sheet("S4", 16, bent=bent))
    whole = lssmor.assemble(parts, fixed=[str(node(0, j)) for j in range(3)])
    # CalculiX's knot also keeps the thickness of both sheets alike.
    assert np.allclose(lowest(whole, exact), exact, rtol=0.01 if bent else 1e-3)


def test_a_slanted_fold_is_warned_of(tmp_path):
    part = exported(tmp_path, sheet("S4", 2, held=""))
    other = lssmor.place(part, rotation=TILT, translation=[120, 0, 0], offset=2000)
    with pytest.warns(LssmorWarning, match="a slanted shell meets another part at an angle"):
        lssmor.assemble([part, other])


def test_the_edge_of_a_curved_sheet_is_fixed_without_a_warning(tmp_path):
    def rolled(x):
        return f"{x[1]},{x[2]},{30 * np.sin(float(x[3]) / 30):.12f},{30 * np.cos(float(x[3]) / 30):.12f}"

    free, held = (
        re.sub(r"(?m)^(\d+),([\d.]+),([\d.]+),0$", rolled, sheet("S4", held=x)) for x in ("", "1,6")
    )
    exact = frequencies(tmp_path, held)
    assert np.allclose(
        lowest(lssmor.assemble([exported(tmp_path, free)], fixed="ROOT"), exact), exact, rtol=1e-4
    )


def test_an_axisymmetric_load_acts_on_the_whole_circle(tmp_path):
    deck = sheet("S4", 3, held="").replace("S4,", "CAX4,").replace("SHELL S", "SOLID S")
    deck += f"*BOUNDARY\nEND,2\n{node(0)},1\n"
    system = exported(tmp_path, deck, inputs=f"{node(1)}:2")
    assert miss(tmp_path, deck, f"*CLOAD\n{node(1)},2,1", system) < 1e-3
    assert any("whole circle" in note for note in system.info["notes"])
    with pytest.raises(LssmorError, match="axisymmetric"):
        lssmor.load(tmp_path / "job", base_acceleration="rz")


def heat(tmp_path, cards, step="1e30,1e30"):
    deck = (
        bar(6, "C3D8", held="") + "*INITIAL CONDITIONS,TYPE=TEMPERATURE\nALL,0\n*TIME POINTS,NAME=T\n0.5,2\n"
    )
    run(tmp_path / "job", deck, f"*HEAT TRANSFER,SOLVER=MATRIXSTORAGE\n{step}\n{cards}")
    return deck, lssmor.load(tmp_path / "job", inputs=f"{node(6)}:0")


def test_one_temperature_around_a_body_is_the_zero_of_its_model(tmp_path):
    cards = "*BOUNDARY\nROOT,11,11,40\n*FILM\n3,F1,40,2"
    deck, system = heat(tmp_path, cards + "\n*NODE FILE,TIME POINTS=T\nNT", step="2,4")
    steady = f"*HEAT TRANSFER,STEADY STATE\n{cards}\n*CFLUX\n{node(6)},11,100\n*NODE PRINT,NSET=ALL\nNT"
    exact = table(run(tmp_path / "own", deck, steady), "temperatures")[0, :, 1]
    assert np.allclose(40 + 100 * system.field(system.state_response(0)[0].real[:, 0]), exact, rtol=1e-6)
    assert any("at 40" in note and "rises" in note for note in system.info["notes"])
    with pytest.warns(
        LssmorWarning, match=r"temperature 40 of \*BOUNDARY \(job.inp, line \d+\) is not applied"
    ):
        heat(tmp_path, cards.replace("F1,40", "F1,20"))


@pytest.mark.parametrize(
    ("old", "new", "card"),
    [
        ("*DENSITY", "*DAMPING,ALPHA=1,BETA=0\n*DENSITY", "*DAMPING"),
        ("210000,0.3", "210000,0.3,0\n190000,0.3,300", "*ELASTIC"),
        ("ROOT,1,3", "ROOT,1,3,0.1", "*BOUNDARY"),
        ("*DENSITY", "*FUTURE CARD\n*DENSITY", "*FUTURE CARD"),
    ],
)
def test_a_card_that_is_not_applied_is_named_with_its_line(tmp_path, old, new, card):
    exported(tmp_path, BAR)
    deck = (tmp_path / "job.inp").read_text().replace(old, new)
    (tmp_path / "job.inp").write_text(deck)
    line = deck[: deck.index(card)].count("\n") + 1
    with pytest.warns(LssmorWarning, match=re.escape(f"{card} (job.inp, line {line}) is not applied")):
        lssmor.load(tmp_path / "job")


def test_what_is_not_followed_is_named_where_it_is_needed(tmp_path):
    system = exported(tmp_path, BAR + COUPLING + "*DISTRIBUTING\n1,6\n")
    with pytest.warns(LssmorWarning, match=r"node 9001 .*\*DISTRIBUTING \(job.inp, line"):
        system.field(np.ones(system.order))
    deck = bar(kind="C3D8") + PAD
    system = exported(tmp_path, deck, base_acceleration="z")
    with pytest.warns(LssmorWarning, match=f"leaves out the nodes {node(12)}"):
        lssmor.assemble([system], fixed="ALL:1")
    with pytest.warns(LssmorWarning, match="too few for their bending"):
        exported(tmp_path, sheet(count=2).replace("=STEEL\n2", "=STEEL\n0.01"))


def test_a_deck_that_calculix_accepts_is_read(tmp_path):
    deck = "*BOUNDARY\nROOT,1,3\n*NODE\n7,5,5,5\n" + bar(2, "C3D8", held="").replace(
        "\n2,1007,", ",1,2\n2,1007,"
    )
    deck = deck.replace(STEEL, STEEL.replace("7.85e-9", "7.85-9")) + "*NSET,NSET=LATE\nEND\n"
    system = exported(tmp_path, deck, inputs=f"{node(2)}:3", outputs="LATE:3")
    assert (
        miss(tmp_path, deck, f"*CLOAD\n{node(2)},3,1", system) < 1e-5
        and not system.mesh.coordinates([7]).any()
    )
    (tmp_path / "sets.inp").write_text(deck + "*NSET,NSET=TIP,ELSET=LAST\n*ELSET,ELSET=LAST,GENERATE\n2,2\n")
    assert lssmor.load(tmp_path / "job", mesh=tmp_path / "sets.inp", inputs="TIP:3").n_inputs == 8


def test_a_deck_that_cannot_be_read_is_not_dropped_in_silence(tmp_path):
    exported(tmp_path, BAR)
    (tmp_path / "job.inp").write_text(BAR + "*NGEN\n")
    with pytest.warns(LssmorWarning, match=r"deck is not used.*NGEN"):
        assert lssmor.load(tmp_path / "job").mesh is None


def test_an_export_by_index_takes_a_deck_with_three_rows_for_each_node(tmp_path):
    own = exported(tmp_path, bar(3, "C3D8", held=""))
    matrices = {name: own.matrices[name] for name in "MK"}
    assert lssmor.load(**matrices, mesh=tmp_path / "job.inp").labels == own.labels


def test_the_manual_shows_the_table_of_cards():
    page = (ROOT / "docs/reference/decks.md").read_text(encoding="utf-8")
    rows = re.findall(r"(?m)^\| (applied|harmless|named) \| (.*?) \| (.*?) \|$", page)
    shown = [(verdict, re.sub(r"[`*]", "", cards), remark) for verdict, cards, remark in rows]
    assert shown == [x[:3] for x in TREATMENTS]
    keywords = [word.replace(" ", "") for x in TREATMENTS for word in x.keywords.split(",")]
    assert len(keywords) == len(set(keywords))


def disc(kind):
    """A disc with a radius of 120 and a height of 30, whose rim is END."""
    return (
        sheet("S8R" if "8" in kind else "S4", 3, held="")
        .replace("S8R,", "S4,")
        .replace("S4,", f"{kind},")
        .replace("SHELL S", "SOLID S")
    )


@pytest.mark.parametrize("kind", ["CAX4", "DCAX4"])
def test_an_axisymmetric_body_has_the_capacity_of_the_whole_circle(tmp_path, kind):
    deck = disc(kind) + "*INITIAL CONDITIONS,TYPE=TEMPERATURE\nALL,0\n"
    run(tmp_path / "job", deck, "*HEAT TRANSFER,SOLVER=MATRIXSTORAGE\n1e30,1e30")
    system, capacity = lssmor.load(tmp_path / "job", inputs="7:0", outputs="7:0"), 7.85e-9 * 4.6e8
    assert system.matrices["E"].sum() == pytest.approx(capacity * np.pi * 120**2 * 30, rel=1e-3)
    assert system.meaning.ambient is None
    (tmp_path / "job.inp").unlink()
    assert any("sector of 2 degrees" in note for note in lssmor.load(tmp_path / "job").info["notes"])


@pytest.mark.parametrize("kind", ["CAX4", "CAX8R"])
def test_an_axisymmetric_job_without_its_deck_is_warned_of(tmp_path, kind):
    whole = exported(tmp_path, disc(kind))
    with zipfile.ZipFile(tmp_path / "packed.zip", "w") as archive:
        for suffix in ("sti", "mas", "dof", "inp"):
            archive.write(tmp_path / f"job.{suffix}", f"job.{suffix}")
    with pytest.warns(LssmorWarning, match="job.inp is not read from an archive.*sector of 2 degrees"):
        lssmor.load(tmp_path / "packed.zip")
    (tmp_path / "job.inp").unlink()
    with pytest.warns(LssmorWarning, match="sector of 2 degrees"):
        sector = lssmor.load(tmp_path / "job")
    assert 180 * sector.matrices["M"].sum() == pytest.approx(whole.matrices["M"].sum())


@pytest.mark.parametrize("first", [",OP=NEW", ""])
def test_only_the_first_card_of_a_step_removes_supports(tmp_path, first):
    deck, cards = bar(4, "C3D8"), f"*BOUNDARY{first}\nEND,1,3\n*BOUNDARY,OP=NEW\n{node(1)},3"
    run(tmp_path / "job", deck, f"{EXPORT}\n{cards}")
    system = lssmor.load(tmp_path / "job", inputs=f"{node(2)}:3")
    assert miss(tmp_path, deck, f"{cards}\n*CLOAD\n{node(2)},3,1", system) < 1e-5


def test_the_ambient_temperature_is_that_of_all_held_nodes_and_sinks(tmp_path):
    for value in (0, 40):
        assert (
            heat(tmp_path, f"*BOUNDARY\nROOT,11,11,{value}\n*FILM\n3,F1,{value},2")[1].meaning.ambient
            == value
        )
    with pytest.warns(LssmorWarning, match="temperature 20 of"):
        system = heat(tmp_path, "*FILM,OP=NEW\n3,F1,20,2\n*FILM,OP=NEW\n4,F1,80,2")[1]
    # Both films are in the matrices, each with an area of 200.
    assert system.meaning.ambient is None and abs(system.matrices["A"].sum()) == pytest.approx(800)
    with pytest.warns(LssmorWarning, match=r"\*SFILM .* CalculiX skips it"):
        system = heat(tmp_path, "*FILM\n3,F1,20,2\n*SFILM\nS,F,80,2")[1]
    assert system.meaning.ambient == 20 and abs(system.matrices["A"].sum()) == pytest.approx(400)


def test_a_value_that_is_no_number_is_not_printed(tmp_path):
    heat(tmp_path, "*FILM\n3,F1,20,2")
    deck = tmp_path / "job.inp"
    deck.write_text(deck.read_text().replace("F1,20", "F1NU,20"))
    with pytest.warns(LssmorWarning, match=r"the temperature of \*FILM"):
        lssmor.load(tmp_path / "job")
    run(tmp_path / "job", BAR, EXPORT)
    deck.write_text(deck.read_text().replace("ROOT,1,3", "ROOT,1,3,<lift>"))
    with pytest.warns(LssmorWarning, match=r"the value of \*BOUNDARY"):
        lssmor.load(tmp_path / "job.sti")


def test_a_changed_material_is_shaken_at_the_supports(tmp_path):
    deck = bar(2, "C3D8") + STEEL.replace("STEEL", "HEAVY").replace("7.85e-9", "2e-8")
    change = "*CHANGE SOLID SECTION,ELSET=BODY,MATERIAL=HEAVY"
    run(tmp_path / "job", deck, f"{EXPORT}\n{change}")
    shaken = lssmor.load(tmp_path / "job", base_acceleration="z")
    assert miss(tmp_path, deck, f"{change}\n*DLOAD\nBODY,GRAV,1,0,0,-1", shaken) < 1e-4


def test_sets_may_name_sets_below_them_but_a_reference_node_needs_a_member(tmp_path):
    exported(tmp_path, BAR)
    sets = "*ELSET,ELSET=A\nB,1\n*ELSET,ELSET=B\n6\n*NSET,NSET=BOTH\nENDS\n*NSET,NSET=ENDS,ELSET=A\n"
    (tmp_path / "sets.inp").write_text(BAR + sets)
    found = lssmor.load(tmp_path / "job", mesh=tmp_path / "sets.inp").mesh.node_sets["BOTH"]
    assert sorted(found) == [node(i, j, k) for i in (0, 1, 5, 6) for j in (0, 1) for k in (0, 1)]
    (tmp_path / "sets.inp").write_text(BAR + "*NSET,NSET=NONE\n*RIGID BODY,NSET=END,REF NODE=NONE\n")
    with pytest.raises(LssmorError, match="the set NONE is empty"):
        lssmor.load(tmp_path / "job", mesh=tmp_path / "sets.inp")


@pytest.mark.parametrize("kind", ["B21", "T3D2T", "T2D2"])
def test_an_export_by_index_does_not_take_other_unknowns_for_displacements(tmp_path, kind):
    (tmp_path / "frame.inp").write_text(f"*NODE\n1,0,0\n2,1,0\n*ELEMENT,TYPE={kind}\n1,1,2\n")
    K = sp.csr_array(np.eye(6) + 1)
    with pytest.raises(LssmorError, match="these matrices carry none"):
        lssmor.load(K=K, M=K, mesh=tmp_path / "frame.inp")


def compliance(system, label):
    """The static displacements and rotations of a node under each load on it."""
    ports = [f"{label}:{k}" for k in range(1, 7) if f"{label}:{k}" in system.recovery.nodal.labels]
    return lssmor.assemble([system], inputs=ports, outputs=ports).transfer_function([0])[0].real


def test_an_average_of_a_straight_edge_takes_a_moment_in_any_axes(tmp_path):
    deck = sheet("S4")
    flat, slanted = (
        compliance(lssmor.tie(exported(tmp_path, x), "END", 9001, kind="average"), 9001)
        for x in (deck, turned(deck))
    )
    # The plate's restraint at the root makes it a little stiffer than a beam.
    assert flat[4, 4] == pytest.approx(120 / (210000 * 30 * 2**3 / 12), rel=0.03)
    turn, sizes = np.kron(np.eye(2), SLANT), np.sqrt(flat.diagonal())
    assert abs((turn.T @ slanted @ turn - flat) / np.outer(sizes, sizes)).max() < 1e-4


@pytest.mark.parametrize("kind", ["rigid", "average"])
@pytest.mark.parametrize("R", [np.eye(3), SLANT], ids=["flat", "slanted"])
def test_a_node_that_is_tied_to_one_of_a_shell_moves_like_it(tmp_path, R, kind):
    part, tip = exported(tmp_path, turned(sheet("S4", 2), R)), node(2, 1)
    tied = lssmor.tie(part, [tip], 9001, kind=kind)
    for rotation in (np.eye(3), TILT):
        found, exact = (
            compliance(lssmor.place(x, rotation=rotation), k) for x, k in ((tied, 9001), (part, tip))
        )
        assert abs(found - exact).max() < 1e-6 * abs(exact).max()
    with pytest.raises(LssmorError, match="does not determine every rotation"):
        lssmor.tie(part, [tip], 9001, kind=kind, at=R @ [130, 15, 0])


def test_a_tie_that_is_a_hinge_is_warned_of(tmp_path):
    with pytest.warns(LssmorWarning, match="lacks the direction 5, so the tie is a hinge"):
        tied = lssmor.tie(exported(tmp_path, BAR), [node(6), node(6, 1)], 9001)
    assert tied.labels[-5:] == [f"9001:{k}" for k in (1, 2, 3, 4, 6)]


def test_the_nodes_of_a_composite_keep_their_displacements(tmp_path):
    deck = sheet(count=2).replace("MATERIAL=STEEL\n2", "COMPOSITE\n1,,STEEL\n1,,STEEL")
    with pytest.warns(LssmorWarning, match="displacements of the mid-surface are kept"):
        system = exported(tmp_path, deck, inputs=f"{node(4, 2)}:3")
        assert miss(tmp_path, sheet(count=2), f"*CLOAD\n{node(4, 2)},3,1", system) < 0.05
