"""Decks and mesh files in, and fields out."""

import pickle
import xml.etree.ElementTree as ET

import numpy as np
import pytest
from support import need

import lssmor
from lssmor import LssmorError, LssmorWarning
from lssmor._files.meshes.deck import read_deck

DECK = """\
*HEADING
two squares, 1 x 1
*Node, nset=Left
 10, 0., 0.
 40, 0., 1.d0
*NODE
** the others
20, 1, 0, 0
50, 1, 1, 0
30, 2.0E0
60, 2, 1, 0,
*Element, type=CPS4R, elset=all
1, 10, 20,
50, 40
2, 20, 30, 60, 50
*Nset, nset=Right, generate
30, 60, 30
*Nset, nset=Ends
right, LEFT
*Boundary
Left, ENCASTRE
*NODE PRINT, NSET=Right
U
"""
PAIRS = [(node, k) for node in (20, 30, 50, 60) for k in (1, 2)]


@pytest.fixture
def job(tmp_path):
    """Matrices on the deck's free nodes, in Abaqus's format."""
    for name, diagonal, others in (("STIF1", 9.0, -1.0), ("MASS1", 1.0, 0.0)):
        rows = [(*a, *b, diagonal if a == b else others) for i, a in enumerate(PAIRS) for b in PAIRS[: i + 1]]
        (tmp_path / f"job_{name}.mtx").write_text("".join(", ".join(map(str, row)) + "\n" for row in rows))
    (tmp_path / "job.inp").write_text(DECK)
    return tmp_path / "job"


@pytest.fixture
def meshio():
    return pytest.importorskip(need("meshio"))


def loaded(job, **options):
    return lssmor.load(job, mesh=job.with_suffix(".inp"), **options)


def test_a_deck_keeps_its_node_numbers_and_sets(job):
    mesh = pickle.loads(pickle.dumps(loaded(job))).mesh
    assert mesh.nodes[mesh.cells["quad"]].tolist() == [[10, 20, 50, 40], [20, 30, 60, 50]]
    assert mesh.coordinates([40, 30]).tolist() == [[0, 1, 0], [2, 0, 0]]
    assert mesh.node_sets["ENDS"].tolist() == [30, 60, 10, 40]
    with pytest.raises(LssmorError, match="no node 11"):
        mesh.coordinates([10, 11])


def test_included_files_stand_in_their_place(job):
    head, rest = DECK.split("** the others\n")
    nodes, tail = rest.split("*Element")
    (job.parent / "Nodes.msh").write_text(nodes)
    job.with_suffix(".inp").write_text(f"{head}*include, input=Nodes.msh\n*Element{tail}")
    system = loaded(job)
    assert len(system.mesh.nodes) == 6 and job.parent / "Nodes.msh" in system.files


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("50, 1, 1, 0", "50, 1, one, 0", "line 9: expected a number"),
        ("50, 1, 1, 0", "50, 1 1 0", "line 9: expected a number"),
        ("50, 1, 1, 0", "20, 1, 1, 0", "line 9: node 20 is defined twice"),
        ("50, 1, 1, 0", "51, 1, 1, 0", "an element has the node 50"),
        ("60, 50\n", "60\n", "line 15: an element of type CPS4R has a number and 4 nodes"),
        ("right, LEFT", "top", "line 19: 'TOP' is neither a node nor a node set"),
        ("30, 60, 30", "60, 30", "line 17: GENERATE takes"),
        ("*Boundary", "*NGEN", r"line 20: \*NGEN makes or moves nodes"),
        ("*Boundary", "*INCLUDE, INPUT=job.inp", "include each other"),
        ("*Boundary", "*INCLUDE, INPUT=none.inp", "none.inp"),
        (DECK, "*HEADING\n", "holds no mesh"),
    ],
)
def test_a_bad_deck_is_refused_with_its_line(job, old, new, message):
    job.with_suffix(".inp").write_text(DECK.replace(old, new))
    with pytest.raises(LssmorError, match=message):
        loaded(job)


@pytest.mark.parametrize(
    ("kind", "shape", "count"),
    [
        ("C3D20R", "hexahedron20", 20),
        ("C3D10MH", "tetra10", 10),
        ("DC3D8", "hexahedron", 8),
        ("C3D15", "wedge15", 15),
        ("S8R5", "quad8", 8),
        ("STRI65", "triangle6", 6),
        ("CAX3", "triangle", 3),
        ("SPRINGA", "line", 2),
        ("MASS", "vertex", 1),
    ],
)
def test_element_types(tmp_path, kind, shape, count):
    nodes = "".join(f"{k + 1},{k}\n" for k in range(count))
    numbers = ",".join(map(str, [9, *range(1, count + 1)])).replace("15,", "15,\n")
    (tmp_path / "a.inp").write_text(f"*NODE\n{nodes}*ELEMENT,TYPE={kind}\n{numbers}\n*ELEMENT,TYPE=U7\n1,1\n")
    with pytest.warns(LssmorWarning, match="type U7 are left out"):
        assert read_deck(tmp_path / "a.inp").mesh.cells[shape].tolist() == [list(range(count))]


