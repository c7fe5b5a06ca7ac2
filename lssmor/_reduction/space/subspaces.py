"""The sampled reachable and observable subspaces, and the model projected onto them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..._base.arrays import EPS, TINY, multiply, probes, real_span, row_noise
from ..._linalg.basis import Basis
from ..._solvers.operator import Operator
from ..._solvers.small import SmallModel
from ..problem.plan import Plan
from .port_basis import PortBasis, with_rows
from .sketch import Sketch
from .surrogate import Surrogate

# A singular value of W^T K V below this share of |K V| means that W misses a direction altogether.
_BREAKDOWN = 1e-12
# The number of saved vectors projected at a time. Their products take much more memory than they do.
_WIDEST_BLOCK = 32
# The number of random combinations that stand in for many ports. Six give a Frobenius norm to about a third.
_PROBES = 6
# A direction that lies this close to a span adds nothing to it.
_DEPENDENT = 1e-8
# The relative rounding error of a product. A matrix that leaves no more of a vector annihilates it.
_PRODUCT_ROUNDING = 500 * EPS


class Subspaces:
    """The bases V and W, and the `surrogate`, whose matrices gain rows and columns as they grow."""

    surrogate: Surrogate

    def __init__(self, operator: Operator, plan: Plan) -> None:
        self.operator, self.plan = operator, plan
        # The capacity is generous, since untouched pages cost no memory and growing takes a copy.
        ports = min(operator.system.D.shape)
        capacity = min(max(96, min(48 * ports, 288), 12 * ports), operator.size)
        units = (plan.scales.columns, plan.scales.rows) if plan.scales else (None, None)
        dtype = float if plan.real else complex
        bases = [
            Basis(operator.layout, dtype, capacity, units[side]) for side in range(1 if plan.shared else 2)
        ]
        #: One for each side. If they are shared, it is the same object twice.
        self.bases = (bases[0], bases[-1])
        self._distinct, self._sketch = bases, Sketch(operator, plan)
        self._port_sizes = _port_sizes(operator, 0, units[1]), _port_sizes(operator, 1, units[0])
        self._term_sizes = _term_sizes(operator, plan)
        #: Which of the leading basis vectors each matrix annihilates exactly, from the right and the left.
        self.null = np.zeros((2, len(operator.matrices), 0), dtype=bool)
        self._restart_projection()

    @property
    def size(self) -> int:
        return self.bases[0].size

    def noise(self, count: int, side: int = 0, seed: int = 7) -> np.ndarray:
        """Random columns in the units of a side's solutions."""
        units = np.where(self.operator.unused, 0, self.bases[side].units)
        return row_noise(self.operator.layout.rows, count, seed) * units[:, None]

    def add(self, columns: Mapping[int, np.ndarray]) -> None:
        """Add the columns of each side to its basis, and bring `surrogate` up to date."""
        self._append(columns)
        if (
            self.size > self.surrogate.model.order
            and not self.border().is_full_model
            and not self.plan.shared
        ):
            self._mend_breakdown()

    def _append(self, columns: Mapping[int, np.ndarray]) -> None:
        before = self.size
        if self.plan.shared and len(columns) == 2:
            columns = {0: np.hstack([columns[0], columns[1]])}
        for side, X in columns.items():
            self.bases[side].add(self.bases[side].as_rows(X), self.operator.size)
        side = 1 if self.bases[1].size < self.bases[0].size else 0
        short, long = self.bases[side], self.bases[1 - side]
        # A square projection needs bases of one size.
        if short.size < long.size:
            short.add(np.conjugate(long.vectors[before:]) * (short.units / long.units), limit=long.size)
        while short.size < long.size:
            noise = self.noise(long.size - short.size, side, 100 + short.size)
            short.add(short.as_rows(noise), limit=long.size)

    def strong_part(self, X: np.ndarray, side: int, share: float) -> np.ndarray:
        """The directions that X would add to a basis, less those below `share` of the strongest."""
        basis = self.bases[side]
        rows = basis.as_rows(X)
        basis.take_out(rows)
        squares, directions = self.operator.team.agree(np.linalg.eigh(basis.inner(rows, rows)))
        if not squares[-1] > 0:
            return X
        return (directions[:, squares >= share**2 * squares[-1]].conj().T @ basis.as_rows(X)).T

    def coordinates(self, X: np.ndarray, side: int) -> np.ndarray:
        """The coordinates of the columns' projections onto a side's basis."""
        return self.bases[side].inner(np.array(X.T), self.bases[side].vectors).T

    def pin(self, V: np.ndarray, W: np.ndarray, slow: bool = False) -> None:
        """Rotate the bases, so that the directions with the coordinates V and W join the pinned ones.

        `slow` directions go to the very front, in their order.
        """
        last, count = self.surrogate, None
        for basis, Z in zip(self._distinct, (V, W), strict=False):
            new, old = _spanning(Z, self.plan.real), np.eye(self.size, last.pinned)
            first, second = (new, old) if slow else (old, new)
            first = np.linalg.qr(first)[0]
            beside, sizes = _orthogonal_part(first, second)
            count = count or self.operator.team.agree((first.shape[1], int(np.sum(sizes > _DEPENDENT))))
            Q = np.linalg.qr(np.hstack([first, beside[:, : count[1]]]), mode="complete")[0]
            basis.replace_by(self.operator.team.agree(Q).T @ basis.vectors)
        assert count is not None
        self._restart_projection(min(sum(count), self.size), count[0] if slow else last.slow)
        self.border()

    def annihilate(self, count: int, noise: float) -> None:
        """Make the first `count` vectors exact null vectors of each matrix that is below `noise` on them."""
        operator, found = self.operator, []
        for side, basis in enumerate(self.bases):
            X = np.hstack([basis.vectors[:count].T, self.noise(1, side) / np.sqrt(operator.size / 3)])
            images = [operator.apply(i, X, bool(side)) for i in range(len(operator.matrices))]
            sizes = np.linalg.norm(self._sketch.of(images, side), axis=1)
            found.append(sizes[:, :-1] <= max(noise, _PRODUCT_ROUNDING) * sizes[:, -1:])
        self.null = operator.team.agree(np.array(found))
        matrices = self.surrogate.model.matrices.copy()
        self._clear_null_vectors(matrices)
        self.surrogate = replace(self.surrogate, model=replace(self.surrogate.model, matrices=matrices))

    def adopt(self, bases: Sequence[np.ndarray], pinned: int, slow: int, null: np.ndarray) -> None:
        """Start from the orthonormal vectors of an earlier run. `border` brings `surrogate` up to them."""
        for basis, rows in zip(self._distinct, bases, strict=True):
            basis.adopt(rows)
        self.null = null
        self._restart_projection(pinned, slow)

    def restart_with(self, x: np.ndarray) -> None:
        """Shrink to one vector for H = D. A model has at least one state, and a solution x will do."""
        for basis in self._distinct:
            basis.replace_by(basis.vectors[:0])
        self.null = self.null[:, :, :0]
        self._restart_projection()
        for column in np.hstack([x.real, x.imag, self.noise(1, seed=6)]).T:
            if not self.size:
                self._append({0: column[:, None]})
        self.border()

    def complete(self) -> None:
        """Take the whole space: the surrogate becomes the full model."""
        last, layout, unused = self.surrogate, self.operator.layout, self.operator.unused
        used = np.flatnonzero(~(np.concatenate(layout.comm.allgather(unused)) if layout.split else unused))
        for basis in self._distinct:
            whole, pinned = (
                (used[:, None] == np.array(layout.rows)) * basis.units,
                basis.vectors[: last.pinned],
            )
            if last.pinned:
                Q = np.linalg.qr(basis.inner(pinned, whole).T, mode="complete")[0]
                whole = np.vstack([pinned, self.operator.team.agree(Q)[:, last.pinned :].T @ whole])
            basis.replace_by(whole)
        self._restart_projection(last.pinned, last.slow)
        self.border()

    def _restart_projection(self, pinned: int = 0, slow: int = 0) -> None:
        """Make `surrogate` the projection onto no vector at all."""
        operator, plan, count = self.operator, self.plan, len(self.operator.matrices)
        sketches = {
            side: (np.zeros((count, self._sketch.rows, 0)), self._sketch.of(operator.sources[side], side))
            for side in plan.sides
        }
        B, C = (np.zeros((len(terms), 0, terms[0].shape[1])) for terms in operator.sources)
        needs, D = plan.needs, operator.system.D
        model = SmallModel(
            operator.tables,
            np.zeros((count, 0, 0)),
            (B, C),
            D,
            needs.centre,
            needs.accuracy,
            slack=needs.slack,
        )
        real = operator.system.has_real_matrices
        self._port_basis = None if plan.wide is None else PortBasis(model, plan.wide, real)
        inputs, outputs = (
            1 / (sizes + TINY**0.5) if needs.per_channel else np.ones(len(sizes))
            for sizes in self._port_sizes
        )
        self.surrogate = Surrogate(
            self._port_basis.empty_model if self._port_basis else model,
            (self.bases[0].vectors[:0], self.bases[1].vectors[:0]),
            sketches,
            False,
            self._term_sizes,
            self._port_sizes,
            (inputs, outputs),
            pinned,
            slow,
            (probes(len(inputs), _PROBES), probes(len(outputs), _PROBES)) if plan.probed else None,
        )

    def _mend_breakdown(self) -> None:
        """Where W misses a direction K V v, so that W^T K V is singular for every s, add it to W."""
        operator, surrogate = self.operator, self.surrogate
        row = operator.tables.square.at(1j * self.plan.needs.centre)
        if not np.isfinite(row).all():
            return
        K, sketch = surrogate.model.pencil.at(row[None])[0], np.tensordot(row, surrogate.sketches[0][0], 1)
        if operator.team.agree(np.linalg.svd(K, compute_uv=False)[-1] > _BREAKDOWN * np.linalg.norm(sketch)):
            return
        U, sizes, Vh = np.linalg.svd(K)
        lost = operator.team.agree(sizes <= _BREAKDOWN * np.linalg.norm(sketch @ Vh.conj().T, axis=0))
        if lost.any():
            null = operator.team.agree((Vh[lost].conj().T, U[:, lost].conj()))
            images = {1 - k: operator.apply_sum(row, surrogate.lift(null[k], k), bool(k)) for k in (0, 1)}
            self._append(
                {side: X.conj() * self.bases[side].units[:, None] ** 2 for side, X in images.items()}
            )
            self.border()

    def border_in_blocks(self, size: int) -> Surrogate:
        """Bring `surrogate` up to `size` vectors, a block at a time to save memory."""
        while (done := self.surrogate.model.order) < size:
            self.border(min(size, done + _WIDEST_BLOCK))
        return self.surrogate

    def border(self, size: int | None = None) -> Surrogate:
        """Add rows and columns to the projected matrices for the new basis vectors, up to `size` in all."""
        operator, last, total = self.operator, self.surrogate, self.operator.layout.sum
        old, size, shared = last.model.order, size or self.size, self.plan.shared
        if old == size:
            return last
        V, W = (basis.vectors[:size] for basis in self.bases)
        fresh = [np.ascontiguousarray(V[old:].T)] * 2
        if not shared:
            fresh[1] = np.ascontiguousarray(W[old:].T)
        terms, symmetric = range(len(operator.matrices)), shared and operator.symmetric
        products = [[operator.apply(i, fresh[0]) for i in terms]] * 2
        if not symmetric:
            products[1] = [operator.apply(i, fresh[1], transpose=True) for i in terms]
        right = total(_project(W, products[0]))
        below = right[:, :old] if symmetric else total(_project(V[:old], products[1]))
        matrices = np.empty((len(terms), size, size), dtype=right.dtype)
        matrices[:, :old, :old] = last.model.matrices
        matrices[:, :, old:] = right
        matrices[:, old:, :old] = below.transpose(0, 2, 1)
        for i in terms:
            if shared and operator.each_symmetric[i]:
                matrices[i] = (matrices[i] + matrices[i].T) / 2
        self._clear_null_vectors(matrices)
        B, C = (
            total(np.stack([multiply(X.T, fresh[1 - side]).T for X in operator.sources[side]]))
            for side in (0, 1)
        )
        model = (self._port_basis.with_rows if self._port_basis else with_rows)(last.model, B, C)
        sketches = {
            side: (np.concatenate([terms_so_far, self._sketch.of(products[side], side)], axis=2), sources)
            for side, (terms_so_far, sources) in last.sketches.items()
        }
        model = replace(model, matrices=matrices)
        self.surrogate = replace(
            last, model=model, bases=(V, W), sketches=sketches, is_full_model=size == operator.size
        )
        return self.surrogate

    def _clear_null_vectors(self, matrices: np.ndarray) -> None:
        for side, null in enumerate(self.null):
            for A, vectors in zip(matrices, null, strict=True):
                (A.T if side else A)[:, np.flatnonzero(vectors[: len(A)])] = 0


