"""Joining parts: unknowns with equal labels become one, and the parts' matrices are added up on them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._model.coefficients import Named, Power, degree_of
from ..._model.meaning.labels import Labels, unit_columns
from ..._model.parameters.expressions import Expression
from ..._model.ports import OUTPUT_COEFFICIENTS
from ..._model.system import CUSTOM, System, SystemData, Term, checked_terms, numbered
from .fit import check_fit
from .meaning import joined_meaning
from .meshes import first_appearances
from .unknowns import labels_of_part

#: The matrices of the two structures that can be mixed, with their coefficients.
_POLYNOMIAL: dict[str, dict[str, Any]] = {
    "first-order": {"E": Power(1), "A": -Power(0)},
    "second-order": {"M": Power(2), "E": Power(1), "K": Power(0)},
}

Summand = tuple[Callable[..., Any], Any]


class _Places(NamedTuple):
    """Where each part's unknowns, inputs or outputs stand among the `size` of the assembly."""

    of_parts: list[np.ndarray]
    size: int


def joined(parts: Sequence[System]) -> System:
    """The assembly of the parts. Its unknowns, inputs and outputs are in the order of the parts."""
    labels, rows = _numbering([labels_of_part(f"parts[{k}]", part) for k, part in enumerate(parts)])
    check_fit(parts, labels, rows)
    unknowns = _Places(rows, len(labels))
    input_places, output_places = (
        _in_a_row([x.n_inputs for x in parts]),
        _in_a_row([x.n_outputs for x in parts]),
    )

    def spread(group: str, left: _Places, right: _Places) -> list[list[Summand]]:
        """Each part's terms of that group, with their matrices in the assembly's numbering."""
        return [
            [
                (term.coefficient, _renumbered(term.matrix, i, j, (left.size, right.size)))
                for term in _terms(part, group)
            ]
            for part, i, j in zip(parts, left.of_parts, right.of_parts, strict=True)
        ]

    structure, parameters, square = _square_terms(parts, spread("square_terms", unknowns, unknowns))
    inputs = _named(spread("input_terms", unknowns, input_places), {"B": Power(0)})
    outputs = _named(spread("output_terms", output_places, unknowns), OUTPUT_COEFFICIENTS, every=False)
    feedthrough = _merged(spread("feedthrough_terms", output_places, input_places))
    D = feedthrough if 0 not in feedthrough[0][1].shape else None
    whole = parts[0].of(structure, parameters, *checked_terms(square), inputs, outputs, D, labels)
    pick = sp.csr_array(unit_columns(np.concatenate(rows), len(labels)).T)
    files = tuple(dict.fromkeys(file for part in parts for file in part.files))
    return whole.replace(files=files, meaning=joined_meaning(parts, labels, pick))


def _terms(part: SystemData, group: str) -> Sequence[Term]:
    return getattr(part, group) or [Term("D", Power(0), part.D)]


def _numbering(parts: Sequence[Labels]) -> tuple[Labels, list[np.ndarray]]:
    """The assembly's labels in the order of their first appearance, and the rows of each part in it."""
    every = Labels.joined(parts)
    # An unknown without a label joins no other, and so gets a key of its own.
    kept, rows = first_appearances(
        np.where(every.named, every.keys, every.keys.max() + 1 + np.arange(len(every)))
    )
    return every[kept], np.split(rows, np.cumsum([len(labels) for labels in parts[:-1]]))


def _in_a_row(counts: Sequence[int]) -> _Places:
    return _Places(np.split(np.arange(sum(counts)), np.cumsum(counts[:-1], dtype=int)), sum(counts))


def _renumbered(matrix: Any, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> sp.coo_array:
    """A part's matrix as a list of entries, which takes no memory for the assembly's other rows."""
    A = sp.coo_array(matrix)
    return sp.coo_array((A.data, (rows[A.row], columns[A.col])), shape=shape)


def _total(matrices: Sequence[sp.coo_array]) -> sp.csr_array:
    data, rows, columns = (
        np.concatenate([getattr(A, name) for A in matrices]) for name in ("data", "row", "col")
    )
    total = sp.csr_array((data, (rows, columns)), shape=matrices[0].shape)
    total.eliminate_zeros()
    return total


def _square_terms(
    parts: Sequence[SystemData], summands: list[list[Summand]]
) -> tuple[str, Mapping[str, Any], list[Term]]:
    """The most specific structure that all the parts fit, with its numbers and the assembly's terms of K."""
    first, structures = parts[0], {part.structure for part in parts}
    if all(_form(part) == _form(first) for part in parts):
        totals = (_total([A for _, A in own]) for own in zip(*summands, strict=True))
        terms = [replace(term, matrix=A) for term, A in zip(first.square_terms, totals, strict=True)]
        return first.structure, first.parameters, terms
    if structures <= set(_POLYNOMIAL):
        structure = "second-order" if "second-order" in structures else "first-order"
        return structure, {}, _named(summands, _POLYNOMIAL[structure], suffix="_")
    return CUSTOM, {}, [Term(f"A{k + 1}", f, A) for k, (f, A) in enumerate(_merged(summands))]


def _form(part: SystemData) -> tuple[Any, ...]:
    return part.structure, dict(part.parameters), [(x.name, x.coefficient) for x in part.square_terms]


def _merged(summands: list[list[Summand]]) -> list[Summand]:
    """The parts' terms, added up to one for each coefficient. A numerical scale goes into the matrix."""
    totals: dict[Any, tuple[Any, list[Any]]] = {}
    for f, A in (summand for own in summands for summand in own):
        if isinstance(f, Named) and not isinstance(f.scale, Expression):
            f, A = replace(f, scale=1.0), sp.coo_array((f.scale * A.data, (A.row, A.col)), shape=A.shape)
        key = f if isinstance(f, Hashable) else id(f)
        totals.setdefault(key, (f, []))[1].append(A)
    return [(f, _total(matrices)) for f, matrices in totals.values()]


def _named(
    summands: list[list[Summand]], stems: Mapping[str, Power], suffix: str = "", every: bool = True
) -> list[Term]:
    """The merged terms, under the names that the builders would give them.

    `stems` maps each name, such as "M", to its power of s. Several terms of one power are numbered, and terms
    that fit no stem go under the first. A stem without a term gets a zero matrix if it is the first or
    `every` is true.
    """
    by_degree, first = {degree_of(f): stem for stem, f in stems.items()}, next(iter(stems))
    groups: dict[str, list[Summand]] = {stem: [] for stem in stems}
    for f, A in _merged(summands):
        stem = by_degree.get(degree_of(f), first)
        groups[stem].append((stems[stem], A / stems[stem].scale) if f == stems[stem].parts[0] else (f, A))
    zero, terms = sp.csr_array(summands[0][0][1].shape), []
    for stem, group in groups.items():
        if not group and (every or stem == first):
            group = [(stems[stem], zero)]
        is_sum = suffix and [f for f, _ in group] != [stems[stem]]
        names = (
            [f"{stem}{suffix}{k + 1}" for k in range(len(group))] if is_sum else numbered(stem, len(group))
        )
        terms += [Term(name, f, A) for name, (f, A) in zip(names, group, strict=False)]
    return terms
