"""The sampled reachable and observable subspaces, and the model projected onto them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .._linalg import EPS, multiply, row_noise, squared
from .._pencil import apply_terms, combine
from .._small import SmallModel, powers
from .._solver import ShiftedSolver
from .basis import Basis

_SKETCH_ROWS, _SKETCH_HITS = 64, 2


@dataclass(frozen=True, eq=False)
class Surrogate:
    """The untruncated projection at one moment, with all that is needed to judge it.

    `sketches[side]` holds Theta A_i S and Theta times the side's sources, for a random Theta with few
    rows. A residual's norm is close to its sketch's, so no residual of length n is ever swept.
    """

    model: SmallModel
    bases: tuple[np.ndarray, np.ndarray]
    sketches: Mapping[int, tuple[np.ndarray, np.ndarray]]
    is_full_model: bool

    def sketched_sources(self, s: np.ndarray, side: int) -> np.ndarray:
        sources = self.sketches[side][1]
        return combine(sources, powers(s, len(sources)))

    def sketched_residuals(self, s: np.ndarray, states: np.ndarray, side: int) -> np.ndarray:
        products = apply_terms(self.sketches[side][0], self.model.table(s), states)
        return self.sketched_sources(s, side) - products

    def lift(self, coordinates: np.ndarray, side: int) -> np.ndarray:
        return multiply(self.bases[side].T, coordinates)


class Subspaces:
    """Side 0 samples K^-1 B and side 1 samples K^-T C^T. Galerkin has one basis, and samples one side."""

    def __init__(self, solver: ShiftedSolver, galerkin: bool, centre: float, accuracy: float) -> None:
        self.solver = solver
        self.galerkin = galerkin
        system, layout = solver.system, solver._layout
        self.sides = ((1,) if system.n_outputs < system.n_inputs else (0,)) if galerkin else (0, 1)
        # A real basis keeps definiteness; a complex one halves the order of a complex two-sided model.
        dtype = float if galerkin or system._has_real_matrices else complex
        first = Basis(layout, dtype)
        self._bases = (first, first if galerkin else Basis(layout, dtype))
        self._theta = _sketching_matrix(solver)
        self._centre, self._accuracy = centre, accuracy
        self._start()

    def _start(self) -> None:
        solver, count = self.solver, len(self.solver._matrices)
        sketches = {
            side: (np.zeros((count, self._theta.shape[0], 0)), self._sketch(solver._sources[side]))
            for side in self.sides
        }
        B, C = (sources[:, :0] for sources in solver._sources)
        model = SmallModel(
            solver._table, np.zeros((count, 0, 0)), (B, C), solver.system.D, self._centre, self._accuracy
        )
        self.surrogate = Surrogate(model, (self._bases[0].vectors[:0], self._bases[1].vectors[:0]), sketches, False)

    @property
    def size(self) -> int:
        return self._bases[0].size

    def add(self, columns: Mapping[int, np.ndarray]) -> None:
        """Add the columns of each side to its basis. `surrogate` follows at the next `project`."""
        before = self.size
        for side, X in columns.items():
            self._bases[side].add(self._bases[side].as_rows(X))
        short, long = sorted(self._bases, key=lambda basis: basis.size)
        # A square projection needs bases of one size.
        if short.size < long.size:
            short.add(long.vectors[before:].conj(), limit=long.size)
        while short.size < long.size:
            noise = row_noise(self.solver._layout.rows, long.size - short.size, seed=100 + short.size)
            short.add(short.as_rows(noise), limit=long.size)

    def add_any_direction(self) -> None:
        """For zero B or C: a model has at least one state, and any will do."""
        self.add({0: row_noise(self.solver._layout.rows, 1, seed=6)})
        self.project()

    def complete(self) -> Surrogate:
        """Take the whole space: the surrogate becomes the full model."""
        for basis in self._bases:
            basis.replace_by_identity()
        self._start()
        return self.project()

    def project(self) -> Surrogate:
        """Border the projected matrices with the new basis vectors."""
        solver, last, total = self.solver, self.surrogate, self.solver._layout.sum
        old, size = last.model.order, self.size
        if old == size:
            return last
        V, W = (basis.vectors for basis in self._bases)
        new = [np.ascontiguousarray(basis[old:].T) for basis in (V, W)]
        terms = range(len(solver._matrices))
        mirrored = self.galerkin and solver.symmetric
        products = [np.stack([solver._apply(i, new[0]) for i in terms])]
        products.append(products[0] if mirrored else np.stack([solver._apply(i, new[1], True) for i in terms]))
        right = total(_project(W, products[0]))
        below = right[:, :old] if mirrored else total(_project(V[:old], products[1]))
        matrices = np.empty((len(terms), size, size), dtype=right.dtype)
        matrices[:, :old, :old] = last.model.matrices
        matrices[:, :, old:] = right
        matrices[:, old:, :old] = below.transpose(0, 2, 1)
        if self.galerkin:
            for i in terms:
                if solver._properties.each_symmetric[solver._kept[i]]:
                    matrices[i] = (matrices[i] + matrices[i].T) / 2
        B, C = (
            np.concatenate([last.model.sources[side], total(basis[old:] @ solver._sources[side])], axis=1)
            for side, basis in enumerate((W, V))
        )
        sketches = {
            side: (np.concatenate([terms_so_far, self._sketch(products[side])], axis=2), sources)
            for side, (terms_so_far, sources) in last.sketches.items()
        }
        model = SmallModel(solver._table, matrices, (B, C), solver.system.D, self._centre, self._accuracy)
        self.surrogate = Surrogate(model, (V, W), sketches, size == solver.system.order)
        return self.surrogate

    def _sketch(self, stack: np.ndarray) -> np.ndarray:
        return self.solver._layout.sum(np.stack([multiply(self._theta, X) for X in stack]))

    def rounding_error(self, surrogate: Surrogate, s: complex) -> tuple[float, float]:
        """How much H(s) moves when K's entries are rounded: if they err at random, and if all alike."""
        solver, point = self.solver, np.array([s])
        x, y = (
            np.sqrt(squared(surrogate.lift(surrogate.model.states(point, side)[:, 0], side)).sum(axis=1))
            for side in (0, 1)
        )
        row = abs(solver._table(point)[0])
        effects = EPS * y * sum(f * (abs(A) @ x[:, None])[:, 0] for f, A in zip(row, solver._matrices, strict=True))
        random, alike = solver._layout.sum([effects @ effects, effects.sum()])
        return float(np.sqrt(random)), float(alike)


def _project(rows: np.ndarray, stack: np.ndarray) -> np.ndarray:
    """rows @ X for each X in the stack, in one pass over the rows."""
    count, _, width = stack.shape
    return multiply(rows, np.hstack(list(stack))).reshape(len(rows), count, width).transpose(1, 0, 2)


def _sketching_matrix(solver: ShiftedSolver) -> sp.csc_array:
    """A sparse sign matrix, the same however the rows are divided."""
    layout = solver._layout
    rows, size = layout.rows, _SKETCH_ROWS + 2 * min(max(solver.system.D.shape), 64)
    if layout.n <= size:
        return sp.csc_array(np.eye(layout.n)[:, layout.local])
    noise = row_noise(rows, _SKETCH_HITS, seed=4)
    share = size // _SKETCH_HITS
    targets = (abs(noise) * share).astype(np.int32) + share * np.arange(_SKETCH_HITS, dtype=np.int32)
    values = np.sign(noise) / np.sqrt(_SKETCH_HITS)
    starts = np.arange(0, noise.size + 1, _SKETCH_HITS)
    return sp.csc_array((values.ravel(), targets.ravel(), starts), shape=(size, len(rows)))
