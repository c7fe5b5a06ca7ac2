"""Structures: named recipes for the terms of K(s)."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from .. import _checks
from .._errors import LssmorError
from .._operands import scaled_identity, square_matrices
from .._ranks import RowLayout
from .._system import CUSTOM, StructuredSystem

PORTS = ("B", "C", "Cv", "D")


@dataclass(frozen=True)
class Structure:
    """Call it with the matrices and the parameters, all by name, to build a system."""

    name: str
    coefficients: Callable[..., Mapping[str, Any]]
    galerkin: bool

    def __call__(self, **arguments: Any) -> StructuredSystem:
        ports = {name: arguments.pop(name, None) for name in PORTS}
        accepted = _parameter_names(self.coefficients)
        parameters = {name: arguments.pop(name) for name in accepted if name in arguments}
        try:
            names = list(self.coefficients(**parameters))
        except TypeError as error:
            raise LssmorError(f"structure {self.name!r}: {error}") from error
        _checks.no_unknown_options(f"structure {self.name!r}", [key for key in arguments if key not in names])
        matrices, layout = square_matrices({name: arguments.get(name) for name in names})
        return self.assemble(matrices, layout, parameters, **ports)

    def assemble(
        self, matrices: Mapping[str, Any], layout: RowLayout, parameters: Mapping[str, Any], **ports: Any
    ) -> StructuredSystem:
        """The system of square matrices that are already checked."""
        B, C, Cv, D = (ports.get(name) for name in PORTS)
        return object.__new__(StructuredSystem)._assign(
            self.name, parameters, self.coefficients(**parameters), matrices, layout, B, C, D, Cv
        )


_STRUCTURES: dict[str, Structure] = {}


def register_structure(
    name: str, coefficients: Callable[..., Mapping[str, Any]], *, galerkin: bool = False
) -> Callable[..., StructuredSystem]:
    """Register a structure, and return the function that builds its systems.

    `coefficients(**parameters)` maps each matrix's name to its coefficient. With `galerkin`, systems
    with symmetric matrices are projected one-sidedly, which keeps symmetry and definiteness.
    """
    if not isinstance(name, str) or not name or not callable(coefficients):
        raise LssmorError("register_structure takes a name and a function that returns the coefficients")
    if name == CUSTOM or name in _STRUCTURES:
        raise LssmorError(f"a structure named {name!r} is already registered")
    _STRUCTURES[name] = Structure(name, coefficients, galerkin)
    return _STRUCTURES[name]


def builtin(name: str, coefficients: Callable[..., Mapping[str, Any]], galerkin: bool = False) -> Structure:
    register_structure(name, coefficients, galerkin=galerkin)
    return _STRUCTURES[name]


def prefers_galerkin(system: StructuredSystem) -> bool:
    return system.structure in _STRUCTURES and _STRUCTURES[system.structure].galerkin


def _parameter_names(function: Callable[..., Any]) -> list[str]:
    return list(inspect.signature(function).parameters)


def numbered(stem: str, count: int) -> list[str]:
    """A_tau, A_tau2, A_tau3, ..."""
    return [stem + (str(k + 1) if k else "") for k in range(count)]


def with_mass(A: Any, E: Any, others: Mapping[str, Any]) -> tuple[dict[str, Any], RowLayout]:
    """The checked matrices of a system sE - A + ..., where E defaults to the identity."""
    matrices, layout = square_matrices({"A": A, **({} if E is None else {"E": E}), **others})
    if E is None:
        matrices["E"] = scaled_identity(1.0, matrices["A"], layout)
    return matrices, layout
