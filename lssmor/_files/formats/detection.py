"""Telling a file's format by its content, and reading one matrix."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._base import checks
from ..._base.errors import LssmorError, warn
from ..._base.paths import as_path
from ..reading import archives, tables
from ..reading.source import Entry, Source, blaming
from ..reading.stored import SOLE, FormatError, Stored, unreadable
from ..reading.tables import TEXT_FORMATS
from ..reading.triangles import completed, holds_one_triangle
from . import (
    abaqus,
    ansys_full,
    dmig,
    harwell_boeing,
    hdf5,
    matlab,
    matrix_market,
    numpy_files,
    octave,
    op4,
    petsc_binary,
    spreadsheet,
)
from .companions import with_companions

TRIANGLES = ("mirror", "keep")
Contents = dict[str, Stored]


def _read_archive(source: Source) -> Contents:
    contents: Contents = {}
    for entry in archives.members(source).values():
        try:
            found = read_entry(entry, source.format, source.comm, inside=True)
        except LssmorError as error:
            found = {SOLE: unreadable(f"not readable ({error})")}
        name = entry.label[len(source.entry.label) + 1 :]
        contents |= {f"{name}.{key}" if key else name: item for key, item in found.items()}
    return contents


def is_plain_archive(source: Source) -> bool:
    return (
        archives.is_archive(source)
        and not numpy_files.recognises(source)
        and not spreadsheet.recognises(source)
    )


#: The test and the reader of each format. The first that recognises a file reads it, so binary formats come
#: first.
FORMATS: tuple[tuple[Callable[[Source], bool], Callable[[Source], Contents]], ...] = (
    (hdf5.recognises, hdf5.read),
    (ansys_full.recognises, ansys_full.read),
    (op4.is_binary, op4.read),
    (matlab.recognises, matlab.read),
    (numpy_files.recognises, numpy_files.read),
    (spreadsheet.recognises, spreadsheet.read),
    (is_plain_archive, _read_archive),
    (petsc_binary.recognises, petsc_binary.read),
    (matrix_market.recognises, matrix_market.read),
    (octave.recognises, octave.read),
    (harwell_boeing.recognises, harwell_boeing.read),
    (op4.is_text, op4.read),
    (abaqus.recognises, abaqus.read),
    (dmig.recognises, dmig.read),
)


def read_entry(entry: Entry, format: str | None = None, comm: Any = None, inside: bool = False) -> Contents:
    """Read everything in a file, by name. `inside` says that the file is a member of an archive."""
    if format is not None:
        checks.choice("format", format, TEXT_FORMATS)
    with blaming(entry.label), entry.open() as file:
        return read_source(archives.unpacked(Source(file, entry, format, comm)), inside)


def read_source(source: Source, inside: bool = False) -> Contents:
    if not source.head:
        raise FormatError("the file is empty")
    if source.head.startswith(b"version https://git-lfs"):
        raise FormatError("this is a Git LFS pointer, not the data: run git lfs pull")
    read = next((read for recognises, read in FORMATS if recognises(source)), tables.read)
    if inside and read is _read_archive:
        raise FormatError("an archive inside an archive is not opened")
    source.file.seek(0)
    label = source.entry.label
    found = with_companions(source.entry, read(source))
    return {name: replace(item, origin=f"{label}:{name}" if name else label) for name, item in found.items()}


def split_reference(reference: Path) -> tuple[Path, str | None]:
    """Split "file.mat:K" into the file and the name of a matrix in it, unless a file has that very name."""
    found = re.fullmatch(r"(.{2,}):([\w.][\w./ -]*)", str(reference))
    return (Path(found[1]), found[2]) if found and not reference.exists() else (reference, None)


def pick(label: Path | str, contents: Contents, name: str | None, fallback: str | None = None) -> Stored:
    """The matrix called `name`; without a name the only one, or else the one called `fallback`."""
    matrices = {key: item for key, item in contents.items() if item.is_matrix}
    if name is None and (len(matrices) == 1 or SOLE in matrices):
        return matrices.get(SOLE) or next(iter(matrices.values()))
    wanted = name or fallback or SOLE
    for same in (
        lambda key: key == wanted,
        lambda key: wanted.lower() in (key.lower(), key.lower().split(".")[-1], key.lower().split("/")[-1]),
    ):
        if len(found := list(filter(same, matrices))) == 1:
            return matrices[found[0]]
    others = [f"{key} is {item.unreadable}" for key, item in contents.items() if item.unreadable]
    if (item := contents.get(wanted)) and not item.is_matrix:
        raise LssmorError(f"{label}: {wanted} is {item.unreadable or 'text'}, and no matrix")
    held = ", ".join(key or "one with no name" for key in matrices) or "; ".join(["no matrix", *others[:3]])
    asked = f"has no single matrix {name!r}" if name else f"name one matrix, as in '{Path(label).name}:NAME'"
    raise LssmorError(f"{label}: {asked}; it holds {held}")


def read_matrix(
    path: str | os.PathLike[str],
    name: str | None = None,
    *,
    format: str | None = None,
    triangle: str | None = None,
) -> Any:
    """Read one matrix from a file, whose format is told by its content.

    Parameters
    ----------
    path : str or path
        The file. It may be packed by gzip, bzip2 or xz. "file:name" picks one matrix of several.
    name : str, optional
        Which matrix, where the file holds several.
    format : str, optional
        For a plain table that can be read in two ways: "dense", "header", "header-and-index", "abaqus" or
        "entries-from-0". The error names the choices.
    triangle : {"mirror", "keep"}, optional
        For a matrix that holds one triangle but is not marked symmetric: complete it, or take it as it is
        without a warning.

    Returns
    -------
    ndarray or scipy.sparse.csr_array
        The matrix in double precision. It is sparse if the file stores it so.

    Raises
    ------
    LssmorError
        If the file is missing, damaged or ambiguous, or has no such matrix.

    Examples
    --------
    >>> with open("K.csv", "w") as file:
    ...     print("row,column,value", "1,1,2.5", "2,2,4.0", sep="\\n", file=file)
    >>> print(lssmor.read_matrix("K.csv").toarray().tolist())
    [[2.5, 0.0], [0.0, 4.0]]
    """
    if triangle is not None:
        checks.choice("triangle", triangle, TRIANGLES)
    file, inner = split_reference(as_path("path", path))
    item = pick(file, read_entry(Entry.at(file), format), name or inner)
    A = item.value
    with blaming(file):
        if triangle == "mirror" and holds_one_triangle(item):
            return completed(item)
        # Mass and stiffness matrices are sparse and have a positive diagonal. Other triangles are common.
        suspect = triangle is None and not isinstance(A, np.ndarray) and holds_one_triangle(item)
    if suspect and (item.blocks or np.all(A.diagonal().real > 0)):
        warn(f"{file} holds one triangle but is not marked symmetric: pass triangle='mirror' or 'keep'")
    return A
