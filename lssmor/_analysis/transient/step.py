"""One step of a Radau method through the linear part of a model."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base.arrays import contract, multiply, squared
from ..._model.meaning.labels import unit_columns
from ..._solvers.operator import Operator
from .job import Transient
from .radau import Filter, Radau
from .stages import BackendStages, DenseStages, at_each_stage

# A step is linear, so for a small model it is one matrix. Making that costs about as much as a few steps.
_LARGEST_TABLE, _USES_BEFORE_TABLE, _KEPT_TABLES = 250_000, 2, 64
_COLUMNS_AT_ONCE = 32
# A product with a matrix of so few entries costs less than gathering the stages into one block.
_LARGEST_BROADCAST = 1000
PADE_DEGREE = 4


class Packing:
    """Named arrays that are stacked along the rows of one. All end in an axis of runs."""

    def __init__(self, **shapes: tuple[int, ...]) -> None:
        self._shapes, self.size = shapes, 0
        self.rows: dict[str, slice] = {}
        for name, shape in shapes.items():
            self.rows[name] = slice(self.size, self.size + math.prod(shape))
            self.size = self.rows[name].stop

    def view(self, packed: np.ndarray, name: str) -> np.ndarray:
        return packed[self.rows[name]].reshape(*self._shapes[name], packed.shape[1])


@dataclass(frozen=True, eq=False)
class _Weights:
    """The small matrices of a step, which depend on its length and on the terms' scales."""

    #: (matrices, stages, stages): the weights of the operator's matrices on the increments of x.
    unknown: np.ndarray
    #: (matrices, stages, :): the same on the old memory of K's terms, and then on the delayed terms' past.
    known: np.ndarray
    #: From the increments and the old memory to the new memory, and to what the delayed terms will read.
    memory: np.ndarray
    past: np.ndarray
    #: (terms, stages, 1, 1): the scales of the terms of B and of C.
    of_B: np.ndarray
    of_C: np.ndarray


