"""Nastran's direct matrix input, in small, large and free fields."""

from __future__ import annotations

import io
import math
import re
from array import array
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ..reading.entries import keys_of, numbered
from ..reading.source import Source
from ..reading.stored import FormatError, Stored, check_size, from_entries, unreadable

_CARD = re.compile(r"^[ \t]*DMIG[ ,*\t]", re.IGNORECASE | re.MULTILINE)
#: How a punch file of results, or one with other bulk data, begins its lines.
_OTHER_PUNCH = re.compile(
    r"^(\$(TITLE|SUBTITLE|LABEL) *=|(GRID|SPOINT|DMI|DTI|ASET1?|BEGIN BULK)[ ,*\t\r\n])", re.MULTILINE
)
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-])")
_SQUARE, _RECTANGULAR, _SYMMETRIC, _NUMBERED_COLUMNS = 1, 2, 6, 9


def recognises(source: Source) -> bool:
    """Whether it is a punch file, or has a DMIG card, which in a deck may follow any number of others."""
    worded = len(re.findall(r"^[A-Za-z$]", source.start, re.MULTILINE)) > 20
    return bool(_CARD.search(source.text if worded else source.start) or _OTHER_PUNCH.search(source.start))


def read(source: Source) -> dict[str, Stored]:
    matrices: dict[str, _Matrix] = {}
    others = {}
    for line, card, fields in _cards(source.text):
        if card == "DMIG":
            matrices.setdefault(fields[0].upper(), _Matrix(fields[0].upper())).take(line, fields)
        elif card == "INCLUDE":
            others[f"line {line}"] = unreadable("an INCLUDE, which is not followed")
        elif card.startswith("DMI"):
            others[fields[0].upper()] = unreadable(f"a {card} matrix, which lssmor does not read")
    if not matrices and not others:
        raise FormatError(
            "this Nastran file has no DMIG cards, and so no matrices: punch them with "
            "PARAM,EXTOUT,DMIGPCH or EXTSEOUT(DMIGPCH)"
        )
    return others | {name: matrix.stored() for name, matrix in matrices.items()}


def _cards(text: str) -> Iterator[tuple[int, str, list[str]]]:
    """The first line, the name and the fields of each card, with its continuations joined."""
    start, card, fields = 0, "", [""] * 8
    for number, line in enumerate(io.StringIO(text), 1):
        if not (line := line.partition("$")[0].rstrip()):
            continue
        if "," in line:
            first, *own = (field.strip() for field in line.split(","))
            count = 4 if "*" in first else 8
            own = (own + [""] * count)[:count] if len(own) <= count + 1 else own + [""] * (-len(own) % count)
        else:
            line = line.expandtabs(8)
            first, width = line[:8].strip(), 16 if "*" in line[:8] else 8
            own = [line[k : k + width].strip() for k in range(8, 72, width)]
        if first and first[0] not in "+*":
            yield start, card, fields
            start, card, fields = number, first.rstrip("* ").upper(), own
        elif card == "DMIG":
            fields += own
    yield start, card, fields


class _Matrix:
    def __init__(self, name: str) -> None:
        self._name, self._header = name, [0] * 5
        self._labels = [array("q") for _ in range(4)]
        self._parts = array("d"), array("d")

    def take(self, line: int, fields: list[str]) -> None:
        fields += [""] * (-len(fields) % 8)
        try:
            if not _whole(fields[1]):
                if self._header[0]:
                    raise FormatError(f"line {line}: DMIG {self._name} has a second header")
                self._header = [_whole(fields[k]) for k in (2, 3, 5, 7)]
                return
            column = _whole(fields[1]), _whole(fields[2])
            for k in range(4, len(fields), 4):
                if any(entry := fields[k : k + 4]):
                    if not entry[0] or not any(entry[2:]):
                        raise ValueError(" ".join(entry))
                    for labels, number in zip(self._labels, (*map(_whole, entry[:2]), *column), strict=True):
                        labels.append(number)
                    for parts, word in zip(self._parts, entry[2:], strict=True):
                        parts.append(_real(word))
        except ValueError as error:
            raise FormatError(
                f"line {line}: this card of DMIG {self._name} has a bad field: {error}"
            ) from None

    def stored(self) -> Stored:
        form, count = self._header[0], self._header[3]
        if form not in (_SQUARE, _RECTANGULAR, _SYMMETRIC, _NUMBERED_COLUMNS):
            raise FormatError(f"DMIG {self._name} has no header with the form 1, 2, 6 or 9")
        nodes, dofs, column_nodes, column_dofs = (np.array(x, dtype=np.int64) for x in self._labels)
        if not len(nodes):
            return Stored(np.empty((0, 0)))
        if max(dofs.max(), column_dofs.max()) > 6:
            raise FormatError(f"DMIG {self._name} has a component above 6")
        rows, columns, values = keys_of(nodes, dofs), keys_of(column_nodes, column_dofs), self._values()
        if form in (_SQUARE, _SYMMETRIC):
            labels, (rows, columns) = numbered(rows, columns)
            count = len(labels)
        else:
            (labels, (rows,)), (names, (columns,)) = numbered(rows), numbered(columns)
            # If the header counts the columns, their grid points are their numbers. Otherwise they are
            # sorted.
            if form == _NUMBERED_COLUMNS and names[-1, 0] <= count and len(set(names[:, 0])) == len(names):
                columns = column_nodes - 1
            count = max(count, len(names)) if form == _NUMBERED_COLUMNS else len(names)
        check_size(f"DMIG {self._name}", (len(labels), count))
        A = from_entries(rows, columns, values, (len(labels), count))
        if A.nnz < len(values):
            raise FormatError(f"DMIG {self._name} gives an entry twice")
        return Stored(
            self._mirrored(A) if form == _SYMMETRIC else A, labels, tall=form not in (_SQUARE, _SYMMETRIC)
        )

    def _values(self) -> np.ndarray:
        (first, second), (_, kind, polar, _) = map(np.array, self._parts), self._header[:4]
        if kind in (3, 4):
            return first * np.exp(1j * np.radians(second)) if polar else first + 1j * second
        if second.any():
            raise FormatError(f"DMIG {self._name} is declared real, but has imaginary parts")
        return first

    def _mirrored(self, A: sp.csr_array) -> sp.csr_array:
        """The whole symmetric matrix, from entries that may each stand on either side of the diagonal."""
        both = sp.csr_array(A.multiply(A.T != 0))
        if (both != both.T).nnz:
            raise FormatError(f"DMIG {self._name} is declared symmetric, but its two triangles differ")
        return sp.csr_array(A - both + A.T)


def _whole(word: str) -> int:
    if not re.fullmatch(r"\+?[0-9]{0,10}", word):
        raise ValueError(repr(word))
    return int(word.lstrip("+") or 0)


def _real(word: str) -> float:
    """The value of a real field, in which Nastran writes 1.5+3 or 1.5D3 for 1500."""
    try:
        value = float(word or 0)
    except ValueError:
        value = float(_BARE_EXPONENT.sub("e", word.lower().replace("d", "e")))
    if not math.isfinite(value) or "_" in word:
        raise ValueError(repr(word))
    return value
