"""Bringing a system's matrices into one form, and checking that they fit together."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base import checks
from .._base.distributed import DistributedMatrix, as_distributed, is_distributed
from .._base.errors import LssmorError
from .._base.ranks import RowLayout, fail_together


def square_matrices(given: Mapping[str, Any]) -> tuple[dict[str, Any], RowLayout]:
    """Checked copies of the square matrices by name, and the layout of their rows over the ranks.

    If one matrix is distributed, all become so, with the row blocks of the first such matrix.
    """
    spread = {name: as_distributed(name, A) for name, A in given.items() if is_distributed(A)}
    first = next(iter(spread.values()), None)
    with fail_together(first.layout.comm if first else None):
        matrices = {name: spread.get(name) or checks.matrix(name, A) for name, A in given.items()}
        reference, n = next((name, A.shape[0]) for name, A in matrices.items())
        for name, A in matrices.items():
            rows, columns = A.shape
            if rows != columns or rows == 0:
                raise LssmorError(f"{name} must be square and not empty, but is {rows} x {columns}")
            if rows != n:
                raise LssmorError(f"{name} is {rows} x {rows}, but {reference} is {n} x {n}")
    if first is None:
        return matrices, RowLayout.even(n)
    return {name: distribute(name, A, first.layout) for name, A in matrices.items()}, first.layout


def distribute(name: str, A: Any, layout: RowLayout) -> DistributedMatrix:
    if not isinstance(A, DistributedMatrix):
        return DistributedMatrix(sp.csr_array(A[layout.local]), layout)
    _check_communicator(name, A, layout)
    return A.moved_to(layout)


def scaled_identity(value: float, like: Any, layout: RowLayout) -> Any:
    """value * I, stored in the way that `like` is."""
    if isinstance(like, np.ndarray):
        return checks.matrix("E", value * np.eye(layout.n))
    count = len(layout.rows)
    local = sp.csr_array(
        (np.full(count, value), np.array(layout.rows), np.arange(count + 1)), (count, layout.n)
    )
    local.eliminate_zeros()
    return checks.matrix("E", local) if layout.comm is None else DistributedMatrix(local, layout)


def port_matrix(name: str, value: Any, layout: RowLayout, reference: str, *, output: bool) -> Any:
    """The local rows of B, or the local columns of C. A vector is one port; sparse stays sparse."""
    if is_distributed(value):
        result = _distributed_port(name, value, layout, reference, output)
    else:
        with fail_together(layout.comm):
            if sp.issparse(value) and len(value.shape) == 2:
                whole = checks.matrix(name, value)
            else:
                whole = checks.real_if_possible(checks.array(name, value))
            if whole.ndim > 2:
                raise LssmorError(f"{name} must be a matrix or a vector, but has shape {whole.shape}")
            if whole.ndim < 2:
                whole = whole.reshape((1, -1) if output else (-1, 1))
            _check_port_shape(name, whole.shape, layout.n, reference, output)
        if layout.split:
            whole = (whole[:, layout.local] if output else whole[layout.local]).copy()
        result = whole
    (result.data if sp.issparse(result) else result).flags.writeable = False
    return result


def _distributed_port(name: str, value: Any, layout: RowLayout, reference: str, output: bool) -> Any:
    A = as_distributed(name, value)
    _check_communicator(name, A, layout)
    # Vecs arrive as columns, so an output matrix may be given transposed.
    tall = not output or (A.shape[0] == layout.n != A.shape[1])
    _check_port_shape(name, A.shape[::-1] if output and tall else A.shape, layout.n, reference, output)
    if not tall:
        return A.columns(layout) if layout.split else A.local
    local = A.moved_to(layout).local
    return sp.csr_array(local.T) if output else local


def _check_communicator(name: str, A: DistributedMatrix, layout: RowLayout) -> None:
    given, expected = len(A.layout.offsets) - 1, len(layout.offsets) - 1
    if given != expected:
        raise LssmorError(f"{name} is spread over {given} ranks, but the other matrices over {expected}")


def _check_port_shape(name: str, shape: tuple[int, ...], n: int, reference: str, output: bool) -> None:
    states, ports = shape[::-1] if output else shape
    along, across = ("columns", "rows") if output else ("rows", "columns")
    if states != n:
        hint = f": transpose {name}" if ports == n else ""
        raise LssmorError(f"{name} has {states} {along}, but {reference} is {n} x {n}{hint}")
    if ports == 0:
        raise LssmorError(f"{name} has no {across}: a system needs at least one input and one output")


def feedthrough(value: Any, outputs: int, inputs: int) -> np.ndarray:
    D = np.zeros((outputs, inputs)) if value is None else checks.array("D", value)
    if D.size == 1 and not D.any():
        D = np.zeros((outputs, inputs))
    if D.ndim < 2 and D.size == outputs * inputs and 1 in (outputs, inputs):
        D = D.reshape(outputs, inputs)
    if D.shape != (outputs, inputs):
        raise LssmorError(
            f"D has shape {D.shape}, but the system has {outputs} outputs and {inputs} inputs. "
            "D is the feedthrough; a damping matrix is called E"
        )
    return checks.matrix("D", D)
