"""Single matrices in every format: clean, as really saved, damaged, and fuzzed."""

import gzip
import io
import subprocess
import sys
import warnings

import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
import scipy.sparse as sp
from formats import abaqus_text, harwell_boeing_text, petsc_bytes, write_matlab_73
from support import dense, model_path, need

import lssmor

REAL = np.array([[4.5, -1.25, 0, 0], [-2, 3e5, 0.5, 0], [0, -7e-3, 6, 1], [1.5, 0, 0, 2]])
COMPLEX = REAL + 1j * REAL.T


def written(writer, *arguments, **options):
    buffer = io.BytesIO()
    writer(buffer, *arguments, **options)
    return buffer.getvalue()


TEXTS = {
    "coordinate": written(scipy.io.mmwrite, sp.coo_array(REAL), precision=16).decode(),
    "array": written(scipy.io.mmwrite, REAL, precision=16).decode(),
    "harwell-boeing": harwell_boeing_text(REAL),
    "abaqus": abaqus_text(REAL),
    "dense": written(np.savetxt, REAL).decode(),
    "csv": written(np.savetxt, REAL, delimiter=",").decode(),
}
BINARIES = {
    "petsc": petsc_bytes(REAL),
    "petsc-64": petsc_bytes(REAL, ">i8"),
    "npy": written(np.save, REAL.astype(">f8")),
    "npz": written(np.savez, REAL),
    "sparse npz": written(sp.save_npz, sp.coo_array(REAL)),
    "mat": written(scipy.io.savemat, {"X": sp.csc_array(REAL)}, do_compression=True),
    "gzip": gzip.compress(TEXTS["coordinate"].encode()),
}
SAMPLES = {name: text.encode() for name, text in TEXTS.items()} | BINARIES


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "matrice d'été.xyz"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return dense(lssmor.read_matrix(path, **options))

    return read


@pytest.mark.parametrize("name", SAMPLES)
def test_formats_are_told_by_content(read, name):
    np.testing.assert_array_equal(read(SAMPLES[name]), REAL)


@pytest.mark.parametrize(
    "content",
    [
        written(scipy.io.mmwrite, sp.coo_array(COMPLEX)),
        written(scipy.io.mmwrite, COMPLEX),
        harwell_boeing_text(COMPLEX, "CUA"),
        petsc_bytes(COMPLEX),
        written(scipy.io.savemat, {"X": COMPLEX}),
        written(np.savetxt, COMPLEX),
        "\n".join(",".join(f"{z.real}{z.imag:+}i" for z in row) for row in COMPLEX),
    ],
    ids=range(7),
)
def test_imaginary_parts_are_kept(read, content):
    np.testing.assert_array_equal(read(content), COMPLEX)


@pytest.mark.parametrize("layout", [np.asarray, sp.coo_array])
@pytest.mark.parametrize(
    ("X", "symmetry"),
    [
        (REAL + REAL.T, "symmetric"),
        (REAL - REAL.T, "skew-symmetric"),
        (COMPLEX + COMPLEX.T.conj(), "hermitian"),
    ],
)
def test_matrix_market_symmetries(read, layout, X, symmetry):
    np.testing.assert_allclose(read(written(scipy.io.mmwrite, layout(X), symmetry=symmetry, precision=17)), X)


@pytest.mark.parametrize("X", [REAL[:3], COMPLEX[:, :2], sp.csc_array(COMPLEX[:3]), REAL.astype(np.int32)])
def test_matlab_73(tmp_path, X):
    write_matlab_73(tmp_path / "x.mat", {"model/X": X})
    np.testing.assert_array_equal(dense(lssmor.read_matrix(tmp_path / "x.mat", "X")), dense(X))


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace("\n", "\n\n"),
        lambda text: text.replace("\n", "  \n"),
        lambda text: text.rstrip(),
        lambda text: text.replace("e+", "D+").replace("e-", "d-"),
    ],
)
def test_text_as_it_is_really_saved(read, name, change):
    np.testing.assert_array_equal(read(change(TEXTS[name])), REAL)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,5;-2\n3;4,25E1\n", [[1.5, -2], [3, 42.5]]),
        ("1,5\t-2\n3\t4,25\n", [[1.5, -2], [3, 4.25]]),
        ('"1,5","2"\n"3","4,25"\n', [[1.5, 2], [3, 4.25]]),
        ("Loads\nforce 1,force 2\n1, 2\n,\n3, 4\n", [[1, 2], [3, 4]]),
        ("0,1\n1,0\n0,0\n", [[0, 1], [1, 0], [0, 0]]),
        ("0,25;\n1;\n", [[0.25], [1]]),
        ("1 1 1\n", [[1, 1, 1]]),
        ("1 1 1\n1 1 1\n", np.ones((2, 3))),
        ("1 2 3\n4 5 6\n7 8 9\n", np.arange(1, 10).reshape(3, 3)),
        ("# a comment\n1.5-100 \u22122\n", [[1.5e-100, -2]]),
    ],
)
def test_dense_text(read, text, expected):
    np.testing.assert_array_equal(read(text), expected)


