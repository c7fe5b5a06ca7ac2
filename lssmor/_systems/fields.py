"""`StructuredSystem.field`: the states of any system as fields of its full model."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base import checks
from .._base.errors import LssmorError
from .._model.meaning.fields import NodeFields
from .._model.system import SystemData


def checked_states(system: SystemData, x: Any) -> np.ndarray:
    """A vector or columns with a row for each unknown. Ranks that give their own rows get all."""
    states, layout = checks.array("x", x), system.layout
    if layout.split and states.ndim and len(states) == len(layout.rows):
        states = np.concatenate(layout.comm.allgather(states))
    if states.ndim not in (1, 2) or len(states) != system.order:
        hint = ": transpose x" if states.shape[1:] == (system.order,) else ""
        raise LssmorError(f"x has shape {states.shape}, but the system has {system.order} unknowns{hint}")
    return states


def field(system: SystemData, x: Any, kind: str | None) -> np.ndarray:
    states = checked_states(system, x)
    columns = states.reshape(len(states), -1)
    if system.mesh is not None:
        fields = NodeFields(system.recovery, system.mesh)
        found = fields.of(columns)[fields.chosen(kind)]
    elif kind is not None:
        raise LssmorError(f"a field of the kind {kind!r} needs a mesh: load the model with mesh=")
    else:
        check_has_map(system)
        found = np.vstack(system.recovery.right.times_by_block(columns))
    return found if states.ndim == 2 else found[..., 0]


def check_has_map(system: SystemData) -> None:
    """Refuse a reduced model that was saved without the map to its full model."""
    if system.recovery.is_lost and system.mesh is None:
        raise LssmorError(
            "this model, or a part of it, was saved without its fields: save it with fields=True (--fields)"
        )
