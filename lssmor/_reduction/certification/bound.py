"""A bound on the surrogate's error: |H - Hs| <= ||r_dual|| ||r_primal|| / alpha, in the norm of X^-1.

X is a definite sum of the matrices, and alpha is the coercivity constant of `sectors`. The bound is the
primal-dual one of reduced basis methods [Haasdonk 2017], [Feng 2017].
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from ..._analysis.stability.sectors import coercivity
from ..._base.arrays import TINY, contract, dense, multiply, spectral_norms, squared, weighted_sum
from ..._solvers.pencil import combine
from ..._solvers.small import SmallModel
from ..problem.scale import ErrorScale
from ..space.search_space import SearchSpace

# The columns that are solved for at once, and the entries of a batch of points. Both bound the memory.
_BLOCK, _BATCH_ENTRIES = 64, 2**20
# The relative rounding error of a Gram matrix. It is added to every squared norm, so that the bound holds.
_ROUNDING = 1e-15


@dataclass(frozen=True)
class Certificate:
    """The residuals of one surrogate in the norm of one X = sum weights[i] signs[i] A_i.

    A residual is P y for a fixed tall P and a short y(s). With y scaled by `sizes`, its norm is |factor y|.
    """

    signs: np.ndarray
    weights: np.ndarray
    #: Takes the surrogate's coordinates to those of a basis that is orthonormal in X.
    triangle: np.ndarray
    #: The term that P leaves out, since the others and X give it.
    implied: int
    factor: np.ndarray
    sizes: np.ndarray
    #: The share of |y|^2 that rounding may have hidden.
    doubt: float
    #: Where the terms of B, those of C^T and the matrices start in y.
    starts: tuple[int, int, int]

    @classmethod
    def of(
        cls, space: SearchSpace, signs: np.ndarray, weights: np.ndarray, s: complex, careful: bool = False
    ) -> Certificate:
        """The certificate of the current surrogate, in the norm that `signs` and `weights` define.

        It takes a real factorisation, and a solve for each port and each vector of all terms but one. A Gram
        matrix holds only half the digits of a residual. With `careful`, as many solves again give them all.
        """
        operator, solver, model = space.operator, space.solver, space.surrogate.model
        row, agree = signs * weights, operator.layout.agree
        solver.factorize_row(s, row)
        solver.check_factors()
        triangle = la.cholesky(agree(np.tensordot(row, model.matrices, 1)))
        inverse = la.solve_triangular(triangle, np.eye(len(triangle)))
        small = [inverse.T @ A @ inverse for A in model.matrices]
        implied = agree(int(np.argmax([c * A.trace() for c, A in zip(row, small, strict=True)])))
        V = space.surrogate.lift(inverse, 0)
        products = [operator.apply(i, V) for i in range(len(row))]
        XV = weighted_sum(row, products)
        # The Galerkin residual is orthogonal to V, so the part along X V can be removed from each term.
        ports = [
            dense(X) - multiply(XV, inverse.T @ x)
            for side in (0, 1)
            for X, x in zip(operator.sources[side], model.sources[side], strict=True)
        ]
        terms = [products[i] - multiply(XV, A) for i, A in enumerate(small) if i != implied]
        P = np.hstack(ports + terms)
        del V, XV, terms, products
        sizes, squares, vectors = _gram(space, P)
        doubt = _ROUNDING * len(sizes)
        if careful:
            inner_sizes, squares, inner = _gram(space, multiply(P, vectors / sizes[:, None]))
            factor = (inner * np.sqrt(abs(squares) + doubt)).conj().T * inner_sizes @ vectors.conj().T
            doubt = doubt**2
        else:
            strong = abs(squares) > doubt
            factor = (vectors[:, strong] * np.sqrt(abs(squares[strong]))).conj().T
        inputs, outputs = (len(X) * X.shape[2] for X in model.sources)
        return cls(signs, weights, triangle, implied, factor, sizes, 2 * doubt, (0, inputs, inputs + outputs))

    def errors(self, model: SmallModel, s: np.ndarray, scale: ErrorScale, divisors: np.ndarray) -> np.ndarray:
        """The bound at each point, over the divisor there."""
        size = max(1, _BATCH_ENTRIES // (len(self.sizes) * max(model.D.shape)))
        parts = [slice(start, start + size) for start in range(0, len(s), size)]
        products = np.concatenate([self._product(model, s[k], scale.per_channel, divisors[k]) for k in parts])
        alpha = coercivity(model.tables.square(s) * self.signs, self.weights)
        return np.nan_to_num(products / (alpha + TINY**0.25), nan=np.inf, posinf=np.inf)

    def _product(
        self, model: SmallModel, s: np.ndarray, per_channel: bool, divisors: np.ndarray
    ) -> np.ndarray:
        inputs, outputs = (self._norms(model, s, side, per_channel) for side in (0, 1))
        if per_channel:
            return (outputs[:, :, None] * inputs[:, None] / divisors).max(axis=(1, 2))
        return inputs * outputs / divisors

    def _norms(self, model: SmallModel, s: np.ndarray, side: int, each: bool) -> np.ndarray:
        """The norm of each column of a side's residual, or of all together."""
        (count, _, columns), rows, row = (
            model.sources[side].shape,
            model.tables.square(s),
            self.signs * self.weights,
        )
        rows = np.delete(
            rows - np.outer(rows[:, self.implied], row / row[self.implied]), self.implied, axis=1
        )
        Z = contract(self.triangle, model.states(s, side))
        units = np.eye(count * columns).reshape(-1, count, columns).transpose(1, 0, 2)
        y = np.concatenate([combine(units, model.tables.ports[side](s)), *(-f[:, None] * Z for f in rows.T)])
        used = np.r_[self.starts[side] : self.starts[side + 1], self.starts[2] : len(self.sizes)]
        y *= self.sizes[used, None, None]
        R, doubt = contract(self.factor[:, used], y), self.doubt * squared(y).sum(axis=0)
        if each:
            return np.sqrt(squared(R).sum(axis=0) + doubt)
        return np.sqrt(spectral_norms(R.transpose(1, 0, 2)) ** 2 + doubt.sum(axis=1))


def _gram(space: SearchSpace, P: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The norms of the columns, and the eigenvalues and vectors of P^H X^-1 P with those scaled to 1."""
    layout, blocks = space.operator.layout, (P[:, k : k + _BLOCK] for k in range(0, P.shape[1], _BLOCK))
    gram = layout.sum(
        np.hstack([multiply(P.conj().T, space.solver.solve_unchecked(X, False)) for X in blocks])
    )
    sizes = np.sqrt(abs(gram.diagonal())) + TINY**0.25
    squares, vectors = np.linalg.eigh((gram + gram.conj().T) / 2 / sizes / sizes[:, None])
    return layout.agree((sizes, squares, vectors))
