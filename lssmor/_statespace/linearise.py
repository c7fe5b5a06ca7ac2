"""The first-order form of a system whose coefficients are polynomials, rational functions or delays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base import checks
from .._base.arrays import EPS, dense
from .._base.errors import LssmorError
from .._base.sparse import diagonal, identity, kron
from .._linalg.units import natural_units
from .._model.coefficients import Pole, Power, product
from .._model.meaning.labels import unit_columns
from .._model.parameters.expressions import Expression
from .._model.system import System, SystemData, Term, check_ports, checked_terms, port_terms
from .descriptor import Descriptor
from .rational import Rational, TimeForm, time_forms
from .rounded_masses import without_rounded_masses

#: A matrix for each coefficient.
Terms = Mapping[TimeForm, Any]
#: For a signal and each of its derivatives, the power of s and the first column that give it.
_Source = Sequence[tuple[int, int]]


class _PolynomialBlock(NamedTuple):
    """s^power times `matrix` times the variables from `column` on. A vector stands for a diagonal matrix."""

    power: int
    column: int
    matrix: Any


class _Factors(NamedTuple):
    """A coefficient as `weight` times `rational` times the factors that hold parameters."""

    weight: Any
    rational: Rational
    #: The rates of poles, and the lengths of delays, that depend on parameters.
    rates: list[Expression]
    delays: list[Expression]

    @classmethod
    def of(cls, form: TimeForm, pade: int) -> _Factors:
        parts = form.rational.parts
        delays: list[Any] = []
        poles = [f for f in parts if isinstance(f, Pole) and isinstance(f.gamma, Expression)]
        if poles:
            form = replace(form, rational=product([f for f in parts if f not in poles]))
        if isinstance(form.tau, Expression):
            form, delays = replace(form, tau=0.0), [form.tau]
        rates: list[Any] = [f.gamma for f in poles]
        return cls(form.scale, form.form(pade), rates, delays)


class FirstOrderForm:
    """A system's equations as P(s) [u; z] = [y; 0], where P is a sum of weights times polynomial matrices.

    A weight is 1 or an `Expression` of parameters. The unknowns z are x, x', ..., and then the states of a
    filter for each rational term. The equations have only 1 and s, and no derivative of u. The outputs may
    have any power of s, unless `output_power` limits it: then further derivatives of x become unknowns.
    The feedthrough is left out.
    """

    def __init__(
        self,
        groups: Sequence[Terms],
        n: int,
        ports: tuple[int, int] = (0, 0),
        pade: int = 0,
        output_power: int | None = None,
    ) -> None:
        """`groups` holds the terms of K, B and C, and `ports` is the shape of H."""
        (self.outputs, self.inputs), self.order, self._pade = ports, 0, pade
        self._blocks: dict[Any, list[tuple[int, _PolynomialBlock]]] = {1.0: []}
        square, inputs, outputs = ([(_Factors.of(f, pade), A) for f, A in terms.items()] for terms in groups)
        of_K, of_B, of_C = (
            max((f.rational.degree for f, _ in terms), default=0) for terms in (square, inputs, outputs)
        )
        count = max(1, of_K, 0 if output_power is None else of_C + 1 - output_power)
        row, x = self._derivatives(n, count, max(of_C, count))
        #: The equations that hold K(s) x = B u. The unknowns before its end are x and its derivatives.
        self.equation = slice(self.order - n, self.order)
        for factors, A in square:
            self._add_term(row, factors, A, x)
        u, first = [(0, 0)], self.order
        if of_B:
            copy_row, copy = self._derivatives(self.inputs, of_B, of_B)
            ones = np.ones(self.inputs)
            self.add(1.0, copy_row, [_PolynomialBlock(*copy[0], ones), _PolynomialBlock(0, 0, -ones)])
            u += copy[1:]
        #: The unknowns that only copy u and its derivatives, for terms of B that differentiate it.
        self.input_copies = slice(first, self.order)
        for factors, B in inputs:
            self._add_term(row, factors, -B, u)
        for factors, C in outputs:
            self._add_term(0, factors, C, x)

    @classmethod
    def of(cls, system: SystemData, pade: int | None, output_power: int | None = None) -> FirstOrderForm:
        """The form of a whole system, with each delay replaced by a Pade approximation of that degree."""
        degree = 0 if pade is None else checks.count("pade", pade)
        system = without_rounded_masses(system)
        groups = [merged_terms(system, terms, "a first-order form") for terms in system.groups]
        if not degree and any(form.tau != 0 for terms in groups for form in terms):
            raise LssmorError(
                "a system with delays has no exact first-order form: ask for a Pade approximation by its "
                "degree, as in pade=6"
            )
        return cls(groups, system.order, (system.n_outputs, system.n_inputs), degree, output_power)

    @property
    def weights(self) -> list[Any]:
        """The weights of the parts of P. The first is 1."""
        return list(self._blocks)

    def dense(self) -> np.ndarray:
        """P as an array (weights, powers of s, rows, columns)."""
        blocks = [block for own in self._blocks.values() for _, block in own]
        dtype = complex if any(block.matrix.dtype.kind == "c" for block in blocks) else float
        powers = 1 + max([1, *(block.power for block in blocks)])
        P = np.zeros((len(self._blocks), powers, *self._shape), dtype)
        for part, own in zip(P, self._blocks.values(), strict=True):
            for row, (power, column, X) in own:
                X = np.diag(X) if X.ndim == 1 else dense(X)
                part[power, row : row + X.shape[0], column : column + X.shape[1]] += X
        return P

    def sparse(self, power: int) -> sp.csr_array:
        """The matrix that multiplies s^power in P, for a system without parameters."""
        total = sp.csr_array(self._shape)
        for row, (own_power, column, X) in self._blocks[1.0]:
            if own_power == power:
                X = sp.coo_array(diagonal(X) if X.ndim == 1 else X)
                total = total + sp.csr_array((X.data, (X.row + row, X.col + column)), shape=self._shape)
        return total

    def descriptor(self) -> Descriptor:
        """The dense matrices of a system without parameters."""
        (P,) = self.dense()
        return Descriptor.of(P, self.outputs, self.inputs)

    def add(self, weight: Any, row: int, signal: Sequence[_PolynomialBlock]) -> None:
        """Add weight times a signal, which is a sum of blocks, to the rows of P from `row` on."""
        if not isinstance(weight, Expression):
            weight, signal = 1.0, signal if weight == 1 else _times(weight, signal)
        self._blocks.setdefault(weight, []).extend((row, block) for block in signal)

    def add_feedthrough(self, weight: Any, D: np.ndarray) -> None:
        self.add(weight, 0, [_PolynomialBlock(0, 0, D)])

    @property
    def _shape(self) -> tuple[int, int]:
        return self.outputs + self.order, self.inputs + self.order

    def _new_unknowns(self, size: int) -> tuple[int, int]:
        """Append unknowns and as many equations. Returns their first row and column."""
        start = self._shape
        self.order += size
        return start

    def _derivatives(self, size: int, count: int, highest: int) -> tuple[int, _Source]:
        """Append a signal and its derivatives as `count` blocks of unknowns, each the slope of the last.

        Returns the first of the `size` rows that are left to define it, and its derivatives up to `highest`.
        """
        (row, column), ones, last = self._new_unknowns(count * size), np.ones(size), count - 1
        for start in range(0, last * size, size):
            self.add(
                1.0,
                row + start,
                [
                    _PolynomialBlock(1, column + start, ones),
                    _PolynomialBlock(0, column + start + size, -ones),
                ],
            )
        return row + last * size, [
            (max(k - last, 0), column + min(k, last) * size) for k in range(highest + 1)
        ]

    def _add_term(self, row: int, factors: _Factors, A: Any, source: _Source) -> None:
        """Add f(s) A times the source to the rows from `row` on."""
        weight, rational, rates, delays = factors
        polynomial = [(source[k], x) for k, x in enumerate(rational.polynomial.tolist()) if x]
        if not rates and not delays:
            self.add(weight, row, [_PolynomialBlock(*place, x * A) for place, x in polynomial])
            polynomial = []
        if not polynomial and not len(rational.b):
            return
        left, right = _rank_factors(A)
        signal = [_PolynomialBlock(*place, x * right) for place, x in polynomial]
        if len(rational.b):
            signal.append(self._filter(rational, [_PolynomialBlock(*source[0], right)]))
        for rate in rates:
            signal = [self._filter(Rational([0], [-1], [1], [1]), signal, rate=rate)]
        for delay in delays:
            unit_delay = TimeForm(1.0, 1.0, Power(0)).form(self._pade)
            signal = [self._filter(unit_delay, signal, time=delay), *_times(unit_delay.polynomial[0], signal)]
        self.add(weight, row, [block._replace(matrix=left @ block.matrix) for block in signal])

    def _filter(
        self, form: Rational, signal: Sequence[_PolynomialBlock], time: Any = 1.0, rate: Any = 1.0
    ) -> _PolynomialBlock:
        """Append the states of time z' = rate a z + b signal. Returns c z."""
        unit = identity(signal[0].matrix.shape[0])
        size = len(form.b) * unit.shape[0]
        row, column = self._new_unknowns(size)
        self.add(time, row, [_PolynomialBlock(1, column, np.ones(size))])
        self.add(rate, row, [_PolynomialBlock(0, column, kron(-form.a, unit))])
        self.add(1.0, row, [block._replace(matrix=kron(-form.b[:, None], block.matrix)) for block in signal])
        return _PolynomialBlock(0, column, kron(form.c[None], unit))


