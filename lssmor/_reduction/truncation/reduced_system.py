"""From a projected model to a system with the structure of the full one."""

from __future__ import annotations

import math

import numpy as np

from ..._model.coefficients import Power
from ..._model.fixing import expressions_in, with_values
from ..._model.parameters.chebyshev import Axis, ChebyshevSeries, basis_values, degrees_up_to
from ..._model.parameters.expressions import raised
from ..._model.system import SystemData, Term
from ..._solvers.small import SmallModel
from ..problem.cases import Case
from ..problem.domain import Domain
from ..problem.scale import relative_errors
from ..problem.variation import Coordinates
from .reference import ReferenceModel

# With parameters, the fit of the modal damping may take this share of the tolerance.
_FIT_SHARE = 0.2
# The fit's number of sample values for each polynomial, and its limits on polynomials and on their degree.
_VALUES_PER_POLYNOMIAL, _MOST_POLYNOMIALS, _HIGHEST_DEGREE = 3, 500, 40
# The number of random values at which the fit is tested beside the training values, and their seed.
_TESTED_VALUES, _SEED = 12, 7000


def fit_share(domain: Domain) -> float:
    """The share of the tolerance that is set aside for fitting a damping matrix over the parameters."""
    return _FIT_SHARE if domain.variation.modes_move and not domain.damping.is_in_matrices else 0.0


def system_at(system: SystemData, model: SmallModel, domain: Domain, case: Case) -> SystemData:
    """The `system` of a small model at one value of the parameters, with all its damping in matrices."""
    system = with_values(system, dict(case.values))
    if domain.damping.is_in_matrices:
        return system
    return _with_damping(system, [(1.0, domain.damping.matrix(case.model(model)))])


def reduced_system(
    model: SmallModel, like: SystemData, reference: ReferenceModel, tol: float
) -> tuple[SystemData, float]:
    """The model as a system, and the error that this adds.

    Modal damping is no sum of the other terms, so with parameters it is fitted by polynomials in them, to
    `tol`.
    """
    domain, system = reference.domain, model.as_system(like)
    if domain.damping.is_in_matrices:
        return system, 0.0
    if not fit_share(domain):
        return system_at(system, model, domain, domain.middle), 0.0
    ranges = {x.name: x for expression in expressions_in(system) for x in expression.ranges}
    axes = [Axis(ranges[name], low > 0) for name, (low, _) in system.ranges.items()]
    tested = [*reference.training, *domain.parameters.draws(_TESTED_VALUES, _SEED)]
    for degree in range(2, _HIGHEST_DEGREE + 1, 2):
        degrees = degrees_up_to(degree, len(axes))
        matrices = _fit(model, domain, axes, degrees)
        error = max(_fit_error(model, reference, point, axes, degrees, matrices) for point in tested)
        if error <= tol or math.comb(degree + 2 + len(axes), len(axes)) > _MOST_POLYNOMIALS:
            break
    # The fewest matrices that span those of all polynomials.
    weights, sizes, flat = np.linalg.svd(matrices.reshape(len(degrees), -1), full_matrices=False)
    parts = [
        (raised(ChebyshevSeries(axes, degrees, size * series)), E.reshape(matrices.shape[1:]))
        for series, size, E in zip(weights.T, sizes, flat, strict=True)
        if size > 1e-14 * sizes[0]
    ]
    return _with_damping(system, [(f, (E + E.T) / 2) for f, E in parts]), error


def _fit(model: SmallModel, domain: Domain, axes: list[Axis], degrees: list[tuple[int, ...]]) -> np.ndarray:
    """The matrix of each polynomial, by least squares at points that crowd towards the ends of the ranges."""
    count = _VALUES_PER_POLYNOMIAL * len(degrees)
    angles = (np.arange(0.5, count)[:, None] / count).repeat(len(axes), axis=1)
    for k in range(1, len(axes)):
        angles[:, k] = np.random.default_rng(k).permutation(angles[:, k])
    points = [
        [axis.value(x) for axis, x in zip(axes, row, strict=True)] for row in np.cos(np.pi * angles).tolist()
    ]
    names = [axis.parameter.name for axis in axes]
    cases = (domain.cases[dict(zip(names, x, strict=True))] for x in points)
    found = np.array([domain.damping.matrix(case.model(model)) for case in cases])
    design = basis_values(axes, degrees, list(np.transpose(points)))
    return np.linalg.lstsq(design, found.reshape(count, -1), rcond=None)[0].reshape(-1, *found.shape[1:])


def _fit_error(
    model: SmallModel,
    reference: ReferenceModel,
    point: Coordinates,
    axes: list[Axis],
    degrees: list[tuple[int, ...]],
    matrices: np.ndarray,
) -> float:
    """The first-order change of H that the fit makes at one value, in the measure of the tolerance."""
    case = reference.at(point)
    damped, s = case.answering(model), 1j * case.omega
    fitted = np.tensordot(basis_values(axes, degrees, [value for _, value in case.case.values]), matrices, 1)
    right, left = (damped.states(s, side) for side in (0, 1))
    changes = s[:, None, None] * np.einsum(
        "ajp,ajm->jpm", left, np.tensordot(fitted - reference.domain.damping.matrix(damped), right, 1)
    )
    return float(relative_errors(changes, case.divisors).max())


def _with_damping(system: SystemData, parts: list[tuple[object, np.ndarray]]) -> SystemData:
    """A second-order system with a sum in place of its E, which is zero."""
    names = ["E"] if parts[0][0] == 1 else [f"E_{k + 1}" for k in range(len(parts))]
    damping = [Term(name, Power(1, scale=f), E) for name, (f, E) in zip(names, parts, strict=True)]
    terms = [[term] if term.name != "E" else damping for term in system.square_terms]
    return system.with_terms([term for group in terms for term in group], *system.groups[1:])
