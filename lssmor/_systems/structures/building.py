"""Building the systems of a structure."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from ..._base import checks
from ..._base.errors import LssmorError
from ..._model.coefficients import as_coefficient, times
from ..._model.fixing import added_up, with_values
from ..._model.operands import scaled_identity, square_matrices
from ..._model.structures import Structure, register
from ..._model.system import Term, is_sum, port_terms
from ..system import StructuredSystem

_COMMON_ARGUMENTS = ("B", "C", "Cv", "Ca", "D", "labels")


def register_structure(
    name: str, coefficients: Callable[..., Mapping[str, Any]], *, galerkin: bool = False
) -> Callable[..., StructuredSystem]:
    """Register a structure, and return the function that builds its systems.

    Parameters
    ----------
    name : str
        What its systems report as their `structure`.
    coefficients : callable
        Takes the structure's own numbers as keywords, and returns a dict from the name of each matrix to
        its coefficient.
    galerkin : bool
        Whether systems with symmetric matrices are projected with one basis, which keeps symmetry and
        definiteness.

    Returns
    -------
    callable
        The builder. Its keywords are the matrices, the structure's numbers, `B`, `C`, `Cv`, `Ca`, `D` and
        `labels`.

    Raises
    ------
    LssmorError
        If the name is taken.
    """
    if not isinstance(name, str) or not name or not callable(coefficients):
        raise LssmorError("register_structure takes a name and a function that returns the coefficients")
    return partial(_build_by_name, register(Structure(name, coefficients, galerkin)))


def _build_by_name(structure: Structure, /, **arguments: Any) -> StructuredSystem:
    common = {name: arguments.pop(name, None) for name in _COMMON_ARGUMENTS}
    accepted = inspect.signature(structure.coefficients).parameters
    parameters = {name: arguments.pop(name) for name in accepted if name in arguments}
    try:
        names = list(structure.coefficients(**parameters))
    except TypeError as error:
        raise LssmorError(f"structure {structure.name!r}: {error}") from error
    checks.no_unknown_options(f"structure {structure.name!r}", [key for key in arguments if key not in names])
    return build(structure, Sums({name: arguments.get(name) for name in names}), parameters, **common)


class Sums:
    """The checked square matrices of a builder. Each is given as one matrix, or as [(f, matrix), ...]."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self._factors: dict[str, dict[str, Any]] = {}
        flat: dict[str, Any] = {}
        for stem, value in given.items():
            pairs = checks.pairs(stem, value, "(f, matrix)") if is_sum(value) else [(None, value)]
            labels = [f"{stem}_{k + 1}" for k in range(len(pairs))] if is_sum(value) else [stem]
            self._factors[stem] = {label: f for label, (f, _) in zip(labels, pairs, strict=True)}
            flat |= {label: A for label, (_, A) in zip(labels, pairs, strict=True)}
        self._matrices, self.layout = square_matrices(flat)

    def __contains__(self, stem: str) -> bool:
        return stem in self._factors

    def parts(self, stem: str) -> list[tuple[Any, Any]]:
        """The terms of the matrix named `stem` as pairs (f, matrix), where f is None for a plain matrix."""
        return [(f, self._matrices[label]) for label, f in self._factors[stem].items()]

    def put(self, stem: str, parts: Sequence[tuple[Any, Any]]) -> None:
        """Set the terms of the matrix named `stem`, from pairs (f, matrix) that are checked already."""
        labels = [stem] if parts[0][0] is None else [f"{stem}_{k + 1}" for k in range(len(parts))]
        self._factors[stem] = {label: f for label, (f, _) in zip(labels, parts, strict=True)}
        self._matrices |= {label: A for label, (_, A) in zip(labels, parts, strict=True)}

    def put_identity(self, stem: str, value: float, like: str) -> None:
        self.put(stem, [(None, scaled_identity(value, self.parts(like)[0][1], self.layout))])

    def terms(self, stem: str, coefficient: Any) -> list[Term]:
        return [
            Term(
                label,
                coefficient if f is None else times(coefficient, as_coefficient(label, f)),
                self._matrices[label],
            )
            for label, f in self._factors[stem].items()
        ]


def build(
    structure: Structure,
    sums: Sums,
    parameters: Mapping[str, Any],
    D: Any,
    labels: Any,
    needs_ports: bool = True,
    **ports: Any,
) -> StructuredSystem:
    terms = [term for stem, f in structure.named(parameters).items() for term in sums.terms(stem, f)]
    inputs, outputs = port_terms(**ports)
    system = StructuredSystem.of(
        structure.name, parameters, sums.layout, terms, inputs, outputs, D, labels, needs_ports=needs_ports
    )
    if not system.ranges:
        return added_up(system)
    # Try on a placeholder of one unknown whether the sums add up to the structure's matrices.
    outline = added_up(
        with_values(system.outline(), {name: high for name, (_, high) in system.ranges.items()})
    )
    return system if outline.structure == structure.name else system.without_structure()


def with_mass(A: Any, E: Any, others: Mapping[str, Any]) -> Sums:
    """The matrices of a system sE - A + ..., where E defaults to the identity."""
    sums = Sums({"A": A, **({} if E is None else {"E": E}), **others})
    if E is None:
        sums.put_identity("E", 1.0, like="A")
    return sums
