"""Fixing the parameters of a system at given values, which makes an ordinary system of it."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import checks
from .._base.arrays import weighted_sum
from .._base.distributed import DistributedMatrix
from .._base.errors import warn
from .coefficients import Named, Power, at_values, ranges_in
from .parameters.expressions import Expression, evaluated
from .ports import OUTPUT_COEFFICIENTS
from .structures import registered
from .system import System, SystemData, Term

_PORT_COEFFICIENTS = {"B": Power(0), **OUTPUT_COEFFICIENTS}


def varying_names(system: SystemData) -> list[str]:
    """The names of the parameters that are declared to change in time."""
    names = {x.name for term in system.all_terms for x in ranges_in(term.coefficient) if x.varying}
    return [name for name in system.ranges if name in names]


def expressions_in(system: SystemData) -> Iterator[Expression]:
    """The expressions in a system's named coefficients, and among the numbers of its structure."""
    named = [term.coefficient for term in system.all_terms if isinstance(term.coefficient, Named)]
    items = [x for f in named for part in (f, *f.parts) for x in part.arguments.values()]
    items += system.parameters.values()
    while items:
        item = items.pop()
        if isinstance(item, Expression):
            yield item
        elif isinstance(item, list | tuple):
            items += item


def with_values(system: System, values: Mapping[str, float]) -> System:
    """The system with these values for the parameters in its coefficients. No matrix of K, B or C changes."""
    if not system.ranges:
        return system
    groups = (
        [replace(t, coefficient=at_values(t.coefficient, values)) for t in terms] for terms in system.groups
    )
    parameters = {name: evaluated(item, values) for name, item in system.parameters.items()}
    D = feedthrough_at(system, values)
    if inertia := system.meaning.inertia:
        system = system.with_meaning(inertia=inertia.at(values))
    return system.with_terms(
        *groups, D=D, feedthrough_terms=(), structure_numbers=parameters, parameter_ranges={}
    )


def feedthrough_at(system: SystemData, values: Mapping[str, float]) -> np.ndarray:
    """The feedthrough matrix D at these values of the parameters."""
    parts = [at_values(term.coefficient, values)(0) * term.matrix for term in system.feedthrough_terms]
    return checks.matrix("D", sum(parts)) if parts else system.D


def fixed(system: System, values: Mapping[str, float]) -> System:
    """The system at these parameter values, with each sum added up to the matrix that the structure names."""
    bound = added_up(with_values(system.replace(meaning=system.meaning.with_mesh_at(values)), values))
    ports = (_merged(terms, _PORT_COEFFICIENTS, r"\d+") or terms for terms in bound.groups[1:])
    return bound.with_terms(bound.square_terms, *ports) if system.ranges else bound


def added_up(system: System) -> System:
    """The system with each sum in K(s) added up to one matrix.

    If the terms of a sum depend on s in different ways, they stay apart and the system loses its structure.
    """
    structure = registered(system.structure)
    if structure is None:
        return system
    terms = _merged(system.square_terms, structure.named(system.parameters), r"_\d+")
    if terms is None:
        return system.without_structure()
    return system.with_terms(terms, *system.groups[1:])


def _merged(terms: Sequence[Term], coefficients: Mapping[str, Any], suffix: str) -> list[Term] | None:
    groups: dict[str, list[Term]] = {}
    for term in terms:
        stem = term.name if term.name in coefficients else re.sub(suffix + "$", "", term.name)
        groups.setdefault(stem, []).append(term)
    result = []
    for stem, parts in groups.items():
        f = coefficients.get(stem)
        if [part.name for part in parts] == [stem] and (suffix.startswith("_") or parts[0].coefficient == f):
            result += parts
            continue
        given: list[Any] = [part.coefficient for part in parts]
        if (
            not isinstance(f, Named)
            or not f.scale
            or not all(isinstance(g, Named) and g.parts == f.parts for g in given)
        ):
            return None
        weights = checks.real_if_possible(np.array([g.scale / f.scale for g in given])).tolist()
        total = weighted_sum(weights, [part.matrix for part in parts])
        result.append(
            Term(stem, f, total if isinstance(total, DistributedMatrix) else checks.matrix(stem, total))
        )
    return result


def warn_outside(system: SystemData, values: Mapping[str, np.ndarray]) -> list[str]:
    """Warn of values outside the ranges of a reduced model, and return the names of those parameters.

    A reduced model holds its tolerance only within its ranges.
    """
    names = []
    for name, (low, high) in system.ranges.items() if system.validity.is_reduced else ():
        x, slack = np.ravel(values[name]), 1e-12 * max(abs(low), abs(high))
        if len(outside := x[(x < low - slack) | (x > high + slack)]):
            warn(
                f"{name} = {outside[0]:g} is outside the range ({low:g}, {high:g}) that the model was "
                "reduced for, so its error is unknown there"
            )
            names.append(name)
    return names
