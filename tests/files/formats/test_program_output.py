"""What programs write beside plain matrices, archives, large files, and files with two readings."""

import bz2
import gzip
import io
import lzma
import subprocess
import sys
import tarfile
import tracemalloc
import warnings
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse as sp
from formats import (
    abaqus_text,
    dmig_text,
    harwell_boeing_text,
    octave_text,
    petsc_bytes,
    substructure_text,
    write_matlab_73,
)
from support import dense, need, tridiagonal

import lssmor

K = np.array([[8.5, -2, 0, 1], [-2, 7, -3, 0.25], [0, -3, 9, -1], [1, 0.25, -1, 6]])
M, LOSS = np.diag([1.5, 2, 1, 3]) + 0.125, np.diag([0.5, 0.25, 0.75, 0.5]) - 0.125
A = np.triu(K) + np.eye(4, k=-1)
B, C = np.array([[1.5, 0, 0], [0, 0, 2], [-1, 0, 0], [0, 0, 0.5]]), np.array([[0.5, 1, 0, 0], [0, 0, 0, 2]])
GRIDS, LABELS = [(2, 1), (2, 6), (5, 3), (90, 0)], ["2,1", "2,6", "5,3", "90,1"]
FIRST = {"inputs": [0], "outputs": [1], "base": 0}


