"""Motions with neither stiffness nor mass, such as the hourglass mode of a reduced-integration element.

They make K(s) singular at every s. Any multiple of one can be added to a mode, so a spring on one of its
unknowns only chooses that multiple, and changes no frequency.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ..._base import sparse
from ..._base.errors import SingularShiftError
from ..._linalg.inverse_iteration import inverse_iteration
from ..._linalg.rigid import FINE_ROUNDING
from ..._linalg.units import inverse_roots
from ..._model.coefficients import Power
from ..._model.system import System, Term
from ..._solvers.shifted import ShiftedSolver
from ..._statespace.descriptor import independent_rows
from .classical import has_real_modes
from .problem import Eigenproblem

# This share of its diagonal makes K(s) regular for the search, and lies far below ordinary stiffnesses.
_LIFT = 1e-11
_ROUNDS = 6
# The widths of the blocks that search. Half of a block is spare, which shows that all have been found.
_WIDTHS = (16, 64, 256)


def springs_for_mechanisms(problem: Eigenproblem, solver: ShiftedSolver, top: float) -> np.ndarray | None:
    """A stiffness for each unknown, nonzero on one for each mechanism. None if it finds no mechanism.

    `solver` is not bound, and `top` is the highest frequency of interest.
    """
    if problem.layout.split or not has_real_modes(problem):
        return None
    s = problem.capped(top)
    row = (s ** np.arange(3) @ problem.powers).real
    diagonal = problem.diagonal(row).clip(0)
    units = inverse_roots(diagonal)
    try:
        with solver.bind(with_springs(problem.solver.system, problem.sign * _LIFT * diagonal)) as lifted:
            lifted.factorize_row(s, lifted.system_operator.real_row(s))

            def step(X: np.ndarray) -> np.ndarray:
                return lifted.solve(diagonal[:, None] * X)

            for width in _WIDTHS:
                start = problem.random(width)
                X = inverse_iteration(step, start, problem.layout, _ROUNDS, np.where(units > 0, units, 1))
                softness, mixtures = la.eigh(X.T @ problem.apply(row, X))
                mechanisms = X @ mixtures[:, abs(softness) <= FINE_ROUNDING]
                if 2 * mechanisms.shape[1] <= width:
                    break
    except SingularShiftError:
        return None
    if not mechanisms.shape[1]:
        return None
    springs, held = np.zeros(len(units)), independent_rows(np.sqrt(diagonal)[:, None] * mechanisms)
    springs[held] = problem.sign * diagonal[held]
    return springs


def with_springs(system: System, stiffnesses: np.ndarray) -> System:
    """The system with a spring from each unknown to the ground.

    They go into its first static term, so that a model with two matrices keeps two.
    """
    terms, springs = list(system.square_terms), sparse.diagonal(stiffnesses)
    for k, term in enumerate(terms):
        if factor := complex(term.coefficient(0)).real:
            matrix = sp.csr_array(sp.csr_array(term.matrix) + springs / factor)
            terms[k] = replace(term, matrix=matrix)
            return system.replace(square_terms=tuple(terms))
    return system.replace(square_terms=(*terms, Term("springs", Power(0), sp.csr_array(springs))))
