"""The names of a model's ports and states in an export."""

from __future__ import annotations

from collections.abc import Sequence

from ...._base.errors import printable
from ...._model.ports import made_unique
from ...._model.system import SystemData


def port_names(system: SystemData) -> tuple[list[str], list[str]]:
    """The names of the inputs and outputs: the model's own, or else u1, u2, ... and y1, y2, ...

    A name that is both an input's and an output's gets the endings _in and _out.
    """
    inputs = _names(system.meaning.input_names, system.n_inputs, "u")
    outputs = _names(system.meaning.output_names, system.n_outputs, "y")
    shared = set(inputs) & set(outputs)
    inputs = [f"{name}_in" if name in shared else name for name in inputs]
    outputs = [f"{name}_out" if name in shared else name for name in outputs]
    # Importers record their clock as "time", beside the variables.
    taken = {"time", *system.ranges}
    return made_unique(inputs, taken), made_unique(outputs, taken)


def _names(given: Sequence[str] | None, count: int, letter: str) -> list[str]:
    if given is None or len(given) != count:
        given = [""] * count
    return [printable(str(name)).strip() or f"{letter}{k}" for k, name in enumerate(given, 1)]
