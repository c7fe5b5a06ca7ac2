"""A model as a SPICE subcircuit of R, C and controlled sources. Each state is the voltage of a node."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._base.arrays import EPS, TINY
from ..._base.errors import LssmorError, printable
from ..._base.version import __version__
from ..._model.system import check_ports
from ..._statespace.block_diagonal import block_diagonal_form
from ..._statespace.descriptor import blockwise_svd, equilibrate, numerical_rank
from ..._statespace.linearise import FirstOrderForm
from ..._statespace.proper import proper_form
from ..._statespace.state_space import StateSpace
from ..._systems.system import StructuredSystem

_LARGEST_ORDER = 3000
#: Rounding moves each pole by a share of the fastest, so modes serve only if the poles span less than this.
_LARGEST_SPREAD = 1e8
#: The modes are compared with the model at so many points across its poles.
_PROBES = 4


class _Form(NamedTuple):
    """diag(e) x' = A x + B u, y = C x + D u."""

    e: np.ndarray
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray


def subcircuit(system: StructuredSystem, name: str) -> str:
    if not system.is_real:
        raise LssmorError("SPICE takes real models only, and this one is complex, as a loss factor makes it")
    if system.order > _LARGEST_ORDER:
        raise LssmorError(
            f"a subcircuit is for a small model, and this has order {system.order}: reduce it first"
        )
    name = re.sub(r"[^A-Za-z0-9_]", "_", name) or "model"
    form, (p, m) = _scaled(_realisation(system)), system.D.shape
    inputs, outputs = (
        [f"{'p' if p == m else kind}{k + 1}" for k in range(count)] for kind, count in (("in", m), ("out", p))
    )
    pins = inputs if p == m else inputs + outputs
    lines = [f"* {name}: order {system.order}, written by lssmor {__version__}"]
    for kind, port, own, names in (
        ("current into", "input", inputs, system.meaning.input_names),
        ("voltage of", "output", outputs, system.meaning.output_names),
    ):
        labels = [name or f"{port} {k + 1}" for k, name in enumerate(names or [""] * len(own))]
        lines += [
            f"* the {kind} {pin} is {printable(str(label)).encode('ascii', 'backslashreplace').decode()}"
            for pin, label in zip(own, labels, strict=False)
        ]
    lines += [f".subckt {name}", *(f"+ {' '.join(pins[k : k + 10])}" for k in range(0, len(pins), 10))]
    for k, pin in enumerate(inputs, 1):
        lines.append(f"Vu{k} {pin} {f'o{k}' if p == m else 0} 0")
    for k, pin in enumerate(outputs, 1):
        lines += [f"Ey{k} {f'o{k}' if p == m else pin} 0 y{k} 0 1", f"Ry{k} y{k} 0 1"]
    return "\n".join([*lines, *_elements(form), f".ends {name}", ""])


def _realisation(system: StructuredSystem) -> _Form:
    """The model in modes, which take few elements, or else with E kept and made diagonal.

    SPICE solves algebraic equations itself, so the second form also serves an improper model, such as a coil.
    """
    equations = FirstOrderForm.of(check_ports(system), None, output_power=0).descriptor()
    with suppress(LssmorError, np.linalg.LinAlgError):
        if modal := _in_modes(proper_form(equations, system.D), system):
            return _Form(np.ones(len(modal.A)), *modal)
    E, A, B, (C,) = equations.scaled(*equilibrate(equations.E, equations.A))
    U, sizes, V = blockwise_svd(E)
    sizes[numerical_rank(sizes, float(np.linalg.norm(E, 1))) :] = 0
    return _Form(sizes, U.T @ A @ V, U.T @ B, C @ V, system.D)


def _in_modes(model: StateSpace, system: StructuredSystem) -> StateSpace | None:
    """The block-diagonal form of the system's state-space model, or None if it is not accurate."""
    if not len(model.A):
        return model
    modal, _ = block_diagonal_form(model)
    sizes = abs(np.linalg.eigvals(modal.A))
    if not sizes.max() < _LARGEST_SPREAD * sizes.min():
        return None
    points = (1 + 1j) * np.geomspace(sizes.min(), sizes.max(), _PROBES)
    H = system.transfer_function(points)
    return modal if abs(modal.response(points) - H).max() <= _LARGEST_SPREAD * EPS * abs(H).max() else None


def _scaled(form: _Form) -> _Form:
    """Scale the voltages to the outputs' size and the conductances to 1 S, as SPICE's tolerances expect."""
    e, A, B, C, D = form
    coupled = (A != 0) | np.eye(len(A), dtype=bool)
    seen = np.where(coupled, abs(C).max(axis=0), 0).max(axis=1, initial=0)
    columns = 1 / np.where(seen > TINY**0.25, seen, 1)
    sizes = abs(A * columns).max(axis=1, initial=0)
    rows = 1 / np.where(sizes > 0, sizes, np.where(e > 0, e * columns, 1))
    return _Form(rows * e * columns, rows[:, None] * A * columns, rows[:, None] * B, C * columns, D)


def _elements(form: _Form) -> Iterator[str]:
    A = form.A.copy()
    for k, (e, a) in enumerate(zip(form.e.tolist(), A.diagonal().tolist(), strict=True), 1):
        if e:
            yield f"Cx{k} x{k} 0 {e!r}"
        if a < -1e-12:
            A[k - 1, k - 1] = 0
            yield f"Rx{k} x{k} 0 {-1 / a!r}"
    for X, element, node, control in (
        (A, "Ga", "x", "x{} 0"),
        (form.B, "Fb", "x", "Vu{}"),
        (form.C, "Gc", "y", "x{} 0"),
        (form.D, "Fd", "y", "Vu{}"),
    ):
        for i, j in zip(*X.nonzero(), strict=True):
            yield f"{element}{i + 1}_{j + 1} 0 {node}{i + 1} {control.format(j + 1)} {float(X[i, j])!r}"
