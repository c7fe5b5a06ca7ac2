"""What the user says about a model: the options of `load`, and the keys of a model file."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any

from ..._base import checks
from ..._base.errors import LssmorError
from ..._model.ports import OUTPUT_KINDS
from ..formats.detection import TRIANGLES

STRUCTURES = ("first-order", "second-order")
DAMPINGS = ("C", "D", "E", "none")


@dataclass
class Options:
    """The options of `load`. The lists come from a model file, and refer to matrices by name."""

    structure: str | None = None
    damping: str | None = None
    rayleigh: Any = None
    inputs: Any = None
    outputs: Any = None
    base: int | None = None
    collocated: bool | None = None
    triangle: str | None = None
    loss_factor: float | None = None
    output_kind: str | None = None
    base_acceleration: Any = None
    mesh: Any = None
    input_terms: list[tuple[Any, str]] = field(default_factory=list)
    output_terms: list[tuple[Any, str]] = field(default_factory=list)
    terms: list[tuple[Any, str]] = field(default_factory=list)
    delays: list[tuple[float, str, float]] = field(default_factory=list)
    memory: list[tuple[float, str, float]] = field(default_factory=list)
    sums: list[tuple[str, str, Any]] = field(default_factory=list)

    def given(self) -> dict[str, Any]:
        """The options that are set."""
        values = {option.name: getattr(self, option.name) for option in fields(self)}
        return {
            name: x for name, x in values.items() if x is not None and not (isinstance(x, list) and not x)
        }

    def check(self) -> None:
        known = {
            "structure": STRUCTURES,
            "damping": DAMPINGS,
            "triangle": TRIANGLES,
            "output_kind": OUTPUT_KINDS,
        }
        for name, choices in known.items():
            if getattr(self, name) is not None:
                checks.choice(name, getattr(self, name), choices)
        if self.collocated and self.outputs is not None:
            raise LssmorError("outputs and collocated both set C: give one of them")
        if self.base_acceleration is not None and (self.inputs is not None or self.input_terms):
            raise LssmorError("base_acceleration and inputs both set B: give one of them")
        if self.base_acceleration is not None and self.collocated:
            raise LssmorError("collocated does not go with base_acceleration: choose the outputs")
