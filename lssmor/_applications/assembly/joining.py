"""Joining parts: unknowns with equal labels become one, and the parts' matrices are added up on them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base.errors import warn
from ..._model.coefficients import Named, Power, degree_of
from ..._model.labels import Labels, unit_columns
from ..._model.parameters.expressions import Expression
from ..._model.system import CUSTOM, System, SystemData, Term, checked_terms, numbered
from .fit import check_fit
from .unknowns import chosen_rows, eliminated_labels, field_maps, labels_of_part

#: The matrices of the two structures that can be mixed, with their coefficients.
_POLYNOMIAL: dict[str, dict[str, Any]] = {
    "first-order": {"E": Power(1), "A": -Power(0)},
    "second-order": {"M": Power(2), "E": Power(1), "K": Power(0)},
}
_OUTPUTS = {"C": Power(0), "Cv": Power(1), "Ca": Power(2)}

Summand = tuple[Callable[..., Any], Any]


def joined(parts: Sequence[System]) -> System:
    """The assembly of the parts. Its unknowns, inputs and outputs are in the order of the parts."""
    labels, rows = _numbering([labels_of_part(f"parts[{k}]", part) for k, part in enumerate(parts)])
    picks = [sp.csr_array(unit_columns(own, len(labels)).T) for own in rows]
    check_fit(parts, labels, picks)
    input_picks, output_picks = (
        _port_picks([x.n_inputs for x in parts]),
        _port_picks([x.n_outputs for x in parts]),
    )

    def spread(group: str, left: Sequence[Any], right: Sequence[Any]) -> list[list[Summand]]:
        """Each part's terms of that group, with their matrices in the assembly's numbering."""
        return [
            [(term.coefficient, L.T @ sp.csr_array(term.matrix) @ R) for term in terms]
            for terms, L, R in zip((_terms(part, group) for part in parts), left, right, strict=True)
        ]

    structure, parameters, square = _square_terms(parts, spread("square_terms", picks, picks))
    inputs = _named(spread("input_terms", picks, input_picks), {"B": Power(0)})
    outputs = _named(spread("output_terms", output_picks, picks), _OUTPUTS, every=False)
    feedthrough = _merged(spread("feedthrough_terms", output_picks, input_picks))
    D = feedthrough if 0 not in feedthrough[0][1].shape else None
    whole = parts[0].of(structure, parameters, *checked_terms(square), inputs, outputs, D, labels)
    return whole.replace(
        files=tuple(dict.fromkeys(file for part in parts for file in part.files))
    ).with_meaning(
        input_names=_joined_names([(part.meaning.input_names, part.n_inputs) for part in parts]),
        output_names=_joined_names([(part.meaning.output_names, part.n_outputs) for part in parts]),
        modal_damping=_common_modal_damping(parts),
        eliminated=eliminated_labels(parts, labels),
        field_maps=tuple(x for part, pick in zip(parts, picks, strict=True) for x in field_maps(part, pick)),
    )


def with_ports_at(whole: System, inputs: Any, outputs: Any) -> System:
    """The assembly with further inputs and outputs, each on one of its labelled unknowns."""
    B, C_transposed = (
        unit_columns(np.zeros(0, int) if wanted is None else chosen_rows(option, wanted, whole), whole.order)
        for option, wanted in (("inputs", inputs), ("outputs", outputs))
    )
    # The ports come as one more part, which has the assembly's unknowns and structure, and empty matrices.
    labels = labels_of_part("the assembly", whole)
    named = np.flatnonzero(labels.named)
    empty = [replace(term, matrix=sp.csr_array((len(named),) * 2)) for term in whole.square_terms]
    ports = [Term("B", Power(0), B[named, :])], [Term("C", Power(0), C_transposed[named, :].T)]
    part = whole.of(whole.structure, whole.parameters, *checked_terms(empty), *ports, None, labels[named])
    part = part.with_meaning(modal_damping=whole.meaning.modal_damping)
    return joined([whole, part]).with_meaning(field_maps=whole.meaning.field_maps)


def _joined_names(parts: Sequence[tuple[tuple[str, ...] | None, int]]) -> tuple[str, ...] | None:
    """The port names of all parts, given as (names, count), or None if one is missing or repeated."""
    names = tuple(name for own, _ in parts for name in own or ())
    return names if names and len(names) == len(set(names)) == sum(count for _, count in parts) else None


def _common_modal_damping(parts: Sequence[SystemData]) -> float | None:
    """The modal damping that all parts share, or None with a warning if they differ.

    A ratio that only some parts have cannot be given to the assembly's modes.
    """
    ratios = [part.meaning.modal_damping for part in parts]
    if len(set(ratios)) == 1:
        return ratios[0]
    k = next(k for k, ratio in enumerate(ratios) if ratio)
    warn(
        f"parts[{k}] has a modal damping of {ratios[k]:g} that the other parts do not share, so the assembly "
        "is without it: reduce that part with interface= first, or give modal_damping to reduce"
    )
    return None


def _terms(part: SystemData, group: str) -> Sequence[Term]:
    return getattr(part, group) or [Term("D", Power(0), part.D)]


def _numbering(parts: Sequence[Labels]) -> tuple[Labels, list[np.ndarray]]:
    """The assembly's labels in the order of their first appearance, and the rows of each part in it."""
    every = Labels.joined(parts)
    named, first = np.flatnonzero(every.named), np.arange(len(every))
    _, earliest, group = np.unique(every.keys[named], return_index=True, return_inverse=True)
    first[named] = named[earliest][group]
    kept, rows = np.unique(first, return_inverse=True)
    return every[kept], np.split(rows, np.cumsum([len(labels) for labels in parts[:-1]]))


def _port_picks(counts: Sequence[int]) -> list[sp.csr_array]:
    ends = np.cumsum(counts)
    own = (np.arange(end - count, end) for count, end in zip(counts, ends, strict=True))
    return [sp.csr_array(unit_columns(ports, ends[-1]).T) for ports in own]


def _square_terms(
    parts: Sequence[SystemData], summands: list[list[Summand]]
) -> tuple[str, Mapping[str, Any], list[Term]]:
    """The most specific structure that all the parts fit, with its numbers and the assembly's terms of K."""
    first, structures = parts[0], {part.structure for part in parts}
    if all(_form(part) == _form(first) for part in parts):
        totals = (sum((A for _, A in others), own) for (_, own), *others in zip(*summands, strict=True))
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
    totals: dict[Any, Summand] = {}
    for f, A in (summand for own in summands for summand in own):
        if isinstance(f, Named) and not isinstance(f.scale, Expression):
            f, A = replace(f, scale=1.0), f.scale * A
        key = f if isinstance(f, Hashable) else id(f)
        totals[key] = (f, totals[key][1] + A) if key in totals else (f, A)
    return list(totals.values())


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