def _times(factor: complex, signal: Sequence[_PolynomialBlock]) -> list[_PolynomialBlock]:
    return [block._replace(matrix=factor * block.matrix) for block in signal]


def _rank_factors(A: Any) -> tuple[Any, Any]:
    """A = left @ right with few inner columns. Each needs a filter, and a spare one adds a pole."""
    if sp.issparse(A):
        columns, rows = (np.flatnonzero(abs(A).sum(axis=axis)) for axis in (0, 1))
        if len(rows) < len(columns):
            return identity(A.shape[0])[rows].T, sp.csr_array(A)[rows]
        return sp.csc_array(A)[:, columns], identity(A.shape[1])[columns]
    # A square term's rank must not depend on the units of the unknowns.
    is_square = A.shape[0] == A.shape[1]
    units = natural_units(abs(A) + abs(A).T, abs(A.diagonal())) if is_square else np.ones((1, 1))
    U, sizes, Vh = np.linalg.svd(units * A * units.T, full_matrices=False)
    rank = int(np.sum(sizes > max(A.shape) * EPS * sizes[0]))
    if rank == A.shape[1]:
        return A, np.eye(rank)
    return (np.eye(rank), A) if rank == len(A) else (U[:, :rank] * sizes[:rank] / units, Vh[:rank] / units.T)


