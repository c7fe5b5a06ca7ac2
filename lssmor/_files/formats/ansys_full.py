"""ANSYS's .full file: the assembled stiffness, mass and damping, the load, and the labels of the rows."""

from __future__ import annotations

import struct

import numpy as np
import scipy.sparse as sp

from ..._base.errors import warn
from ..._base.sparse import diagonal
from ..reading.source import Source
from ..reading.stored import FormatError, Stored, check_size, from_entries
from ..reading.triangles import mirrored
from .ansys_records import Records

# Every binary file of ANSYS begins with a record of 100 integers, of which the first tells its kind.
_START, _FULL_FILE = struct.pack("<iI", 100, 1 << 31), 4
#: The positions of the header's fields in the second record, counted from 1 as ANSYS does. A number of 64
#: bits has two: low and high.
_HEADER = {
    "assembly": (1,),
    "equations": (2,),
    "free equations": (3,),
    "analysis": (5,),
    "nodes": (7,),
    "kinds of dof": (8,),
    "unsymmetric": (14,),
    "constraint equations": (21,),
    "free equations of all processes": (62,),
    "distributed": (63,),
    "K": (19, 20),
    "M": (27, 28),
    "damping": (29, 30),
    "entries of K": (9, 10),
    "entries of M": (34, 22),
    "entries of damping": (35, 40),
    "dofs": (36, 37),
    "load": (38, 39),
    "imaginary load": (25, 26),
}
#: The kinds of analysis, by their numbers in ANTYPE, whose second matrix is a mass or a capacity. Some solve
#: with a sum of the matrices.
_PLAIN_ANALYSES = {0: "static", 2: "modal", 7: "substructure"}
_COMBINING_ANALYSES = {3: "harmonic", 4: "transient"}
_BUCKLING = 1
_EXPORT = "export the matrices with HBMAT and its mapping file"


def recognises(source: Source) -> bool:
    """Whether this is a binary file of ANSYS, of whatever kind."""
    return source.head.startswith(_START)


def read(source: Source) -> dict[str, Stored]:
    """Read K, M, the damping and the load B, if the file has them, without the held degrees of freedom.

    A file with damping and no mass, as of a thermal model, gives the first-order E and A = -K.
    """
    check_size("the file", (), 3 * source.size)
    records = Records(source.file.read())
    header = _read_header(records)
    labels, free = _read_labels(records, header, source.entry.label)
    matrices = {
        name: _read_matrix(records, name, header)[free][:, free]
        for name in ("K", "M", "damping")
        if header[name]
    }
    _check_analysis(header, list(matrices), source.entry.label)
    if set(matrices) == {"K", "damping"}:
        matrices = {"A": -matrices["K"], "E": matrices["damping"]}
    contents = {name: Stored(sp.csr_array(A), labels[free]) for name, A in matrices.items()}
    if (load := _read_load(records, header)[free]).any():
        contents["B"] = Stored(load[:, None], labels[free], tall=True)
    return contents


def _read_header(records: Records) -> dict[str, int]:
    if (kind := records.read()[0]) != _FULL_FILE:
        raise FormatError(f"this binary file of ANSYS is of kind {kind}; the matrices are in the .full file")
    items = records.read()
    if items.dtype.kind != "i" or len(items) < 40:
        raise records.error("the header is damaged")
    header = {
        name: sum(
            (int(items[k - 1]) % 2**32) << (32 * half) for half, k in enumerate(places) if k <= len(items)
        )
        for name, places in _HEADER.items()
    }
    check_size("the header", [header["equations"]])
    if items[0] > 0:
        raise FormatError("the frontal solver wrote this file, and assembled no matrices: use EQSLV,SPARSE")
    if header["distributed"] and header["free equations of all processes"] != header["free equations"]:
        raise FormatError("this is the part of one process of a distributed run: join them with COMBINE,FULL")
    if header["unsymmetric"]:
        raise FormatError(f"unsymmetric matrices are not read from a .full file: {_EXPORT}")
    if header["constraint equations"]:
        raise FormatError(f"constraint equations are not read from a .full file: {_EXPORT}")
    return header