def test_node_sets_name_ports(job):
    system = loaded(job, inputs=["right:2", "20:1"], outputs="Ends")
    assert [system.labels[k] for k in system.B.argmax(axis=0)] == ["30:2", "60:2", "20:1"]
    assert [system.labels[k] for k in system.C.argmax(axis=1)] == ["30:1", "30:2", "60:1", "60:2"]
    for name, message in [("TOP", "it has the sets LEFT, RIGHT and ENDS"), ("LEFT", "are its nodes held")]:
        with pytest.raises(LssmorError, match=message):
            loaded(job, inputs=name)
    with pytest.raises(LssmorError, match="A node set needs the deck"):
        lssmor.load(job, inputs="RIGHT")


def test_a_model_file_and_a_saved_model_take_a_mesh(job):
    model = job.with_name("model.toml")
    model.write_text(
        'source = "job"\nmesh = "job.inp"\nbase_acceleration = ["y", "x"]\noutputs = ["RIGHT:2"]\n'
    )
    system = lssmor.load(model)
    assert system.B.T.tolist() == [[0, -1] * 4, [-1, 0] * 4] and system.n_outputs == 2
    lssmor.save(system, job.with_name("saved.npz"))
    assert len(lssmor.load(job.with_name("saved.npz"), mesh=job.with_suffix(".inp")).mesh.nodes) == 6
    with pytest.raises(LssmorError, match="these matrices carry none"):
        lssmor.load(M=np.eye(2), K=np.eye(2), B=[1, 0], C=[1, 0], mesh=job.with_suffix(".inp"))


@pytest.mark.parametrize("name", ["written.vtu", "grid.bdf"])
def test_other_mesh_files_are_matched_by_their_node_numbers(job, meshio, name):
    system = loaded(job)
    lssmor.save_fields(job.with_name("written.vtu"), system, {})
    grids = [
        f"GRID,{n},,{x},{y},{z}" for n, (x, y, z) in zip(system.mesh.nodes, system.mesh.points, strict=True)
    ]
    elements = ["CQUAD4,1,1,10,20,50,40", "CQUAD4,2,1,20,30,60,50"]
    job.with_name("grid.bdf").write_text("\n".join(["BEGIN BULK", *grids, *elements, "ENDDATA\n"]))
    mesh = lssmor.load(job, mesh=job.with_name(name)).mesh
    assert mesh.coordinates([60, 20]).tolist() == [[2, 1, 0], [1, 0, 0]]


def test_a_mesh_file_that_does_not_fit_or_cannot_be_read(job, meshio):
    mesh, path = loaded(job).mesh, job.with_name("plain.vtu")
    meshio.write(path, meshio.Mesh(mesh.points, mesh.cells))
    with pytest.raises(LssmorError, match="they have node 20, and it has not"):
        lssmor.load(job, mesh=path)
    path.write_text("<nothing/>")
    with pytest.raises(LssmorError, match=r"plain\.vtu"):
        lssmor.load(job, mesh=path)


@pytest.mark.parametrize(("kind", "count"), [("C3D6", 6), ("C3D15", 15)])
def test_a_wedge_is_written_in_the_order_that_all_releases_of_vtk_share(tmp_path, meshio, kind, count):
    nodes = range(1, count + 1)
    places = "".join(f"{k},{k}\n" for k in nodes)
    (tmp_path / "a.inp").write_text(f"*NODE\n{places}*ELEMENT,TYPE={kind}\n1,{','.join(map(str, nodes))}\n")
    labels = [f"{k}:1" for k in nodes]
    lssmor.save(lssmor.second_order(M=np.eye(count), K=np.eye(count) + 1, labels=labels), tmp_path / "a.npz")
    lssmor.save_fields(tmp_path / "a.vtu", lssmor.load(tmp_path / "a.npz", mesh=tmp_path / "a.inp"), {})
    (block,) = meshio.read(tmp_path / "a.vtu").cells
    assert block.type == "VTK_LAGRANGE_WEDGE" and block.data.tolist() == [list(range(6))]
    mesh = lssmor.load(tmp_path / "a.npz", mesh=tmp_path / "a.vtu").mesh
    assert mesh.cells["wedge"].tolist() == [list(range(6))]


