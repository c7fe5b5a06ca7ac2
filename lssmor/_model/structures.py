"""Structures: named recipes for the terms of K(s)."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from .._base.errors import LssmorError
from .coefficients import as_coefficient
from .system import CUSTOM, SystemData


@dataclass(frozen=True)
class Structure:
    """A named form of K(s). `coefficients(**parameters)` maps each matrix's name to its coefficient."""

    name: str
    coefficients: Callable[..., Mapping[str, Any]]
    galerkin: bool = False

    def named(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        return {name: as_coefficient(name, f) for name, f in self.coefficients(**parameters).items()}


_STRUCTURES: dict[str, Structure] = {}


def register(structure: Structure) -> Structure:
    if structure.name == CUSTOM or structure.name in _STRUCTURES:
        raise LssmorError(f"a structure named {structure.name!r} is already registered")
    _STRUCTURES[structure.name] = structure
    return structure


def registered(name: str) -> Structure | None:
    return _STRUCTURES.get(name)


def prefers_galerkin(system: SystemData) -> bool:
    return system.structure in _STRUCTURES and _STRUCTURES[system.structure].galerkin