def _read_labels(records: Records, header: dict[str, int], file: str) -> tuple[np.ndarray, np.ndarray]:
    """The node and the degree of freedom of each equation, and the indices of those that are not held."""
    kinds = records.expect("the kinds of degrees of freedom", "i", header["kinds of dof"])
    nodes = records.expect("the numbers of the nodes", "i", header["nodes"])
    counts = records.at(header["dofs"]).expect("the equations of each node", "i", len(nodes))
    signed = records.expect("the degrees of freedom", "i", header["equations"])
    if counts.min(initial=0) < 0 or counts.sum() != len(signed):
        raise records.error(f"the nodes have {counts.sum()} equations, but the header says {len(signed)}")
    dofs, free = abs(signed), np.flatnonzero(signed > 0)
    if not np.isin(dofs, kinds).all():
        # The file then holds positions in the list `kinds`, rather than ANSYS's numbers themselves.
        if not 1 <= dofs.min() <= dofs.max() <= len(kinds):
            raise records.error("an equation belongs to no known degree of freedom")
        dofs = kinds[dofs - 1]
    if len(free) != header["free equations"]:
        raise FormatError(
            f"{len(free)} degrees of freedom are not held, but {header['free equations']} are solved for, "
            f"as with coupled nodes: {_EXPORT}"
        )
    if len(free) < len(signed):
        records.read()  # which equations have imposed values
        if records.read().any():
            warn(
                f"{file}: some degrees of freedom are held at values other than 0; the model holds them at 0"
            )
    return np.column_stack([np.repeat(nodes, counts), dofs]).astype(np.int64), free


def _read_matrix(records: Records, name: str, header: dict[str, int]) -> sp.csr_array:
    """Read a symmetric matrix.

    The file holds one triangle, as two records for each equation: indices and values. A lumped mass is one
    record.
    """
    n = header["equations"]
    if records.at(header[name]).read().dtype.kind == "f":
        return diagonal(records.at(header[name]).expect(f"the diagonal of {name}", "f", n))
    records.at(header[name])
    indices, values = [], []
    for _ in range(n):
        indices.append(records.read())
        values.append(records.read())
    counts = np.array([len(own) for own in indices])
    columns, entries = np.concatenate(indices) - 1, np.concatenate(values)
    if entries.dtype.kind == "f" and np.array_equal([len(own) for own in values], 2 * counts):
        entries = entries.view(complex)
    rows = np.repeat(np.arange(n, dtype=np.int32), counts)
    if not len(entries) == len(columns) == header[f"entries of {name}"] or columns.dtype.kind != "i":
        raise records.error(
            f"{name} has {len(entries)} entries, but the header says {header[f'entries of {name}']}"
        )
    if np.any(columns < 0) or np.any(columns >= n) or not np.isfinite(entries).all():
        raise records.error(f"{name} has an index outside 1 to {n}, or a value that is not finite")
    if np.any(columns < rows) and np.any(columns > rows):
        raise records.error(f"{name} is marked symmetric, but has entries in both triangles")
    A = mirrored(from_entries(rows, columns, entries, (n, n)))
    A.eliminate_zeros()
    return A


def _read_load(records: Records, header: dict[str, int]) -> np.ndarray:
    load = np.zeros(header["equations"])
    for part, factor in (("load", 1), ("imaginary load", 1j)):
        if header[part] and (values := records.at(header[part]).expect(f"the {part}", "f", len(load))).any():
            load = load + factor * values
    return load


def _check_analysis(header: dict[str, int], found: list[str], file: str) -> None:
    """Refuse matrices that are no stiffness, mass and damping, and warn if K may be a sum of those."""
    if (kind := header["analysis"]) in _PLAIN_ANALYSES:
        return
    if (analysis := _COMBINING_ANALYSES.get(kind)) is None:
        what = "a buckling analysis, whose second matrix is the stress stiffness"
        what = what if kind == _BUCKLING else f"an analysis of type {kind}, whose matrices are not known"
        raise FormatError(f"this file is from {what}: for the mass, write it from a modal analysis")
    cause = f"a {analysis} analysis adds multiples of the mass and the damping to the stiffness"
    if found == ["K"]:
        raise FormatError(f"{cause}, and this file holds only that sum: write it from a modal analysis")
    warn(f"{file}: {cause}, so K may be that sum; it is taken as the stiffness: check one static result")
