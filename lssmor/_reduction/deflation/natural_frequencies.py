"""Every natural frequency of an undamped, symmetric model in a band, at all values of its parameters."""

from __future__ import annotations

from contextlib import suppress
from functools import partial

import numpy as np
import scipy.linalg as la

from ..._analysis.modes.classical import has_real_modes
from ..._analysis.modes.damped import complex_modes
from ..._analysis.modes.problem import Eigenproblem
from ..._analysis.modes.undamped import Lanczos
from ..._linalg.krylov import IndefiniteError
from ..problem.cases import Case
from ..problem.prepare import Problem
from ..problem.requirement import DEFAULT_TOL
from ..sampling.sampler import SamplingLoop
from ..space.findings import Stop
from ..space.search_space import SearchSpace

# A squared frequency that is right to this share counts as exact.
_EXACT = 1e-9
# A squared frequency that misses the band by less than this share lies in it.
_EDGE = 1e-6
# The search over the parameters ends after so many fresh values in a row that need no further mode.
_QUIET_VALUES, _MOST_FRESH_VALUES = 3, 40


def pin_natural_modes(problem: Problem, loop: SamplingLoop) -> None:
    """Pin the band's modes at the softest undamped value, and then whatever the other values need.

    With parameters the modes of each value are kept only well enough to give its frequencies to `tol`.
    """
    domain, space = problem.domain, loop.space
    undamped = list(filter(domain.is_undamped, domain.training_cases()))
    first = domain.softest(undamped)
    stops = [_pin_missing(problem, loop, first, _EXACT)]
    if not space.begun:
        space.forget_earlier()
    accuracy = (problem.requirement.tol or DEFAULT_TOL) / 2
    fresh = filter(
        domain.is_undamped, map(domain.case, domain.parameters.draws(_MOST_FRESH_VALUES, seed=6000))
    )
    quiet = -len(undamped)
    for case in (case for cases in (undamped, fresh) for case in cases):
        if quiet >= _QUIET_VALUES or Stop.LIMIT in stops:
            break
        before = space.surrogate.pinned
        if case is not first:
            stops.append(_pin_missing(problem, loop, case, accuracy))
        quiet = 0 if space.surrogate.pinned > before and quiet >= 0 else quiet + 1
    space.record_deflation(natural_frequencies=Stop.LIMIT if Stop.LIMIT in stops else Stop.SETTLED)
    _report(loop, 0, 0.0)


def _pin_missing(problem: Problem, loop: SamplingLoop, case: Case, accuracy: float) -> Stop:
    """Find the modes of a case, and pin the directions that its squared frequencies need for `accuracy`."""
    space, band, most = loop.space, problem.domain.band, problem.max_order
    # Slow modes are pinned already, and a large null space is not wanted.
    lowest = space.deflation.lowest if space.surrogate.slow or space.deflation.null_space else None
    bottom, top = max(band.low, lowest or 0) ** 2 * (1 - _EDGE), band.high**2 * (1 + _EDGE)
    eigenproblem = Eigenproblem(space.solver, case.tables.square, partial(_report, loop))
    squares, modes = _modes(eigenproblem, bottom, top, most)
    inside = np.flatnonzero((squares > bottom) & (squares <= top))[: most + 1]
    wanted, modes = squares[inside], modes[:, inside]
    # A frequency's error is the square of its mode's.
    weakest = np.sqrt(accuracy)
    while len(wanted) and weakest > _EXACT and not _has_frequencies(space, case, wanted, accuracy, top):
        if space.surrogate.pinned > most:
            return Stop.LIMIT
        space.pin_strong_part(modes, weakest)
        weakest /= 10
    return Stop.LIMIT if len(squares) > most else Stop.SETTLED


def _modes(problem: Eigenproblem, bottom: float, top: float, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The squared frequencies from `bottom` to `top` and a little beyond, and their shapes."""
    if has_real_modes(problem):
        with suppress(IndefiniteError):
            found = Lanczos(problem, problem.stiffness.real).around(bottom, top, most)
            return found.values, found.shapes
    poles, shapes, _ = complex_modes(problem, np.sqrt(top))
    squares = -(poles**2).real
    return squares[squares > bottom], shapes[:, squares > bottom]


def _report(loop: SamplingLoop, searched: int, error: float) -> None:
    """Report a step of the search, which holds `searched` vectors of its own."""
    loop.report(loop.space.size + searched, error)


def _has_frequencies(space: SearchSpace, case: Case, wanted: np.ndarray, accuracy: float, top: float) -> bool:
    """Whether the pinned directions alone give each of these squared frequencies, as often as it occurs."""
    if not space.surrogate.pinned:
        return False
    K, _, M = case.model(space.surrogate.model).leading(space.surrogate.pinned).polynomial.real
    try:
        # The shift makes a free body's K definite.
        inverses = la.eigvalsh(M, K + top * M)
    except la.LinAlgError:
        inverses = la.eigvals(M, K + top * M).real
    found = space.operator.team.agree(1 / inverses[inverses > 0] - top)
    close = abs(found - wanted[:, None]) <= accuracy * wanted[:, None]
    repeats = abs(wanted - wanted[:, None]) <= accuracy * wanted[:, None] / 10
    return bool(np.all(close.sum(axis=1) >= repeats.sum(axis=1)))
