"""The exact first-order form of a polynomial or rational system."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base import checks
from .._base.arrays import EPS, dense
from .._base.errors import LssmorError
from .._base.sparse import block_diagonal, blocks, identity, kron
from .._model.coefficients import Power
from .._model.system import System, SystemData, Term, check_ports, checked_terms, port_terms
from .rational import Rational, TimeForm, time_forms


def merged_terms(system: SystemData, terms: Sequence[Term], purpose: str) -> dict[TimeForm, Any]:
    """One matrix for each distinct coefficient, of scale 1; those that are zero are left out."""
    if system.layout.split:
        raise LssmorError(f"{purpose} needs the whole model on one rank: reduce it first")
    merged: dict[TimeForm, Any] = {}
    for form, term in zip(time_forms(terms, purpose), terms, strict=True):
        A, key = form.scale * getattr(term.matrix, "local", term.matrix), replace(form, scale=1.0)
        merged[key] = merged[key] + A if key in merged else A
    return {form: A for form, A in merged.items() if abs(A).max() > 0}


def linearise(
    terms: Mapping[TimeForm, Any], n: int, pade: int = 0, degree: int = 1
) -> tuple[Any, Any, slice]:
    """Sparse E and A for the states (x, x', ..., filters), and the rows that hold the equation of x."""
    forms = [(form.form(pade), A) for form, A in terms.items()]
    degree = max([degree, *(form.degree for form, _ in forms)])
    powers = [sp.csr_array((n, n)) for _ in range(degree + 1)]
    filters = []
    for form, A in forms:
        for k in np.flatnonzero(form.polynomial).tolist():
            powers[k] = powers[k] + form.polynomial[k] * sp.csr_array(A)
        if len(form.b):
            filters.append((form, *_rank_factors(A)))
    count, last = degree + len(filters), degree - 1
    diagonal = [identity(n)] * last + [powers[degree]]
    table: np.ndarray = np.full((count, count), None, dtype=object)
    for k in range(last):
        table[k, k + 1] = identity(n)
    for k in range(degree):
        table[last, k] = -powers[k]
    for k, (form, left, right) in enumerate(filters, start=degree):
        diagonal.append(identity(len(form.b) * right.shape[0]))
        table[k, k] = kron(form.a, identity(right.shape[0]))
        table[k, 0] = kron(form.b[:, None], sp.csr_array(right))
        table[last, k] = -kron(form.c[None], sp.csr_array(left))
    return block_diagonal(diagonal), blocks(table), slice(last * n, degree * n)


def dense_pencil(terms: Mapping[TimeForm, Any], n: int) -> tuple[np.ndarray, np.ndarray, slice]:
    """`linearise` for a small model. A polynomial's companion form is quicker to fill in directly."""
    forms = [(term.form(), dense(A)) for term, A in terms.items()]
    if any(len(form.b) for form, _ in forms):
        E, A, equation = linearise(terms, n)
        return dense(E), dense(A), equation
    degree = max([1, *(form.degree for form, _ in forms)])
    powers = np.zeros((degree + 1, n, n), dtype=np.result_type(float, *(A for _, A in forms)))
    for form, A in forms:
        powers[: form.degree + 1] += np.multiply.outer(form.polynomial, A)
    E, A = (np.eye(degree * n, k=offset, dtype=powers.dtype) for offset in (0, n))
    equation = slice((degree - 1) * n, degree * n)
    E[equation, equation], A[equation] = powers[-1], -np.hstack(list(powers[:-1]))
    return E, A, equation


def _rank_factors(A: Any) -> tuple[Any, Any]:
    """A = left @ right with few inner columns: a filter on the rest would add poles that K lacks."""
    if sp.issparse(A):
        used = np.flatnonzero(abs(A).sum(axis=0))
        return sp.csc_array(A)[:, used], identity(A.shape[0])[used]
    U, sizes, Vh = np.linalg.svd(A)
    rank = int(np.sum(sizes > len(A) * EPS * sizes[0]))
    return (A, np.eye(rank)) if rank == len(A) else (U[:, :rank] * sizes[:rank], Vh[:rank])


def to_first_order(system: System, pade: int | None) -> System:
    check_ports(system)
    degree = 0 if pade is None else checks.count("pade", pade)
    square, inputs, outputs = (merged_terms(system, terms, "a first-order form") for terms in system.groups)
    ports = [term.coefficient for term in system.input_terms + system.output_terms]
    if system.structure == "first-order" and ports == [Power(0)] * 2:
        return system
    if not degree and any(form.tau for form in [*square, *inputs, *outputs]):
        raise LssmorError(
            "a system with delays has no exact first-order form: ask for a Pade approximation by its "
            "degree, as in pade=6"
        )
    n, (p, m) = system.order, system.D.shape
    readers = [(form.form(degree), sp.csr_array(C)) for form, C in outputs.items()]
    # Each derivative that an output reads is a state. The highest of K's own is then an algebraic one.
    E, A, equation = linearise(square, n, degree, 1 + max([form.degree for form, _ in readers], default=0))
    unit = identity(E.shape[0])
    model = _Descriptor(E, A, sp.csr_array((E.shape[0], m)), sp.csr_array((p, E.shape[0])))
    for form, B in inputs.items():
        model.feed(form.form(degree), unit[:, equation] @ sp.csr_array(B))
    for rational, C in readers:
        model.read(rational, C, [unit[k : k + n] for k in range(0, equation.stop, n)])
    matrices = (
        [model.E, model.A] if any(map(sp.issparse, square.values())) else map(dense, (model.E, model.A))
    )
    terms = checked_terms(list(map(Term, "EA", (Power(1), -Power(0)), matrices)))
    return system.of("first-order", {}, *terms, *port_terms(model.B, model.C), system.D)


class _Descriptor:
    """E x' = A x + B u, y = C x, to which the filters of inputs and outputs are appended."""

    def __init__(self, E: Any, A: Any, B: Any, C: Any) -> None:
        self.E, self.A, self.B, self.C = E, A, B, C

    def feed(self, form: Rational, B: Any) -> None:
        """Add B form(s) to the inputs: the transpose of `read`."""
        dual = _Descriptor(self.E.T, self.A.T, self.C.T, self.B.T)
        dual.read(form, B.T, [identity(B.shape[0])])
        self.E, self.A, self.B, self.C = dual.E.T, dual.A.T, dual.C.T, dual.B.T

    def read(self, form: Rational, C: Any, derivatives: Sequence[Any]) -> None:
        """Add form(s) C x to the outputs. `derivatives` pick x, x', ... from the state."""
        ports, signals = identity(C.shape[0]), [C @ rows for rows in derivatives[: form.degree + 1]]
        while len(signals) <= form.degree:
            # 0 = w - z and z' = v make v the derivative of w, with states that are algebraic.
            E = kron(np.array([[0, 0], [1, 0]]), ports)
            states = self._append(E, kron(np.diag([-1, 1]), ports), kron([[1], [0]], signals[-1]))
            signals.append(kron([[0, 1]], ports) @ states)
        if len(form.b):
            drive = kron(form.b[:, None], signals[0])
            states = self._append(identity(drive.shape[0]), kron(form.a, ports), drive)
            self.C = self.C + kron(form.c[None], ports) @ states
        for weight, signal in zip(form.polynomial, signals, strict=True):
            self.C = self.C + weight * _padded(signal, self.C.shape)

    def _append(self, E: Any, A: Any, drive: Any) -> Any:
        """New states with E z' = A z + drive x. Returns the rows that pick them."""
        old, new = self.A.shape[0], A.shape[0]
        self.E = block_diagonal([self.E, E])
        self.A = blocks([[self.A, None], [_padded(drive, (new, old)), A]])
        self.B, self.C = (
            _padded(self.B, (old + new, self.B.shape[1])),
            _padded(self.C, (self.C.shape[0], old + new)),
        )
        return identity(new, old + new, old)


def _padded(X: Any, shape: tuple[int, int]) -> sp.csr_array:
    X = sp.coo_array(X)
    return sp.csr_array((X.data, (X.row, X.col)), shape=shape)
