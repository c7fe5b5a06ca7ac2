"""ANSYS's .full file: one that ANSYS wrote, and small ones in the layout of its header."""

import gzip
import struct

import numpy as np
import pytest
import scipy.sparse.linalg as sla
from support import dense, model_path

import lssmor

RNG = np.random.default_rng(0)
K, M, E = (X @ X.T for X in RNG.random((3, 6, 6)))
LOAD = np.array([0, 0, 3.0, 0, -1, -1])
FREE = [0, 2, 4, 5]


def record(values, flags=0):
    values = np.asarray(values)
    is_integer = values.dtype.kind == "i"
    return framed(values.astype("<i4" if is_integer else values.dtype).tobytes(), flags | is_integer << 31)


def framed(data, flags):
    return struct.pack("<iI", len(data) // 4, flags) + data + struct.pack("<i", len(data) // 4)


def triangle(A):
    return b"".join(record(np.arange(6, j, -1)) + record(A[j, j:][::-1].copy()) for j in range(6))


def full_file(kinds=(1, 2), dofs=(1, -2, 1, -2, 1, 2), imposed=0.0, items=(), **given):
    """Three nodes with two equations each. `items` replaces numbers of the header, counted from 1."""
    parts = {"K": triangle(K), "M": triangle(M), "E": triangle(E), "load": record(LOAD)} | given
    parts["dofs"] = b"".join(map(record, ([2, 2, 2], dofs, np.arange(1, 7), [imposed, 0.0])))
    header = {1: -4, 2: 6, 3: 4, 5: 2, 7: 3, 8: len(kinds), 9: 21, 34: 21, 35: 21}
    body = record(kinds) + record([30, 10, 20])
    for name, place in {"K": 19, "load": 38, "imaginary": 25, "dofs": 36, "M": 27, "E": 29}.items():
        if parts.get(name):
            header[place], body = 206 + len(body) // 4, body + parts[name]
    header |= dict(items)
    return record([4] + [0] * 99) + record([header.get(k + 1, 0) for k in range(100)]) + body


@pytest.fixture
def load(tmp_path):
    def load(data, **options):
        (tmp_path / "file.full").write_bytes(data)
        return lssmor.load(tmp_path / "file.full", **(options or {"collocated": True}))

    return load


def response(stiffness, B=LOAD, C=LOAD):
    return C[FREE] @ np.linalg.solve(stiffness[np.ix_(FREE, FREE)], B[FREE])


def test_matrices_load_labels_and_held_rows(load):
    system = load(gzip.compress(full_file()), outputs=["20:UY", "10:1"])
    expected = [response(K - 4 * M + 2j * E, C=np.eye(6)[row]) for row in (5, 2)]
    np.testing.assert_allclose(system.transfer_function([2j]).ravel(), expected)
    with pytest.raises(lssmor.LssmorError, match="no node 30"):
        load(full_file(), outputs=["30:UY"])


@pytest.mark.parametrize(
    ("given", "stiffness", "force"),
    [
        ({"M": record(M.diagonal().copy()), "items": {11: 1}}, K - np.diag(M.diagonal()) + 1j * E, LOAD),
        ({"K": triangle(K * (1 + 0.1j)), "E": b""}, K * (1 + 0.1j) - M, LOAD),
        ({"imaginary": record(2 * LOAD)}, K - M + 1j * E, (1 + 2j) * LOAD),
        ({"load": framed(struct.pack("<2i3d", 6, 0b110100, 3, -1, -1), 1 << 27)}, K - M + 1j * E, LOAD),
        ({"load": framed(struct.pack("<3id2id", 6, 2, 2, 3, -4, -2, -1), 1 << 28)}, K - M + 1j * E, LOAD),
        ({"load": framed(struct.pack("<4i6d", 6, 1, 0, 6, *LOAD), 1 << 28)}, K - M + 1j * E, LOAD),
        ({"M": b"", "kinds": (20, 21), "dofs": (20, -21, 20, -21, 20, 21)}, K + 1j * E, LOAD),
    ],
    ids=["lumped", "complex", "imaginary load", "bit mask", "windows", "one window", "thermal"],
)
def test_the_forms_of_its_records(load, given, stiffness, force):
    H = load(full_file(**given)).transfer_function([1j]).item()
    assert pytest.approx(response(stiffness, force, force)) == H


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"items": {14: 1}}, "unsymmetric"),
        ({"items": {21: 2}}, "constraint equations"),
        ({"items": {3: 3}}, "coupled nodes"),
        ({"items": {63: 1, 62: 9}}, "COMBINE"),
        ({"items": {1: 4}}, "frontal"),
        ({"items": {9: 20}}, "K has 21 entries"),
        ({"items": {5: 3}, "M": b"", "E": b""}, "only that sum"),
        ({"items": {5: 1}}, "buckling analysis, whose second matrix is the stress stiffness"),
        ({"items": {5: 9}}, "type 9"),
        ({"load": record(LOAD, 1 << 29)}, "FCOMP"),
    ],
)
def test_what_is_refused(load, given, message):
    with pytest.raises(lssmor.LssmorError, match=f"file.full: .*{message}"):
        load(full_file(**given))


@pytest.mark.parametrize(
    ("given", "message"), [({"imposed": 0.1}, "other than 0"), ({"items": {5: 4}}, "that sum")]
)
def test_what_warns(load, given, message):
    with pytest.warns(lssmor.LssmorWarning, match=message):
        load(full_file(**given))


def test_a_cut_file_is_refused(load):
    data = full_file()
    for length in range(8, len(data), 37):
        with pytest.raises(lssmor.LssmorError, match=r"byte \d+: .*cut short"):
            load(data[:length])


def test_the_beam_that_ansys_wrote():
    path = model_path("formats/ansys/beam.full")
    stiffness, mass = (lssmor.read_matrix(path, name) for name in "KM")
    assert stiffness.shape == (963 - 63,) * 2 and not dense(stiffness - stiffness.T).any()
    squares = sla.eigsh(stiffness.tocsc(), 3, mass.tocsc(), sigma=0, return_eigenvectors=False)
    np.testing.assert_allclose(np.sqrt(np.sort(squares)) / (2 * np.pi), [1283.2, 1283.2, 5781.975], rtol=1e-6)