@pytest.mark.parametrize(
    ("port", "hint"), [("20:3", "it has 1, 2"), ("10:1", "is the node held"), ("RIGHT:5", "directions 1, 2")]
)
def test_a_port_that_does_not_exist_gets_a_hint(job, port, hint):
    with pytest.raises(LssmorError, match=hint):
        loaded(job, inputs=port)


def test_a_reduction_serves_as_the_basis(job, meshio):
    system = loaded(job, inputs="60:2", outputs="60:2", rayleigh=(0.1, 0))
    result = lssmor.reduce(system, (0, 5))
    lssmor.save_fields(
        job.with_suffix(".vtu"), system, {"u": result.rom.state_response(0)[0].real}, basis=result
    )
    written = meshio.read(job.with_suffix(".vtu")).point_data["u"][5, 1]
    assert written == pytest.approx(system.transfer_function([0]).item().real)


def test_a_harmonic_response(job, meshio):
    system = loaded(job, inputs=["60:2"], outputs=["30:1", "30:2"], rayleigh=(0.3, 0))
    lssmor.save_fields(job.with_suffix(".vtu"), system, {"u": system.state_response(2j)[0]})
    data, H = meshio.read(job.with_suffix(".vtu")).point_data, system.transfer_function([2j]).ravel()
    u = dict(zip(data["node"], data["u_real"] + 1j * data["u_imag"], strict=True))
    assert np.allclose(u[30], [*H, 0]) and not u[10].any()
    assert np.allclose(data["u_amplitude"], abs(np.array(list(u.values()))))


def test_a_time_series_of_a_reduced_model(job, meshio):
    system = loaded(job, inputs=["60:2"], outputs=["30:1"], rayleigh=(0.3, 0))
    result, t = lssmor.reduce(system, (0, 9), tol=1e-8), np.linspace(0, 2, 5)
    y, states = result.rom.simulate(t, np.ones((5, 1)), return_states=True)
    for count in (5, 3):
        lssmor.save_fields(
            job.with_suffix(".pvd"), system, {"u": states[:count]}, times=t[:count], basis=result.V
        )
    steps = [x.attrib for x in ET.parse(job.with_suffix(".pvd")).iter("DataSet")]
    assert [float(x["timestep"]) for x in steps] == [0, 0.5, 1] and len(list(job.parent.glob("*/*.vtu"))) == 3
    assert np.allclose([meshio.read(job.parent / x["file"]).point_data["u"][4, 0] for x in steps], y[:3, 0])


def test_rotations_and_temperatures_get_arrays_of_their_own(job, meshio):
    system, path = loaded(job), job.with_suffix(".vtu")
    mixed = system.with_labels([f"{node}:{k}" for node in (20, 30) for k in (3, 5, "TEMP")] + [None, None])
    lssmor.save_fields(path, mixed, {"x": np.arange(1, 9)})
    data = meshio.read(path).point_data
    assert [data[name][4].tolist() for name in ("x", "x_rotation", "x_temp")] == [[0, 0, 4], [0, 5, 0], 6]


def test_fields_that_cannot_be_written_leave_the_files_alone(job, meshio):
    system, x, path = loaded(job), np.ones(8), job.with_suffix(".vtu")
    path.write_text("earlier")
    for fields, message in [
        ({"x": x[1:]}, "has shape"),
        ({'a"b': x}, "plain ASCII"),
        ({"node": x}, "another name"),
    ]:
        with pytest.raises(LssmorError, match=message):
            lssmor.save_fields(path, system, fields)
    with pytest.raises(LssmorError, match="has no mesh"):
        lssmor.save_fields(path, lssmor.load(job), {"x": x})
    with pytest.raises(LssmorError, match=r"\.pvd"):
        lssmor.save_fields(path, system, {"x": x}, times=[0])
    job.with_name("job_steps").mkdir()
    (job.with_name("job_steps") / "notes.txt").touch()
    with pytest.raises(LssmorError, match="holds something else"):
        lssmor.save_fields(job.with_suffix(".pvd"), system, {"x": x}, times=[0])
    assert path.read_text() == "earlier"


def test_a_capacity_and_a_conductivity():
    M, K = np.diag([2.0, 3.0]), np.array([[2.0, -1.0], [-1.0, 1.0]])
    system = lssmor.load(M=M, K=K, structure="first-order", inputs=[1], outputs=[0], base=0)
    assert system.transfer_function([0.7j]).item() == pytest.approx(np.linalg.inv(0.7j * M + K)[0, 1])