def test_an_ambiguous_table_names_the_option(read):
    text = "1 1 5\n2 2 6\n"
    with pytest.raises(lssmor.LssmorError, match="format='dense' or format='abaqus'"):
        read(text)
    assert read(text, format="dense").shape == (2, 3)
    np.testing.assert_array_equal(read(text, format="abaqus"), np.diag([5, 6]))


def test_abaqus_with_labels(read):
    K = REAL + REAL.T
    order = [3, 0, 1, 2]
    np.testing.assert_allclose(read(abaqus_text(K, ["7,1", "7,3", "12,2", "-1,1"])), K[np.ix_(order, order)])


def test_one_triangle_under_a_general_header(read):
    text = written(scipy.io.mmwrite, sp.coo_array(np.tril(REAL)))
    with pytest.warns(lssmor.LssmorWarning, match="one triangle"):
        read(text)
    np.testing.assert_array_equal(read(text, triangle="mirror"), np.tril(REAL) + np.tril(REAL, -1).T)
    np.testing.assert_array_equal(read(text, triangle="keep"), np.tril(REAL))


MM = "%%MatrixMarket matrix coordinate real general\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("\n \n", "no numbers"),
        ("<html><body>Not found</body></html>", "no numbers"),
        (bytes(range(0, 256, 3)) + bytes(9), "binary data"),
        (MM + "2 2 3\n1 1 1.0\n2 2 1.0\n", "line 2: 3 entries are promised, but 2 follow"),
        (MM + "2 2 1\n3 1 1.0\n", "line 3: row 3 is not"),
        (MM + "2 2 1\n\n1 1 x\n", "line 4: 'x' is not a number"),
        (MM + "2 2 1\n1 1 nan\n", "line 3: NaN"),
        (MM + "2 2 1\n1 1 1 1\n", "line 3: a real entry has 3"),
        (MM + "9 9 99999999999\n1 1 1\n", "more than the file can hold"),
        (MM + "99999999999 9 1\n1 1 1\n", "outside the limit"),
        (MM.replace("coordinate", "array") + "90000000 90000000\n1\n", "more than the file can hold"),
        (MM.replace("general", "symmetric") + "2 2 2\n1 2 1\n2 1 1\n", "both triangles"),
        ("1 2\n3\n", "line 2: 1 numbers, where earlier lines have 2"),
        ("1,,2\n3,4,5\n", "line 1: a field is empty"),
        ("1.000,5;2\n", "thousands"),
        ("0,25\n0,75\n", "decimal commas"),
        ("1,5%\n", "follows a number"),
        ("1.5,(2.25)\n", "line 1: '.2.25.' is not a number"),
        ("a,b\n#DIV/0!,2.5\n3,4\n", "line 2: '#DIV/0!' is not a number"),
        ("1.5\n********\n2.5\n", "line 2: .* is not a number"),
        ("note\n" + MM + "1 1 1\n1 1 1\n", "banner must begin"),
        (TEXTS["abaqus"][:-6], "cut short"),
        (TEXTS["harwell-boeing"][:-6], "cut short"),
        (np.array([1211216, 10**7, 10**7, 2**31 - 1], ">i4").tobytes(), "byte 16.*cut short"),
        (BINARIES["npy"].replace(b"(4, 4), }      ", b"(9999999, 99),}"), "promises"),
        (written(np.save, np.array([{}]), allow_pickle=True), "pickled"),
        (written(np.savez, a=REAL, b=REAL), "name one matrix.*a, b"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_errors_give_file_place_and_cause(read, content, message):
    with pytest.raises(lssmor.LssmorError, match=f"d'été.xyz: .*{message}"):
        read(content)


@pytest.mark.parametrize("name", [*BINARIES, "coordinate", "array", "harwell-boeing"])
def test_every_truncation_is_refused(read, name):
    # Without its formats, the start of a Harwell-Boeing header is a title over a row of numbers.
    start = SAMPLES[name].index(b"(") + 1 if name == "harwell-boeing" else 0
    for size in range(start, len(SAMPLES[name]) - 1):
        with pytest.raises(lssmor.LssmorError):
            read(SAMPLES[name][:size])


@pytest.mark.parametrize("name", [*TEXTS, "labels", "petsc", "petsc-64", "npy", "gzip"])
def test_fuzzing_gives_a_matrix_or_a_clear_error(tmp_path, name):
    original = SAMPLES.get(name) or abaqus_text(REAL, ["1,1", "1,2", "2,1", "2,2"]).encode()
    rng, path = np.random.default_rng(len(name)), tmp_path / "fuzzed"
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
        b'"',
    ]
    for _ in range(400):
        data = bytearray(original)
        for place in rng.integers(len(data), size=rng.integers(1, 4)):
            data[place : place + rng.integers(3)] = insertions[rng.integers(len(insertions))]
        path.write_bytes(data)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                assert lssmor.read_matrix(path).dtype in (float, complex)
        except lssmor.LssmorError as error:
            assert str(path) in str(error)
            # NumPy parses its own header; our parsers must find every fault themselves.
            assert name == "npy" or error.__cause__ is None, bytes(data)


