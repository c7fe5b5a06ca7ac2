"""The first-order equations of a system with parameters, as a weighted sum of constant matrices."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la

from .._base.arrays import EPS, dense
from .._model.coefficients import Delay, Named, Pole, product, ranges_in
from .._model.parameters.expressions import Expression, evaluated
from .._model.system import SystemData, Term
from .rational import Rational, time_forms

Values = Mapping[str, float]


@dataclass(frozen=True)
class AffinePencil:
    """P(s) = sum of weight times (constant + s derivative), where a weight is 1 or an `Expression`.

    The first `inputs` columns belong to u and the others to the unknowns x. The first `outputs` rows of
    P(s) [u; x] are y, and the others are 0.
    """

    weights: list[Any]
    #: Of shape (weights, 2, rows, columns): for each weight, the constant and the derivative part.
    matrices: np.ndarray
    inputs: int
    outputs: int

    def at(self, values: Values) -> np.ndarray:
        """The constant and the derivative part at those values of the parameters."""
        return np.tensordot(np.array(evaluated(self.weights, values), dtype=float), self.matrices, 1)


class _Part(NamedTuple):
    """A part of a signal: `matrix` times the variables from `column` on, or times their derivatives."""

    derivative: int
    column: int
    matrix: np.ndarray


class _Factors(NamedTuple):
    """A coefficient as scale times a rational function times the factors that hold parameters."""

    scale: Any
    rational: Rational
    with_parameters: Sequence[Named]


def affine_pencil(system: SystemData, pade: int) -> AffinePencil:
    """For a real system whose coefficients have a time-domain form. The unknowns are x, x', ..., filters."""
    square, inputs, outputs = (
        [(_factors(term, pade), dense(term.matrix)) for term in g] for g in system.groups
    )
    n, (p, m) = system.order, system.D.shape
    degree = max(1, *(factors.rational.degree for factors, _ in square + outputs))
    builder = _Builder(m, p, degree * n, pade)
    # The derivatives of x are states, up to the highest.
    x = [(0, m + k * n) for k in range(degree)] + [(1, m + (degree - 1) * n)]
    for k in range(degree - 1):
        builder.add(1.0, p + k * n, [_Part(1, m + k * n, np.eye(n)), _Part(0, m + (k + 1) * n, -np.eye(n))])
    equation = p + (degree - 1) * n
    for factors, A in square:
        builder.add_term(equation, factors, A, x)
    for factors, B in inputs:
        # Any derivative of u is refused later, so the higher ones need not be told from the first.
        builder.add_term(equation, factors, -B, [(0, 0)] + [(1, 0)] * factors.rational.degree)
    for factors, C in outputs:
        builder.add_term(0, factors, C, x)
    for f, D in [(term.coefficient, term.matrix) for term in system.feedthrough_terms] + [(None, system.D)]:
        builder.add(getattr(f, "scale", 1.0), 0, [_Part(0, 0, D)])
    return builder.pencil()


def _factors(term: Term, pade: int) -> _Factors:
    f: Any = term.coefficient
    with_parameters = [part for part in f.parts if isinstance(part, Pole | Delay) and ranges_in(part)]
    fixed = product([part for part in f.parts if part not in with_parameters])
    (form,) = time_forms([replace(term, coefficient=fixed)], "cannot export")
    return _Factors(f.scale, form.form(pade), with_parameters)


class _Builder:
    """Collects the blocks of a pencil. A signal is a list of `_Part`, which are added up."""

    def __init__(self, inputs: int, outputs: int, unknowns: int, pade: int) -> None:
        self._inputs, self._outputs, self._unknowns, self._pade = inputs, outputs, unknowns, pade
        self._blocks: dict[Any, list[tuple[int, _Part]]] = {}

    def add(self, weight: Any, row: int, signal: Sequence[_Part]) -> None:
        """Add weight times the signal to the rows from `row` on."""
        if not isinstance(weight, Expression):
            weight, signal = 1.0, _times(weight, signal)
        self._blocks.setdefault(weight, []).extend((row, part) for part in signal)

    def add_term(self, row: int, factors: _Factors, A: np.ndarray, source: Sequence[tuple[int, int]]) -> None:
        """Add f(s) A v. For v and each of its derivatives, `source` has the start of a `_Part`."""
        if not A.any():
            return
        rational = factors.rational
        left, right = _rank_factors(A) if len(rational.b) or factors.with_parameters else (np.eye(len(A)), A)
        signal = [_Part(*source[k], weight * right) for k, weight in enumerate(rational.polynomial)]
        if len(rational.b):
            signal.append(self._filter(rational, [_Part(*source[0], right)]))
        for f in factors.with_parameters:
            if isinstance(f, Pole):
                signal = [self._filter(Rational([0], [-1], [1], [1]), signal, rate=f.gamma)]
            elif isinstance(f, Delay):
                (unit_delay,) = time_forms([Term("delay", Delay(1.0), None)], "cannot export")
                form = unit_delay.form(self._pade)
                signal = [self._filter(form, signal, time=f.tau), *_times(form.polynomial[0], signal)]
        self.add(factors.scale, row, [part._replace(matrix=left @ part.matrix) for part in signal])

    def _filter(self, form: Rational, signal: Sequence[_Part], time: Any = 1.0, rate: Any = 1.0) -> _Part:
        """New states with time z' = rate a z + b signal. Returns c z."""
        unit = np.eye(len(signal[0].matrix))
        row, column = self._outputs + self._unknowns, self._inputs + self._unknowns
        size = len(form.b) * len(unit)
        self._unknowns += size
        self.add(time, row, [_Part(1, column, np.eye(size))])
        self.add(rate, row, [_Part(0, column, -np.kron(form.a, unit))])
        self.add(-1.0, row, [part._replace(matrix=np.kron(form.b[:, None], part.matrix)) for part in signal])
        return _Part(0, column, np.kron(form.c[None], unit))

    def pencil(self) -> AffinePencil:
        shape = self._outputs + self._unknowns, self._inputs + self._unknowns
        matrices = np.zeros((len(self._blocks), 2, *shape))
        for target, blocks in zip(matrices, self._blocks.values(), strict=True):
            for row, (derivative, column, X) in blocks:
                target[derivative, row : row + X.shape[0], column : column + X.shape[1]] += X
        return AffinePencil(list(self._blocks), matrices, self._inputs, self._outputs)


def _times(factor: float, signal: Sequence[_Part]) -> list[_Part]:
    return [part._replace(matrix=factor * part.matrix) for part in signal]


def _rank_factors(A: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A = left @ right with few inner columns, since each of those needs the states of a filter."""
    U, sizes, Vh = la.svd(A, full_matrices=False)
    rank = int(np.sum(sizes > max(A.shape) * EPS * sizes[0]))
    if rank == A.shape[1]:
        return A, np.eye(rank)
    return (np.eye(rank), A) if rank == len(A) else (U[:, :rank] * sizes[:rank], Vh[:rank])
