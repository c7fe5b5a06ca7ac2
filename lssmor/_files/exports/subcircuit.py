"""A model as a SPICE subcircuit of R, C and controlled sources. Each state is the voltage of a node."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._base.arrays import TINY, dense
from ..._base.errors import LssmorError, printable
from ..._base.version import __version__
from ..._statespace.descriptor import equilibrate, split_rank, standard_form
from ..._statespace.linearise import to_first_order
from ..._systems.system import StructuredSystem

_LARGEST_ORDER = 3000
_LARGEST_CONDITION = 1e5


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
    form, (p, m) = _scaled(_realisation(to_first_order(system, None))), system.D.shape
    inputs, outputs = (
        [f"{'p' if p == m else kind}{k + 1}" for k in range(count)] for kind, count in (("in", m), ("out", p))
    )
    pins = inputs if p == m else inputs + outputs
    lines = [f"* {name}: order {system.order}, written by lssmor {__version__}"]
    for kind, port, own, names in (
        ("current into", "input", inputs, system.meaning.input_names),
        ("voltage of", "output", outputs, system.meaning.output_names),
    ):
        labels = names or [f"{port} {k + 1}" for k in range(len(own))]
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
    """In modes where those are well conditioned, since that takes few elements."""
    E, A, B, C = (dense(system.matrices[name]) for name in "EABC")
    if (standard := standard_form(E, A, B, C)) and (
        modal := _in_modes(*standard[:3], standard[3] + system.D)
    ):
        return modal
    rows, columns = equilibrate(E, A)
    E, A, B, C = rows * E * columns, rows * A * columns, rows * B, C * columns
    U, rank, V = split_rank(E, np.linalg.norm(E, 1))
    return _Form((U.T @ E @ V).diagonal() * (np.arange(len(E)) < rank), U.T @ A @ V, U.T @ B, C @ V, system.D)


def _in_modes(A: np.ndarray, B: np.ndarray, C: np.ndarray, D: np.ndarray) -> _Form | None:
    from scipy.linalg import cdf2rdf, matrix_balance

    if not len(A):
        return _Form(np.ones(0), A, B, C, D)
    A, T = matrix_balance(A)
    values, vectors = np.linalg.eig(A)
    sizes = abs(values)
    # Rounding moves each pole by a share of the largest.
    if np.linalg.cond(vectors) > _LARGEST_CONDITION or sizes.max() > 1e8 * sizes.min():
        return None
    blocks, X = cdf2rdf(values, vectors)
    return _Form(np.ones(len(A)), blocks, np.linalg.solve(T @ X, B), C @ T @ X, D)


def _scaled(form: _Form) -> _Form:
    """Voltages of the size of the outputs, and conductances of about 1 S, as SPICE's tolerances expect."""
    e, A, B, C, D = form
    coupled = (A != 0) | np.eye(len(A), dtype=bool)
    seen = (coupled * abs(C).max(axis=0)).max(axis=1, initial=0)
    columns = 1 / np.where(seen > TINY**0.25, seen, 1)
    sizes = abs(A * columns).max(axis=1, initial=0)
    rows = 1 / np.where(sizes > 0, sizes, e * columns + (e == 0))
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
