"""The delays at the inputs and outputs of a MATLAB model."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base.arrays import dense
from ..._base.errors import LssmorError
from ..._base.sparse import block_diagonal, blocks, diagonal, identity
from ..._model.coefficients import Delay, times
from ..._model.system import Term, numbered
from ..._systems.structures.first_order import first_order
from ..._systems.system import StructuredSystem
from ..reading.stored import Stored

_NAMES = ("inputdelay", "outputdelay", "iodelay", "internaldelay")
#: Scales the equations of a delayed D, since a lone 1 on the diagonal marks a fixed degree of freedom.
_NOT_ONE = 2.0


def with_port_delays(
    system: StructuredSystem, unused: dict[str, Stored], notes: list[str]
) -> StructuredSystem:
    """The system with MATLAB's InputDelay, OutputDelay and IODelay applied.

    These variables are taken out of `unused`, and what was done is added to `notes`.
    """
    given: dict[str, np.ndarray] = {}
    for name in list(unused):
        key = name.strip().rpartition(".")[2].lower().replace("_", "")
        if key in _NAMES and key not in given:
            given[key] = _checked(name, unused.pop(name).value)
    if not any(delays.any() for delays in given.values()):
        return system
    if "internaldelay" in given and given["internaldelay"].any():
        raise LssmorError(
            "InternalDelay is not 0, and A, B, C and D do not say where it acts: "
            "give the delayed terms in a TOML model file"
        )
    before, after = _by_port(given, system.n_inputs, system.n_outputs)
    if system.feedthrough_terms or system.D[:, before > 0].any() or system.D[after > 0].any():
        system = _with_feedthrough_as_states(system)
        notes.append("D is delayed too, so it became algebraic states")
    notes.append(f"the inputs are delayed by {before.tolist()}, and the outputs by {after.tolist()}")
    inputs, outputs = _delayed(system.input_terms, before, False), _delayed(system.output_terms, after, True)
    return system.with_terms(system.square_terms, inputs, outputs)


def _checked(name: str, value: Any) -> np.ndarray:
    delays = np.asarray(dense(value))
    if delays.dtype.kind == "c" or not np.all(np.isfinite(delays) & (delays >= 0)):
        raise LssmorError(f"{name} must hold real times that are not negative")
    return delays


def _by_port(given: dict[str, np.ndarray], inputs: int, outputs: int) -> tuple[np.ndarray, np.ndarray]:
    """The delay of each input and of each output. One number counts for all."""
    sides = []
    for name, count in (("InputDelay", inputs), ("OutputDelay", outputs)):
        delays = given.get(name.lower(), np.zeros(1)).ravel()
        if len(delays) not in (1, count):
            raise LssmorError(f"{name} has {len(delays)} entries, but the model has {count} such ports")
        sides.append(delays + np.zeros(count))
    channels = given.get("iodelay", np.zeros(1))
    if channels.size != 1 and channels.shape != (outputs, inputs):
        raise LssmorError(f"IODelay has shape {channels.shape}, but H is {outputs} x {inputs}")
    channels = channels + np.zeros((outputs, inputs))
    shared = channels.min(axis=0)
    rest = (channels - shared).max(axis=1)
    if not np.allclose(rest[:, None] + shared, channels, rtol=1e-12, atol=0):
        raise LssmorError("IODelay is no sum of delays at the inputs and outputs: load one input at a time")
    return sides[0] + shared, sides[1] + rest


def _with_feedthrough_as_states(system: StructuredSystem) -> StructuredSystem:
    """An equivalent system with D = 0 and extra states z = u, since D itself cannot hold a delay."""
    matrices, m = system.matrices, system.n_inputs
    if system.structure != "first-order" or set(matrices) != set("EABCD") or system.layout.split:
        raise LssmorError("a delayed feedthrough D is read only in a plain first-order model, on one process")
    return first_order(
        E=block_diagonal([matrices["E"], sp.csr_array((m, m))]),
        A=block_diagonal([matrices["A"], -_NOT_ONE * identity(m)]),
        B=blocks([[matrices["B"]], [_NOT_ONE * identity(m)]]),
        C=blocks([[matrices["C"], system.D]]),
    )


def _delayed(terms: Sequence[Term], delays: np.ndarray, output: bool) -> list[Term]:
    """The terms of B or C with delayed ports. Each is split into one term for each distinct delay."""
    result: list[Term] = []
    counts: Counter[str] = Counter()
    for term in terms:
        stem = term.name.rstrip("0123456789")
        for tau in np.unique(delays).tolist():
            chosen = diagonal((delays == tau).astype(float))
            counts[stem] += 1
            result.append(
                Term(
                    numbered(stem, counts[stem])[-1],
                    times(Delay(tau), term.coefficient) if tau else term.coefficient,
                    chosen @ term.matrix if output else term.matrix @ chosen,
                )
            )
    return result