def merged_terms(system: SystemData, terms: Sequence[Term], purpose: str) -> dict[TimeForm, Any]:
    """One matrix for each distinct coefficient, times its scale if that is a number. Zeros are left out."""
    if system.layout.split:
        raise LssmorError(f"{purpose} needs the whole model on one rank: reduce it first")
    merged: dict[TimeForm, Any] = {}
    for form, term in zip(time_forms(terms, purpose), terms, strict=True):
        A = getattr(term.matrix, "local", term.matrix)
        if not isinstance(form.scale, Expression):
            A, form = form.scale * A, replace(form, scale=1.0)
        merged[form] = merged[form] + A if form in merged else A
    return {form: A for form, A in merged.items() if (A.count_nonzero() if sp.issparse(A) else A.any())}


def dense_pencil(terms: Terms, n: int) -> tuple[np.ndarray, np.ndarray, slice]:
    """E and A of the first-order form of K alone, and the rows that hold the equation of x."""
    form = FirstOrderForm((terms, {}, {}), n)
    E, A, _, _ = form.descriptor()
    return E, A, form.equation


def to_first_order(system: System, pade: int | None) -> System:
    """The first-order form as a system, which is sparse if K is."""
    form = FirstOrderForm.of(check_ports(system), pade, output_power=0)
    ports = [term.coefficient for term in system.input_terms + system.output_terms]
    if system.structure == "first-order" and ports == [Power(0)] * 2:
        return system
    (p, m), constant = system.D.shape, form.sparse(0)
    matrices = [form.sparse(1)[p:, m:], -constant[p:, m:]]
    if not any(sp.issparse(getattr(term.matrix, "local", term.matrix)) for term in system.square_terms):
        matrices = [dense(X) for X in matrices]
    terms = checked_terms(list(map(Term, "EA", (Power(1), -Power(0)), matrices)))
    result = system.of("first-order", {}, *terms, *port_terms(-constant[p:, :m], constant[:p, m:]), system.D)
    rows = np.arange(result.order)
    V, W = (
        sp.csr_array(unit_columns(own, result.order).T) for own in (rows[: system.order], rows[form.equation])
    )
    meaning = replace(system.meaning, labels=None, inertia=None, eliminated=None, modal_damping=None)
    meaning = replace(meaning, recovery=system.recovery.changed(V, W))
    validity = replace(system.validity, initial_states=None)
    return result.replace(meaning=meaning, validity=validity, files=system.files)