@pytest.fixture
def file(tmp_path):
    def file(content, name="x"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return file


def written(write, *arguments, **options):
    buffer = io.BytesIO()
    write(buffer, *arguments, **options)
    return buffer.getvalue()


def market(X):
    return written(scipy.io.mmwrite, sp.coo_matrix(X), precision=16, symmetry="general")


def assert_matrices(system, **expected):
    for name, X in expected.items():
        np.testing.assert_allclose(dense(system.matrices[name]), X, err_msg=name)


def test_hdf5_keeps_its_rows(tmp_path):
    with h5py.File(tmp_path / "m.h5", "w") as root:
        root["model/A"], root["model/B"], root["model/C"], root["note"] = A, B + 1j, C, "text"
        E = sp.csc_matrix(A.T)
        root.update({"model/E/data": E.data, "model/E/indices": E.indices, "model/E/indptr": E.indptr})
        root["model/E"].attrs.update(format="csc", shape=E.shape)
    assert_matrices(lssmor.load(tmp_path / "m.h5"), A=A, B=B + 1j, C=C, E=A.T)
    with h5py.File(tmp_path / "m.h5", "a") as root:
        root.attrs["Ts"] = 0.1
    with pytest.raises(lssmor.LssmorError, match="discrete"):
        lssmor.load(tmp_path / "m.h5")


def test_matlab_beside_the_matrices(tmp_path, file):
    assert_matrices(
        lssmor.load(file(written(scipy.io.savemat, {"A": sp.csc_matrix(A), "B": B, "C": C}, format="4"))),
        A=A,
        B=B,
    )
    model = {"A": A, "B": B, "C": C}
    assert lssmor.load(file(written(scipy.io.savemat, {**model, "Ts": 0, "version": 3}))).order == 4
    with pytest.raises(lssmor.LssmorError, match="discrete"):
        lssmor.load(file(written(scipy.io.savemat, {"sys": {**model, "Ts": -1}})))
    with pytest.warns(lssmor.LssmorWarning, match="not used: x:F, x:G$"):
        lssmor.load(file(written(scipy.io.savemat, {**model, "F": B[:, 0], "G": K})))
    write_matlab_73(tmp_path / "m.mat", {**model, "when": np.ones((6, 1), np.uint32)})
    with h5py.File(tmp_path / "m.mat", "a") as root:
        root["when"].attrs["MATLAB_class"] = np.bytes_("datetime")
    assert_matrices(lssmor.load(tmp_path / "m.mat"), A=A)
    with pytest.raises(lssmor.LssmorError, match="datetime object"):
        lssmor.read_matrix(tmp_path / "m.mat", "when")


def table(header, index, X=A, separator=","):
    rows = [[*([index[k]] if index else []), *map(str, row)] for k, row in enumerate(X.tolist())]
    return "".join(separator.join(row) + "\n" for row in [header, *rows])


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize(
    ("header", "index"),
    [
        (["", *"0123"], "0123"),
        (["", *"0123"], "7395"),
        (list("0123"), None),
        (["", *"abcd"], "pqrs"),
        (['""', '"V1"', '"V2"', '"V3"', '"V4"'], ['"1"', '"2"', '"3"', '"4"']),
        (list("abcd"), "1234"),
        (["node", *"abcd"], "1234"),
    ],
)
def test_headers_and_index_columns(file, header, index, separator):
    np.testing.assert_array_equal(lssmor.read_matrix(file(table(header, index, separator=separator))), A)


ENTRIES = sp.coo_matrix(A)


def entries(form, base, X=ENTRIES):
    return "".join(
        form % (i + base, j + base, x) + "\n" for i, j, x in zip(X.row, X.col, X.data, strict=True)
    )


@pytest.mark.parametrize(
    ("text", "format", "expected"),
    [
        (table(list("0123"), None, np.arange(8).reshape(2, 4)), "header", np.arange(8).reshape(2, 4)),
        (table(["t", *"abcd"], "0123"), "header-and-index", A),
        (
            entries("%d %d %g", 1, sp.coo_matrix(K - np.diag(K.diagonal()))),
            "abaqus",
            K - np.diag(K.diagonal()),
        ),
        (entries("%d,%d,%d", 0, sp.coo_matrix(4 * A)), "entries-from-0", 4 * A),
        (entries("%d %d %.2f 1.5", 1), "abaqus", A + 1.5j * (A != 0)),
        (entries("%d %d %.2f", 0) * 2, "entries-from-0", 2 * A),
    ],
    ids=range(6),
)
def test_what_can_be_read_in_two_ways_is_refused(file, text, format, expected):
    with pytest.raises(lssmor.LssmorError, match=f"format='dense' or format='{format}'"):
        lssmor.read_matrix(file(text))
    np.testing.assert_array_equal(dense(lssmor.read_matrix(file(text), format=format)), expected)


@pytest.mark.parametrize(
    "text", [entries("%d %d %.2f", 0), entries("%e %e %e", 1), "row,col,data\n" + entries("%d,%d,%.2f", 0)]
)
def test_plain_lists_of_entries(file, text):
    np.testing.assert_array_equal(dense(lssmor.read_matrix(file(text))), A)


def test_octave(file):
    text = octave_text(A=sp.csr_matrix(A * 1j), B=sp.csr_matrix(B[:, :2]), C=C + 2j)
    assert_matrices(lssmor.load(file(text)), A=1j * A, B=B[:, :2], C=C + 2j)
    struct = (
        "# name: s\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 1\n"
        + octave_text(X=B).partition("\n")[2]
    )
    whole = "# name: N\n# type: int32 matrix\n# ndims: 2\n 2 3\n" + "".join(f"  {k}\n" for k in range(6))
    np.testing.assert_array_equal(lssmor.read_matrix(file(struct + whole), "s.X"), B)
    np.testing.assert_array_equal(lssmor.read_matrix(file(struct + whole), "N"), [[0, 2, 4], [1, 3, 5]])


@pytest.mark.parametrize("style", ["small", "large", "free"])
def test_dmig(file, style):
    parts = [
        ("KGG", K, 6),
        ("MGG", M, 1),
        ("K2GG", LOSS, 6),
        ("B2GG", M, 6),
        ("K4GG", LOSS, 1),
        ("PAX", B, 9),
    ]
    text = (
        "$ a comment\n"
        + "GRID    1\n" * 9000
        + "".join(dmig_text(name, X, GRIDS, form, style) for name, X, form in parts)
    )
    np.testing.assert_allclose(dense(lssmor.read_matrix(file(text), "MGG")), M, rtol=5e-3)
    system = lssmor.load(file(text), outputs=["90:0"])
    assert_matrices(system, K=K + LOSS + 1j * LOSS, B=B, C=[[0, 0, 0, 1]])
    assert (
        system.matrices["E"].nnz == 16
        and not lssmor.load(file(text), collocated=True, damping="none").matrices["E"].nnz
    )
    Z = A * np.exp(1j * np.radians(30 * np.eye(4)))
    for polar in (False, True):
        np.testing.assert_allclose(
            dense(lssmor.read_matrix(file(dmig_text("Z", Z, GRIDS, 1, style, polar)))), Z, rtol=5e-3
        )


def test_dmig_takes_memory_in_proportion_to_its_entries(file):
    n = 4000
    lines = "".join(f"DMIG,K,{k},1,,{k},1,2.\n,{k + 1},1,-1.\n" for k in range(1, n))
    tracemalloc.start()
    X = lssmor.read_matrix(file("DMIG,K,0,6,2\n" + lines))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * n and abs(X - tridiagonal(n))[:-1].max() == 0


def test_op4_placeholders_and_repeats(tmp_path):
    need("pyyeti")
    from pyyeti.nastran import op4

    op4.write(tmp_path / "a.op4", {"KXX": K, "MXX": M, "BXX": np.zeros((1, 1)), "K4XX": LOSS})
    assert_matrices(lssmor.load(tmp_path / "a.op4", **FIRST), K=K + 1j * LOSS, E=0 * K)
    op4.write(tmp_path / "b.op4", ["KAA", "KAA"], [K, M], binary=False)
    with pytest.raises(lssmor.LssmorError, match=r"1.KAA, 2.KAA"):
        lssmor.read_matrix(tmp_path / "b.op4", "KAA")
    np.testing.assert_allclose(dense(lssmor.read_matrix(f"{tmp_path}/b.op4:2.KAA")), M)


LOADS = "** loads\n*CLOAD, REAL\n2,6, 1.5\n*CLOAD, IMAGINARY\n5,3, 2.5\n*CLOAD, REAL\n90,1, -1.\n"
SUBSTRUCTURE = substructure_text([2, 5, 90], "1, 6\n2, 3\n3, 1", STIFFNESS=K, MASS=M, VISCOUS_DAMPING=LOSS)


def test_an_abaqus_job(tmp_path, file):
    for name, X in {"STIF2": K, "MASS2": M, "DMPS2": LOSS, "DMPV2": M, "EXTRA2": K}.items():
        file(abaqus_text(X, LABELS), f"job_{name}.mtx")
    file(LOADS, "job_LOAD2.mtx")
    with pytest.warns(lssmor.LssmorWarning, match="not used: job_EXTRA2.mtx$"):
        system = lssmor.load(tmp_path, outputs="5:3")
    assert_matrices(system, K=K + 1j * LOSS, E=M, B=[[0, 0], [1.5, 0], [2.5j, 0], [0, -1]])
    assert_matrices(
        lssmor.load(file(SUBSTRUCTURE), inputs="90:1", outputs="2:6"), K=K, M=M, E=LOSS, C=[[0, 1, 0, 0]]
    )


def test_abaqus_elements_are_assembled(file):
    """The second element lists its nodes backwards, so its triangle is the other one."""
    orders = LABELS, LABELS[::-1]
    text = "".join(
        f"{e + 1}, {line}\n" for e, x in enumerate(orders) for line in abaqus_text(K, x).splitlines()
    )
    np.testing.assert_allclose(dense(lssmor.read_matrix(file(text))), K + K[::-1, ::-1])
    text = "".join(substructure_text(nodes, "1, 2", STIFFNESS=K) for nodes in ([1, 2], [3, 2]))
    expected = np.pad(K, (0, 2))
    expected[np.ix_([4, 5, 2, 3], [4, 5, 2, 3])] += K
    np.testing.assert_allclose(dense(lssmor.read_matrix(file(text))), expected)


def test_calculix(tmp_path, file):
    for suffix, X in (("sti", K), ("mas", M)):
        file(entries("%d %d  %.13e", 1, sp.triu(X)), f"part.{suffix}")
    file("9.1\n9.2\n4.1\n4.3\n", "part.dof")
    for path in (tmp_path, tmp_path / "part", tmp_path / "part.sti"):
        assert_matrices(lssmor.load(path, inputs="4:1", collocated=True), K=K, M=M, C=[[0, 0, 1, 0]])


def with_loads(X):
    lines = harwell_boeing_text(np.tril(X), "RSA").splitlines()
    return "\n".join([*lines[:4], f"F{1:27}{4:14}", *lines[4:], *(f"{x:23.16E}" for x in B[:, 0])]) + "\n"


def test_ansys(tmp_path, file):
    file(with_loads(K), "K.matrix")
    file(harwell_boeing_text(np.tril(M), "RSA"), "M.matrix")
    file(" Matrix Eqn  Node  DOF\n 1 8 UX\n 2 8 ROTZ\n 3 1 UX\n 4 1 PRES\n", "K.mapping")
    system = lssmor.load(tmp_path, outputs=["8:ROTZ", "1:1", 4], base=1)
    assert_matrices(system, K=K, M=M, B=B[:, :1], C=np.eye(4)[1:])
    with pytest.warns(lssmor.LssmorWarning, match="K.matrix:rhs"):
        lssmor.load(tmp_path, **FIRST)
    np.testing.assert_array_equal(dense(lssmor.read_matrix(file(harwell_boeing_text(B, "RRA")))), B)


def test_petsc_symmetric_blocks(file):
    upper = np.triu(K) + np.diag([K[1, 0], 0, K[3, 2]], -1)
    with pytest.warns(lssmor.LssmorWarning, match="one triangle"):
        lssmor.read_matrix(file(petsc_bytes(upper)))
    with pytest.raises(lssmor.LssmorError, match="triangle='mirror'"):
        lssmor.load(K=file(petsc_bytes(upper)), M=M, **FIRST)
    assert_matrices(lssmor.load(K=file(petsc_bytes(upper)), M=M, triangle="mirror", **FIRST), K=K)


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def tarred(members):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return buffer.getvalue()


@pytest.mark.parametrize(
    "pack", [zipped, tarred, *(lambda x, c=codec: c.compress(tarred(x)) for codec in (gzip, bz2, lzma))]
)
def test_archives_are_read_in_place(tmp_path, file, pack):
    parts = {"../g/g.mtx": K, "../g/g_M.mtx": M, "../g/g_B.mtx": B, "../g/g_C.mtx": C}
    path = file(pack({"README": b"hello", **{name: market(X) for name, X in parts.items()}}))
    assert_matrices(lssmor.load(path), K=K, M=M, B=B, C=C)
    np.testing.assert_array_equal(dense(lssmor.read_matrix(f"{path}:g_B.mtx")), B)
    assert_matrices(
        lssmor.load(file(pack({"m/all.mat": written(scipy.io.savemat, {"A": A, "B": B, "C": C})}))), A=A
    )
    assert [x.name for x in tmp_path.iterdir()] == ["x"] and not (tmp_path.parent / "g").exists()


def test_a_workbook(file):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the model"])
    for name, X in {"A": A, "B": B, "C": C}.items():
        sheet = book.create_sheet(name)
        for row in [
            [],
            [None, None, *(f"x{k}" for k in range(X.shape[1]))],
            *([None, 9 - k, *x] for k, x in enumerate(X.tolist())),
        ]:
            sheet.append(row)
    with pytest.warns(lssmor.LssmorWarning, match="Sheet is a sheet that is not a table"):
        assert_matrices(lssmor.load(file(written(book.save))), A=A, B=B, C=C)


def test_names_cannot_steer_a_terminal(file):
    with pytest.warns(lssmor.LssmorWarning, match=r"\\x1b\[2J") as caught:
        lssmor.load(file(written(np.savez, **{"A": A, "B": B, "C": C, "\x1b[2J": K})))
    assert str(caught[0].message).isprintable()


@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
def test_traps_are_refused_in_little_memory(file):
    zeros = gzip.compress(bytes(2**24))
    traps = {
        file(zeros * 200, "a.gz"): "limit",
        file("%%MatrixMarket matrix coordinate real general\n99999999 99999999 1\n1 1 1\n", "b"): "memory",
        file("DMIG,P,0,9,2,,,,9999999999\nDMIG,P,1,0,,1,1,1.\n", "c"): "limit",
        file(octave_text(X=B).replace("rows: 4", "rows: 90000000"), "d"): "promised",
    }
    script = """
import resource, sys, lssmor
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 350 * 2**20,) * 2)
for path in sys.argv[1:]:
    try:
        lssmor.read_matrix(path)
    except lssmor.LssmorError as error:
        print(error)
"""
    lines = subprocess.run(
        [sys.executable, "-c", script, *traps], capture_output=True, text=True
    ).stdout.splitlines()
    for line, word in zip(lines, traps.values(), strict=True):
        assert (word in line or "memory" in line) and "damaged" not in line


LARGE = sp.csr_matrix(
    sp.diags([np.random.default_rng(0).normal(size=12_000 - k) for k in range(5)], range(5))
).T
LARGE = sp.csr_matrix(LARGE + sp.eye(12_000, k=3))
LARGE_TEXTS = {
    "market": lambda: written(scipy.io.mmwrite, LARGE, precision=17).decode(),
    "triplets": lambda: entries("%d %d  %.16e", 1, LARGE.tocoo()),
    "commas": lambda: entries("%d, %d, %.16e", 1, LARGE.tocoo()),
    "labels": lambda: entries("%d,1, %d,1, %.16e", 1, LARGE.tocoo()),
    "harwell-boeing": lambda: harwell_boeing_text(LARGE, digits=8),
}


@pytest.mark.parametrize("name", LARGE_TEXTS)
def test_large_text_is_read_in_pieces_and_as_strictly(file, monkeypatch, name):
    monkeypatch.setattr("lssmor._files.reading.bulk.PIECE", 2**18)
    text = LARGE_TEXTS[name]()
    lines, last = text.split("\n"), text.count("\n") - 500
    for variant in (
        text,
        text.replace("\n", "\r\n").replace("e-", "D-").rstrip(),
        text.replace("\n", "\n\n", 9000),
    ):
        assert abs(lssmor.read_matrix(file(variant)) - LARGE).max() < 1e-14
    for ending in ("x", " 7", ".5", "e"):
        with pytest.raises(lssmor.LssmorError, match=r"line \d+"):
            lssmor.read_matrix(file("\n".join([*lines[:last], lines[last] + ending, *lines[last + 1 :]])))


PARSED = {
    "dmig": dmig_text("K", K, GRIDS, 6)
    + dmig_text("P", B + 1j, GRIDS, 9, "large", True)
    + dmig_text("Q", A, GRIDS, 2, "free"),
    "octave": octave_text(K=K, P=sp.csr_matrix(B + 1j)),
    "substructure": SUBSTRUCTURE,
    "loads": LOADS,
    "ansys": with_loads(K),
    "elements": "".join(f"1, {line}\n" for line in abaqus_text(K, LABELS).splitlines()),
    "pandas": table(["", *"0123"], "0123"),
    "entries": entries("%d %d %.2f", 0),
}


def read_all(path):
    from lssmor._files.formats.detection import read_entry
    from lssmor._files.reading.source import Entry

    return [
        dense(item.value)
        for item in read_entry(Entry.at(path)).values()
        if item.is_matrix and max(item.value.shape) < 999
    ]


@pytest.mark.parametrize("name", PARSED)
def test_any_encoding_and_line_ending(file, name):
    text, expected = PARSED[name], read_all(file(PARSED[name]))
    for variant in (
        text.encode("utf-8-sig"),
        text.encode("utf-16"),
        text.replace("\n", "\r\n"),
        text.replace("\n", "\r"),
        text.replace("\n", "\n\n"),
        text.replace("\n", " \n"),
        text.rstrip(),
    ):
        for found, X in zip(read_all(file(variant)), expected, strict=True):
            np.testing.assert_array_equal(found, X)


@pytest.mark.parametrize("name", PARSED)
def test_mutations_end_in_a_result_or_a_clear_error(file, name):
    rng, refused = np.random.default_rng(len(name)), 0
    insertions = [
        b"",
        b"\n",
        b" ",
        b"-",
        b",",
        b";",
        b"99999",
        b"e999",
        b"\0",
        b"\xff",
        b"0",
        b".",
        b"(",
        b"*",
        b"#",
    ]
    for _ in range(300):
        data = bytearray(PARSED[name].encode())
        for place in rng.integers(len(data), size=rng.integers(1, 4)):
            data[place : place + rng.integers(4)] = insertions[rng.integers(len(insertions))]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                assert all(np.isfinite(X).all() for X in read_all(file(data)))
        except lssmor.LssmorError as error:
            refused += 1
            assert error.__cause__ is None, bytes(data)
    assert refused > 30


@pytest.mark.parametrize("name", ["part.fmu", "part.c"])
def test_generated_code_is_no_model_to_load(tmp_path, name):
    for file in (name, "part.h"):
        (tmp_path / file).write_text("double x[2] = {1,000};\n")
    with pytest.raises(lssmor.LssmorError, match="writes FMUs and C, but cannot read them"):
        lssmor.load(tmp_path / name)