def _spanning(Z: np.ndarray, real: bool) -> np.ndarray:
    """Columns of the basis's type that span those of Z."""
    return (real_span(Z) if Z.imag.any() else Z.real) if real else Z


def _orthogonal_part(Q: np.ndarray, Z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The directions of Z's unit columns that are orthogonal to Q, and their sizes, the largest first."""
    Z = Z / (np.linalg.norm(Z, axis=0) + TINY)
    U, sizes, _ = np.linalg.svd(Z - Q @ (Q.conj().T @ Z), full_matrices=False)
    return U, sizes


def _term_sizes(operator: Operator, plan: Plan) -> np.ndarray:
    scales = plan.scales
    sums = operator.diagonals * (scales.rows * scales.columns)[:, None] if scales else operator.row_sums()
    return operator.layout.max(sums.max(axis=0, initial=0))


def _port_sizes(operator: Operator, side: int, units: np.ndarray | None) -> np.ndarray:
    """The 1-norms of the scaled ports, with each term weighed by 1."""
    weights = np.ones(len(operator.unused)) if units is None else units
    return operator.layout.sum(sum(abs(X).T @ weights for X in operator.sources[side]))


def _project(rows: np.ndarray, blocks: Sequence[np.ndarray]) -> np.ndarray:
    """rows @ X for each block X."""
    return np.stack([multiply(rows, X) for X in blocks])