def sample(name, *arguments, **options):
    return lssmor.read_matrix(model_path("formats/" + name), *arguments, **options)


def test_real_matlab_73():
    np.testing.assert_array_equal(sample("matlab73/array.mat", "a2x2"), [[1, 3], [4, 2]])
    np.testing.assert_array_equal(dense(sample("matlab73/sparse.mat", "sparse_eye")), np.eye(20))
    assert sample("matlab73/sparse.mat", "sparse_complex").imag.nnz == 4
    assert sample("matlab73/sparse.mat", "sparse_zeros").shape == (20, 20)
    assert sample("matlab73/complex.mat")[0, 2] == 1 + 1j
    np.testing.assert_array_equal(sample("matlab73/struct.mat", "s.c"), [[1, 2, 3]])


def test_real_ansys_abaqus_and_suitesparse():
    K = dense(sample("ansys/KMatrix.matrix"))
    assert np.count_nonzero(np.tril(K)) == 596
    np.testing.assert_allclose(dense(sample("ansys/K.txt", triangle="mirror")), K, rtol=1e-14)
    assert sp.tril(sample("ansys/MMatrix.matrix")).nnz == 398
    assert sp.tril(sample("suitesparse/bcsstk01.rsa")).nnz == 224
    assert sample("suitesparse/gyro_C.mtx").sum() == 12
    for name in ("ansys/rotorAnsysStiffnessMatrixSparse.txt", "suitesparse/gyro_B.mtx"):
        assert abs(sample(name) - scipy.io.mmread(model_path("formats/" + name))).max() == 0
    for name in ("abaqus/rotorDiscTestSTIF1.mtx", "abaqus/rotorDiscTestMASS1.mtx"):
        i, j, values = np.loadtxt(model_path("formats/" + name), unpack=True)
        assert sample(name).shape == (345, 345)
        np.testing.assert_array_equal(dense(sample(name))[i.astype(int) - 1, j.astype(int) - 1], values)
    assert sample("petsc/speaker107m.petsc").shape == (107, 107)


def test_real_nastran(read):
    need("pyyeti")
    for name in ("rmat", "cmat"):
        ascii_form, binary = (
            dense(sample(f"nastran/double_{f}.op4", name)) for f in ("dense_ascii", "bigmat_le")
        )
        np.testing.assert_allclose(ascii_form, binary, rtol=1e-8)
    assert binary.imag.any()
    system = lssmor.load(model_path("formats/nastran/sol103_swept_plane.pch"), inputs="16:3", collocated=True)
    values = la.eigvals(dense(system.matrices["K"]), dense(system.matrices["M"])).real
    np.testing.assert_allclose(np.sort(values[values > 50])[:3], [70.80362, 457.9897, 1242.489], rtol=1e-4)
    for name in ("inboard_mk.op4", "double_dense_ascii.op4"):
        with pytest.raises(lssmor.LssmorError, match="cut short"):
            read(model_path("formats/nastran/" + name).read_bytes()[:3000])


@pytest.mark.parametrize(
    "text",
    [
        "value,col,row\n2.5,1,1\n-3,2,1\n4,2,2\n",
        "a title\nJ I V\n1 1 2.5\n2 1 -3\n\n2 2 4\n",
        ",row,col,data\n0,0,0,2.5\n1,0,1,-3\n2,1,1,4\n",
        'row,column,value,remarks\n1,1,2.5,"checked, twice"\n1,2,-3,\n2,2,4,new\n',
        "Column;Row;Value\n1;1;2,5\n2;1;-3\n2;2;4\n",
    ],
)
def test_a_header_says_which_column_is_which(tmp_path, text):
    (tmp_path / "K.csv").write_text(text)
    assert lssmor.read_matrix(tmp_path / "K.csv", triangle="keep").toarray().tolist() == [[2.5, -3], [0, 4]]


@pytest.mark.parametrize("text", ["row,col,value\n1,1,\n2,2,\n", "value,row,col\n1,204.5,1,1\n"])
def test_rows_that_do_not_fit_their_header_are_refused(tmp_path, text):
    (tmp_path / "K.csv").write_text(text)
    with pytest.raises(lssmor.LssmorError, match=r"line 2: .*header"):
        lssmor.read_matrix(tmp_path / "K.csv")


@pytest.mark.slow
def test_reading_op4_leaves_the_printing_of_arrays_alone():
    need("pyyeti")
    script = (
        "import sys, numpy, lssmor; before = numpy.get_printoptions();"
        "lssmor.read_matrix(sys.argv[1], 'rmat');"
        "assert numpy.get_printoptions() == before"
    )
    path = model_path("formats/nastran/double_dense_ascii.op4")
    assert subprocess.run([sys.executable, "-c", script, str(path)]).returncode == 0
