"""Abaqus output with keywords: load vectors, and the matrices of substructures or of single elements."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..reading.entries import keys_of, label_keys, numbered
from ..reading.source import Source
from ..reading.stored import SOLE, FormatError, Stored, from_entries, unreadable
from ..reading.text import check_last_number, looks_cut, read_table, with_plain_exponents

_KEYWORD = re.compile(r"^[ \t]*\*(?!\*)([A-Za-z][^\n]*)\n?", re.MULTILINE)
_NAMES = {"STIFFNESS": "STIF", "MASS": "MASS", "VISCOUSDAMPING": "DMPV", "STRUCTURALDAMPING": "DMPS"}


@dataclass(frozen=True)
class _Block:
    """A keyword line, in capitals and without blanks, and the text up to the next, which begins at `line`."""

    keyword: str
    text: str
    line: int


def recognises(source: Source) -> bool:
    return bool(re.search(r"^[ \t]*\*(CLOAD|USER ?ELEMENT)\b", source.start, re.MULTILINE | re.IGNORECASE))


def read(source: Source) -> dict[str, Stored]:
    blocks = list(_blocks(source.text))
    if any(block.keyword.startswith("USERELEMENT") for block in blocks):
        return _element_matrices(blocks)
    return {SOLE: _loads(blocks)}


def _blocks(text: str) -> Iterator[_Block]:
    found, line, place = list(_KEYWORD.finditer(text)), 1, 0
    for match, end in zip(found, [*(x.start() for x in found[1:]), len(text)], strict=True):
        line, place = line + text.count("\n", place, match.end()), match.end()
        yield _Block(re.sub(r"\s", "", match[1]).upper(), text[place:end], line)


def _loads(blocks: list[_Block]) -> Stored:
    """The load vectors of *CLOAD blocks, a column for each load case. Each real part begins a new case."""
    keys, cases, values, count = [], [], [], 0
    for block in blocks:
        if not block.keyword.startswith("CLOAD"):
            raise FormatError(f"line {block.line - 1}: *{block.keyword[:30]} is no part of a load vector")
        table, imaginary = read_table(block.text, block.line), "IMAG" in block.keyword
        count += not imaginary or not count
        if not table.values.size:
            continue
        if table.values.shape[1] != 3:
            raise FormatError(f"line {table.line(0)}: a load is a node, a degree of freedom and a value")
        check_last_number(table, block.text)
        keys.append(label_keys(table, 0))
        cases.append(np.full(len(table.values), count - 1))
        values.append(table.values[:, 2] * (1j if imaginary else 1))
    if not keys:
        raise FormatError("the load vector has no entries")
    labels, (rows,) = numbered(np.concatenate(keys))
    B = from_entries(rows, np.concatenate(cases), np.concatenate(values), (len(labels), count))
    return Stored(B, labels, tall=True)


def _element_matrices(blocks: list[_Block]) -> dict[str, Stored]:
    """The matrices of *USER ELEMENT blocks by name, assembled if there are several elements."""
    parts: dict[str, list[tuple[np.ndarray, np.ndarray]]] = defaultdict(list)
    others, keys, seen = {}, None, set()
    for block in blocks:
        kind = re.search(r"TYPE=(\w+)", block.keyword) if block.keyword.startswith("MATRIX") else None
        if block.keyword.startswith("USERELEMENT"):
            keys = _degrees_of_freedom(block)
        elif keys is not None and kind and kind[1] in _NAMES:
            if (mark := (kind[1], keys.tobytes())) in seen:
                raise FormatError(
                    f"line {block.line - 1}: this element's matrix comes twice; export one step only"
                )
            seen.add(mark)
            parts[_NAMES[kind[1]]].append((keys, _dense(block, len(keys))))
        else:
            others[f"*{block.keyword[:30]}"] = unreadable(
                "a block of a substructure that lssmor does not read"
            )
    if not parts:
        raise FormatError("no *MATRIX follows *USER ELEMENT")
    return {name: _assembled(pieces) for name, pieces in parts.items()} | others


def _degrees_of_freedom(block: _Block) -> np.ndarray:
    """The keys of the degrees of freedom of a *USER ELEMENT, in the order of its matrices.

    The first data line lists the first node's. Each further line gives a node's position in the element, and
    the list that holds from that node on.
    """
    lines = [line.strip() for line in block.text.split("\n") if line.strip()]
    try:
        nodes = [int(x) for line in lines if re.fullmatch(r"\*\*[-\d\s,]+", line) for x in _words(line[2:])]
        first, *later = ([int(x) for x in _words(line)] for line in lines if not line.startswith("*"))
        lists = {1: first} | {numbers[0]: numbers[1:] for numbers in later}
        count = int(re.findall(r"NODES=(\d+)", block.keyword)[0])
    except (ValueError, IndexError):
        raise FormatError(f"line {block.line}: expected the element's nodes and degrees of freedom") from None
    if len(nodes) != count:
        raise FormatError(f"line {block.line}: {count} nodes are promised, but {len(nodes)} are listed")
    pairs, dofs, modal = [], first, 0
    for place, node in enumerate(nodes, 1):
        # The nodes of a substructure's modes have no number of their own.
        dofs, modal = lists.get(place, dofs), modal + (node == 0)
        pairs += [(node or -modal, dof) for dof in dofs]
    if (
        not pairs
        or len(set(pairs)) < len(pairs)
        or not all(0 < d < 1000 and abs(n) < 2**31 for n, d in pairs)
    ):
        raise FormatError(f"line {block.line}: the degrees of freedom are out of range, or one comes twice")
    return keys_of(*np.array(pairs).T)


def _words(line: str) -> list[str]:
    return line.replace(",", " ").split()


def _dense(block: _Block, n: int) -> np.ndarray:
    """The matrix of a *MATRIX block, which lists it by columns: whole, or down to the diagonal if
    symmetric.
    """
    words = _words(re.sub(r"(?m)^[ \t]*\*\*.*$", "", block.text))
    try:
        values = np.array(with_plain_exponents(" ".join(words)).split(), dtype=float)
    except ValueError as error:
        raise FormatError(f"after line {block.line - 1}: {error}") from None
    cut = words and block.text.endswith(words[-1]) and looks_cut(words[-9:-1], words[-1])
    if len(values) not in (n * (n + 1) // 2, n * n) or not np.isfinite(values).all() or cut:
        raise FormatError(
            f"line {block.line - 1}: {n} degrees of freedom take {n * (n + 1) // 2} finite numbers, but "
            f"{len(values)} follow; is the file cut short?"
        )
    if len(values) == n * n:
        return values.reshape(n, n).T
    A = np.zeros((n, n))
    A[np.tril_indices(n)] = values
    return A + np.tril(A, -1).T


def _assembled(pieces: list[tuple[np.ndarray, np.ndarray]]) -> Stored:
    labels, places = numbered(*(keys for keys, _ in pieces))
    rows, columns = (np.concatenate([spread(x, len(x)) for x in places]) for spread in (np.repeat, np.tile))
    A = from_entries(
        rows, columns, np.concatenate([X.ravel() for _, X in pieces]), (len(labels), len(labels))
    )
    A.eliminate_zeros()
    return Stored(A, labels)
