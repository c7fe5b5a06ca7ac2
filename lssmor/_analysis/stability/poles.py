"""Poles and stability."""

from __future__ import annotations

from enum import Enum

import numpy as np

from ..._base.arrays import EPS, dense
from ..._base.errors import LssmorError
from ..._linalg.definiteness import is_definite, with_unit_diagonal
from ..._model.coefficients import Delay, tables_in
from ..._model.system import SystemData
from ..._statespace.descriptor import Descriptor, finite_eigenvalues
from ..._statespace.linearise import dense_pencil, merged_terms
from ..._statespace.proper import separated, separated_by_solve
from ..._statespace.rounded_masses import without_rounded_masses
from .delay_roots import LARGEST_SIZE, DelayEquation
from .dissipation import by_degree

# Dense methods find the poles up to this order.
_LARGEST_ORDER = 3000
# The largest eigenvalue problem that a quick verdict on a delay equation solves.
_QUICK_SIZE = 600
# About so many eigenvalues for each unknown stand for a delay, or for the causal fit of a table.
_POLES_OF_MEMORY = 12
# A matrix is plainly definite if it exceeds this share of its diagonal.
_MARGIN = 5e-11
# A real part below this share of a pole's size counts as 0.
_ON_AXIS = 1e-7


class Stability(Enum):
    STABLE = "yes"
    MARGINAL = "marginally, with poles on the imaginary axis"
    UNSTABLE = "NO"


def poles(system: SystemData) -> np.ndarray:
    problem = _root_problem(system)
    roots = problem.rightmost() if isinstance(problem, DelayEquation) else finite_eigenvalues(*problem)
    return roots[np.lexsort((-roots.imag, -roots.real))]


def is_stable(system: SystemData) -> bool:
    """Whether all poles lie left of the imaginary axis, by more than rounding."""
    return _verdict(system, LARGEST_SIZE) is Stability.STABLE


def _verdict(system: SystemData, largest_size: int) -> Stability:
    if _is_plainly_stable(system):
        return Stability.STABLE
    roots, sizes, margin = _telling_roots(system, largest_size)
    if np.all(roots.real < -margin * sizes):
        return Stability.STABLE
    # Rounding moves a double root, such as a free body's, by its square root.
    return Stability.MARGINAL if np.all(roots.real <= _ON_AXIS * sizes) else Stability.UNSTABLE


def _telling_roots(system: SystemData, largest_size: int) -> tuple[np.ndarray, np.ndarray, float]:
    """The roots that decide, the sizes against which their real parts count, and rounding's share."""
    problem = _root_problem(system)
    if isinstance(problem, DelayEquation):
        roots = problem.right_of(-1e-3 / problem.longest, largest_size)
        return roots, abs(roots) + 1 / problem.longest, 1e-10
    roots = finite_eigenvalues(*problem)
    return roots, abs(roots) + (np.median(abs(roots)) if len(roots) else 0), 100 * EPS


def growing_poles(system: SystemData) -> np.ndarray | None:
    """The poles right of the imaginary axis, or None where that cannot be told quickly."""
    if not system.is_real and system.structure != "first-order":
        return None
    try:
        roots = np.empty(0) if _is_plainly_stable(system) else _telling_roots(system, _QUICK_SIZE)[0]
    except (LssmorError, np.linalg.LinAlgError):
        return None
    return roots[roots.real > _ON_AXIS * abs(roots)]


def _is_plainly_stable(system: SystemData) -> bool:
    """Whether K(s) has definite matrices in successive powers of s. The middle one may have a skew part."""
    if not system.is_real or system.layout.comm is not None or system.order > _LARGEST_ORDER:
        return False
    powers = by_degree(system.square_terms, system.layout) or {}
    if sorted(powers) not in ([0, 1], [0, 1, 2]):
        return False
    for degree, A in powers.items():
        A = with_unit_diagonal(dense(A) * np.sign(powers[0].diagonal().sum()))
        is_middle = degree == len(powers) - 2
        if not (is_middle or abs(A - A.T).max() <= 100 * EPS) or not is_definite(A, _MARGIN):
            return False
    return True


def stability(system: SystemData, thorough: bool = False) -> Stability | None:
    """A verdict, a quick one unless `thorough`, or None where it cannot tell."""
    # Complex damping describes positive frequencies only; its poles at negative ones mean nothing.
    if not system.is_real and system.structure != "first-order":
        return None
    try:
        return _verdict(system, LARGEST_SIZE if thorough else _QUICK_SIZE)
    except (LssmorError, np.linalg.LinAlgError):
        return None


def poles_per_state(system: SystemData) -> int:
    """About how many eigenvalues `stability` computes for each unknown."""
    coefficients = [f for f, _ in system.terms]
    has_delay = any(isinstance(part, Delay) for f in coefficients for part in getattr(f, "parts", ()))
    return _POLES_OF_MEMORY if has_delay or tables_in(coefficients) else len(system.terms) - 1


def _root_problem(system: SystemData) -> DelayEquation | tuple[np.ndarray, np.ndarray]:
    if system.order > _LARGEST_ORDER:
        raise LssmorError(
            f"cannot tell the poles of a model of order {system.order}: they are found by dense methods, "
            f"up to order {_LARGEST_ORDER}. Reduce it first"
        )
    system = without_rounded_masses(system)
    merged = merged_terms(system, system.square_terms, "cannot tell the poles")
    # Degrees of freedom that no matrix touches have no poles.
    used = np.flatnonzero(
        sum(np.ravel(abs(A).sum(axis=0)) + np.ravel(abs(A).sum(axis=1)) for A in merged.values())
    )
    terms, n = {form: dense(A)[np.ix_(used, used)] for form, A in merged.items()}, len(used)
    delayed = {form: terms.pop(form) for form in list(terms) if form.tau}
    E, A, equation = dense_pencil(terms, n)
    delays: dict[float, np.ndarray] = {}
    for term, matrix in delayed.items():
        rational = term.form()
        if len(rational.b) or n * (rational.degree + 1) > equation.stop:
            raise LssmorError(
                "cannot tell the poles: a delay acts on the highest derivative, or on a memory term"
            )
        delays[term.tau] = delays.get(term.tau, 0) + matrix @ np.eye(n, equation.stop, k=n * rational.degree)
    if not delays:
        return E, A
    # The delayed terms act as a feedback from x to its equation.
    identity = np.eye(len(E))
    forces = identity[:, equation] @ np.hstack([-matrix for matrix in delays.values()])
    feedback = Descriptor(E, A, forces, identity[None, : equation.stop])
    form, growing = separated_by_solve(feedback) or separated(feedback)
    if growing.any() or not len(form[0]) or form[3].any():
        raise LssmorError(
            "cannot tell the poles: E is singular, and the equation has an index above 1 or a delay in "
            "its algebraic part"
        )
    A, B, C, _ = form
    return DelayEquation(
        A, {tau: part @ C for tau, part in zip(delays, np.hsplit(B, len(delays)), strict=True)}
    )