class LinearStep:
    """A linear map from the packed array `given` to the packed array `found`.

    Both start with the state: the memory of K's terms, and that of each term of B and C that needs one.
    `given` goes on with the inputs, the past of the delayed terms, and the local forces, all at the stages.
    `found` goes on with the signals at the stages, and with what the delayed terms will read. The signals
    are x, the output of each term of C, and x and its derivative at the forces' unknowns.

    A delay below `shortest_delay` is replaced by its Pade approximation.
    """

    def __init__(
        self,
        job: Transient,
        operator: Operator,
        stages: DenseStages | BackendStages,
        method: Radau,
        shortest_delay: float,
    ) -> None:
        self.method, self._job, self._operator, self._stages = method, job, operator, stages
        square, inputs, outputs = job.equations.forms
        self._delayed = [i for i, term in enumerate(square) if term.tau and term.tau >= shortest_delay]
        self.delays = [square[i].tau for i in self._delayed]
        self.memory = Filter(
            [term.form(PADE_DEGREE if term.tau < shortest_delay else 0) for term in square], method
        )
        self._sources = [job.input_delays.index(term.tau) for term in inputs]
        fixed = self._shares(np.ones((method.stages, len(job.equations.changing))))
        self._fixed_weights = lru_cache(_KEPT_TABLES)(partial(self._weights, fixed))
        (n, s), (p, m) = (len(operator.layout.rows), method.stages), operator.system.D.shape
        self._ports: dict[str, Filter] = {}
        state = {"x": (self.memory.blocks, n)}
        for side, terms, size in (("B", inputs, m), ("C", outputs, p)):
            for k, term in enumerate(terms):
                form = term.form().times_s() if job.impulse and side == "B" else term.form()
                if form.degree or len(form.b):
                    self._ports[f"{side}{k}"] = Filter([form], method)
                    state[f"{side}{k}"] = self._ports[f"{side}{k}"].blocks, size
        rows = job.forces.rows if job.forces else np.zeros(0, dtype=int)
        self._joints: Any = (
            sp.csr_array(unit_columns(rows, operator.layout.n))[operator.layout.local] if len(rows) else None
        )
        self.signals = Packing(x=(n,), y=(len(outputs), p), joints=(len(rows),), speeds=(len(rows),))
        delayed = s, len(self.delays), n
        self.given = Packing(
            **state, inputs=(s, len(job.input_delays), m), past=delayed, forces=(s, len(rows))
        )
        self.found = Packing(**state, signals=(s, self.signals.size), past=delayed)
        self.state_size = self.given.rows["inputs"].start
        self.dtype = float if job.is_real else complex
        small = self.given.size * self.found.size <= _LARGEST_TABLE
        self._is_tabulated = small and not job.equations.changing and not operator.layout.split
        self._tables: dict[float, np.ndarray] = {}
        self._uses: Counter[float] = Counter()
        self._compliances: dict[float, np.ndarray] = {}

    def __call__(self, h: float, changing: np.ndarray, given: np.ndarray) -> np.ndarray:
        """Take a step of length h. `changing` holds the scales that change in time, as (stages, terms)."""
        if h in self._tables:
            return self._tables[h] @ given
        if self._is_tabulated:
            self._uses[h] += 1
            if self._uses[h] >= _USES_BEFORE_TABLE:
                if len(self._tables) >= _KEPT_TABLES:
                    self._tables.clear()
                self._tables[h] = self._take(h, changing, np.eye(self.given.size, dtype=self.dtype))
                return self._tables[h] @ given
        return self._take(h, changing, given)

    def table(self, h: float) -> np.ndarray | None:
        """The step as a matrix, if that has been made."""
        return self._tables.get(h)

    def compliance(self, h: float, changing: np.ndarray) -> np.ndarray:
        """The matrix from the forces at the stages to the `joints` and `speeds` there."""
        if h in self._compliances and not changing.size:
            return self._compliances[h]
        rows, parts = self.given.rows["forces"], []
        for first in range(rows.start, rows.stop, _COLUMNS_AT_ONCE):
            units = np.eye(self.given.size, min(_COLUMNS_AT_ONCE, rows.stop - first), -first, self.dtype)
            parts.append(self.at_joints(self._take(h, changing, units)))
        if len(self._compliances) >= _KEPT_TABLES:
            self._compliances.clear()
        self._compliances[h] = np.hstack(parts)
        return self._compliances[h]

    def at_joints(self, found: np.ndarray) -> np.ndarray:
        """The `joints` and `speeds` of one stage after another, as (:, runs)."""
        signals = self.found.view(found, "signals")
        return signals[:, self.signals.rows["joints"].start :].reshape(-1, found.shape[1])

    def _shares(self, changing: np.ndarray) -> tuple[np.ndarray, ...]:
        """The weights of the operator's matrices in present and in delayed terms, and the ports' scales."""
        scales, s = self._job.equations.scales(changing).T, self.method.stages
        square, inputs, _ = map(len, self._job.equations.forms)
        present = self._operator.mixing.T[:, :, None] * scales[:square]
        past = np.einsum("ids,sk->iskd", present[:, self._delayed], np.eye(s))
        present[:, self._delayed] = 0
        ports = scales[square:, :, None, None]
        return present, past.reshape(len(past), s, s * len(self.delays)), ports[:inputs], ports[inputs:]

    def _weights(self, shares: tuple[np.ndarray, ...], h: float) -> _Weights:
        present, past, of_B, of_C = shares
        s, (blocks, forms) = self.method.stages, self.memory.tables(h)
        weights = np.einsum("its,tsk->isk", present, forms)
        known = np.concatenate([weights[:, :, s:], past], axis=2)
        read_later = forms[self._delayed].swapaxes(0, 1).reshape(-1, forms.shape[2])
        return _Weights(weights[:, :, :s], known, blocks, read_later, of_B, of_C)

    def _take(self, h: float, changing: np.ndarray, given: np.ndarray) -> np.ndarray:
        weights = self._weights(self._shares(changing), h) if changing.size else self._fixed_weights(h)
        found = np.empty((self.found.size, given.shape[1]), dtype=self.dtype)
        old = known = self.given.view(given, "x")
        if self._delayed:
            past = given[self.given.rows["past"]].reshape(len(weights.past), *old.shape[1:])
            known = np.concatenate([old, past])
        rhs = self._loads(h, weights.of_B, given, found) - self._stages.product(weights.known, known)
        values = np.concatenate([self._stages.solve(self.method, h, weights.unknown, rhs), old])
        self.found.view(found, "x")[:] = contract(weights.memory, values)
        if self._delayed:
            found[self.found.rows["past"]] = contract(weights.past, values).reshape(-1, given.shape[1])
        self.found.view(found, "signals")[:] = self._read(
            h, weights.of_C, values[: self.method.stages + 1], given, found
        )
        return found

    def _loads(self, h: float, scales: np.ndarray, given: np.ndarray, found: np.ndarray) -> np.ndarray:
        inputs, total = self.given.view(given, "inputs"), 0
        for k, (B, source) in enumerate(zip(self._operator.sources[0], self._sources, strict=True)):
            u = inputs[:, source]
            if f"B{k}" in self._ports:
                u = self._filtered(f"B{k}", h, u - self.given.view(given, f"B{k}")[0], given, found)
            total = total + _times(B, scales[k] * u)
        if self._joints is not None:
            total = total + _times(self._joints, self.given.view(given, "forces"))
        return np.asarray(total)

    def _read(
        self, h: float, scales: np.ndarray, x: np.ndarray, given: np.ndarray, found: np.ndarray
    ) -> np.ndarray:
        """The signals. `x` holds the increments at the stages, and after them the old value."""
        signals = [x[:-1] + x[-1]]
        for k, C in enumerate(self._operator.sources[1]):
            y = self._through(C, x)
            y = self._filtered(f"C{k}", h, y[:-1], given, found) if f"C{k}" in self._ports else y[:-1] + y[-1]
            signals.append(scales[k] * y)
        if self._joints is not None:
            local = self._through(self._joints, x)
            signals += [local[:-1] + local[-1], contract(self.method.differentiation / h, local[:-1])]
        return np.concatenate(signals, axis=1)

    def _through(self, columns: Any, x: np.ndarray) -> np.ndarray:
        return self._operator.layout.sum(_times(columns.T, x))

    def _filtered(
        self, name: str, h: float, increments: np.ndarray, given: np.ndarray, found: np.ndarray
    ) -> np.ndarray:
        blocks, (form,) = self._ports[name].tables(h)
        values = np.concatenate([increments, self.given.view(given, name)])
        self.found.view(found, name)[:] = contract(blocks, values)
        return contract(form, values)

    def initial(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The array `given` with the first state in it, and two values from before the start.

        Those are the delayed terms and the unscaled terms of C, for an x that stood still until then.
        """
        job, settled = self._job, self._job.settled_under is not None
        given = np.zeros((self.given.size, job.weights.shape[1]), dtype=self.dtype)
        x, (blocks, forms) = self.given.view(given, "x"), self.memory.at_rest(settled)
        if job.start is not None:
            is_local = settled or job.equations.system.layout.split
            start = job.start if is_local else job.start[:, self._operator.layout.local]
            x[:] = np.multiply.outer(blocks, start[0])
            x[: len(start)] = start
        outputs = []
        for k, C in enumerate(self._operator.sources[1]):
            y, gain = self._through(C, x[: self.memory.derivatives]), 1.0
            if port := self._ports.get(f"C{k}"):
                (blocks, (gain,)), own = port.at_rest(settled), self.given.view(given, f"C{k}")
                own[:] = np.multiply.outer(blocks, y[0])
                own[: min(port.derivatives, len(y))] = y[: port.derivatives]
            outputs.append(gain * y[0])
        for name, port in self._ports.items():
            if job.settled_under is not None and name.startswith("B"):
                self.given.view(given, name)[..., 0] = np.outer(port.at_rest(True)[0], job.settled_under)
        return given, np.multiply.outer(forms[self._delayed], x[0]), np.array(outputs)

    def first_outputs(self, given: np.ndarray) -> np.ndarray | None:
        """The unscaled terms of C in the first state, or None if that state does not tell them."""
        x, outputs = self.given.view(given, "x")[: self.memory.derivatives], []
        for k, (term, C) in enumerate(
            zip(self._job.equations.forms[2], self._operator.sources[1], strict=True)
        ):
            form = term.form()
            if form.degree >= len(x):
                return None
            outputs.append(contract(form.polynomial[None], self._through(C, x[: form.degree + 1]))[0])
            if len(form.b):
                outputs[-1] += contract(form.c[None], self.given.view(given, f"C{k}")[-len(form.b) :])[0]
        return np.array(outputs)

    @cached_property
    def _derivative_sizes(self) -> dict[int, np.ndarray]:
        """The row sums of the matrices that act on a derivative in time."""
        square, sums = self._job.equations.forms[0], self._operator.properties.row_sums
        return {i: sums[:, i] for i, term in enumerate(square) if term.form().degree > 0 and not term.tau}

    def continuous_squares(self, X: np.ndarray) -> np.ndarray:
        """The squared norm of that part of each column which cannot jump.

        That is the part that the derivatives' matrices see. The rest, such as the voltage of a coil
        under a given current, follows each corner of the inputs.
        """
        operator, seen = self._operator, np.zeros(X.shape[1])
        for i, sizes in self._derivative_sizes.items():
            products = operator.apply_sum(operator.mixing[i], X)
            seen += operator.layout.sum(squared(products / np.where(sizes, sizes, 1)[:, None]).sum(axis=0))
        return np.minimum(seen, operator.layout.sum(squared(X).sum(axis=0)))

    def has_algebraic_rows(self) -> bool:
        dynamic = np.any([self._operator.unused, *self._derivative_sizes.values()], axis=0)
        return not self._operator.layout.all(dynamic.all())


def _times(A: Any, X: np.ndarray) -> np.ndarray:
    """A @ X at each stage."""
    if isinstance(A, np.ndarray) and A.size <= _LARGEST_BROADCAST:
        return A @ X
    return at_each_stage(partial(multiply, A), X)
