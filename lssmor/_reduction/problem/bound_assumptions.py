"""The assumptions of the error bound: real, symmetric, semidefinite matrices that cannot cancel."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..._analysis.stability.sectors import best_weights
from ..._base.errors import LssmorError, SingularShiftError
from ..._linalg.definiteness import is_semidefinite
from ..._solvers.shifted import ShiftedSolver
from .domain import Domain

# The bound takes a solve for each port, and a dense matrix of their number squared.
_MOST_PORTS = 500
# A singular matrix is factorised with this share of the others added, which is rounding to it.
_LIFT = 1e-12


def refusal(cause: str) -> LssmorError:
    return LssmorError(
        f"certify=True is not possible: {cause}. Leave it out, and measure the error with verify"
    )


def checked_signs(solver: ShiftedSolver, domain: Domain) -> np.ndarray:
    """The sign that makes each matrix positive semidefinite. Refuses a model that has no bound."""
    operator, layout = solver.system_operator, solver.system_operator.layout
    if not domain.damping.is_in_matrices:
        raise refusal("modal damping is no term of K(s), and so has no residual")
    if max(operator.system.D.shape) > _MOST_PORTS:
        raise refusal(
            f"the bound takes a solve for each port, and so at most {_MOST_PORTS} inputs and outputs"
        )
    for name, A, symmetric in zip(operator.names, operator.matrices, operator.each_symmetric, strict=True):
        if A.dtype.kind == "c":
            raise refusal(
                f"{name} is complex, and the bound needs real matrices: give its parts as two terms"
            )
        if not symmetric:
            raise refusal(f"{name} is not symmetric")
    signs = np.sign(layout.sum([A.diagonal().sum() for A in operator.matrices]))
    for term, name in enumerate(operator.names):
        if not is_semidefinite(
            lambda x, term=term: signs[term] * operator.apply(term, x),  # type: ignore[misc]
            signs[term] * operator.matrices[term].diagonal(),
            operator.row_sums()[:, term],
            layout,
            partial(_negative_pivots, solver, term, signs),
        ):
            raise refusal(f"{name} is not semidefinite")
    _check_coefficients(solver, domain, signs)
    return signs


def _negative_pivots(solver: ShiftedSolver, term: int, signs: np.ndarray) -> int | None:
    """The number of a matrix's negative eigenvalues, if the backend can count them."""
    operator = solver.system_operator
    sizes, own = operator.diagonals, operator.diagonals[:, [term]]
    with np.errstate(all="ignore"):
        shares = np.where((sizes > 0) & (own > 0), own / sizes, np.nan)
    counts, logs = operator.layout.sum([np.isfinite(shares).sum(axis=0), np.nansum(np.log(shares), axis=0)])
    row = _LIFT * np.exp(logs / np.maximum(counts, 1))
    row[term] = 1

    def count(row: np.ndarray) -> int | None:
        try:
            solver.factorize_row(0j, row)
            return solver.negative_eigenvalues()
        except SingularShiftError:
            return None

    return solver.map_jobs(count, [signs * row])[0]


def _check_coefficients(solver: ShiftedSolver, domain: Domain, signs: np.ndarray) -> None:
    """At every training point they must lie in a half-plane, and the terms inside it must be definite."""
    damping_is_checked = False
    for case in domain.training_cases():
        line = domain.line(case)
        s = line.s(line.grid(domain.variation.grid_size))
        s = s[case.tables.finite(s)]
        rows = case.tables.square(s) * signs
        weights = np.array([best_weights(row) for row in rows])
        for point in s[~weights.any(axis=1)][:1]:
            raise refusal(
                f"at {abs(point):.4g} rad/s no half-plane holds all coefficients, so the terms can cancel"
            )
        if not damping_is_checked and np.any((weights == 0) & (rows != 0)):
            _check_damping(solver, s[len(s) // 2], signs, weights[len(s) // 2])
            damping_is_checked = True


def _check_damping(solver: ShiftedSolver, s: complex, signs: np.ndarray, weights: np.ndarray) -> None:
    def is_regular(row: np.ndarray) -> bool:
        try:
            solver.factorize_row(s, row)
            solver.check_factors()
        except SingularShiftError:
            return False
        return True

    if not solver.map_jobs(is_regular, [signs * weights])[0]:
        names = np.array(solver.system_operator.names)
        raise refusal(
            f"{' and '.join(names[weights == 0])} can cancel, and what damps them "
            f"({', '.join(names[weights > 0])}) is singular, so some motion may be undamped. A little "
            "Rayleigh damping or a loss factor on one of them mends that"
        )
