"""Step 2: finding what must be kept exactly, before the sampling and from what it reveals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..._base.errors import LssmorError
from ..error.estimator import Estimate
from ..error.resonances import resolve
from ..problem.domain import Domain
from ..problem.prepare import Problem
from ..problem.requirement import DEFAULT_TOL
from ..sampling.sampler import SamplingLoop
from ..space.search_space import SearchSpace
from .low_spectrum import NearZero
from .natural_frequencies import pin_natural_modes
from .slow_modes import (
    is_closed_cavity,
    pin_slow_modes,
    reaches_zero,
    rises_towards_zero,
    slow_modes_dominate,
)
from .slowest_pole import reach_slowest_pole
from .static import has_static_response, static_solutions
from .unstable_poles import pin_unstable_poles


def deflate(problem: Problem, loop: SamplingLoop) -> None:
    """Pin what is known to matter before any sample: poles at 0, natural frequencies, the static response."""
    space, domain, requirement = loop.space, problem.domain, problem.requirement
    undamped = any(map(domain.is_undamped, domain.training_cases()))
    # With parameters the static solutions of all values together would be as many as the samples.
    static = requirement.static and domain.band.holds_zero and not domain.variation.modes_move
    static = static and has_static_response(space, space.cases[()])
    expected = undamped or is_closed_cavity(space, domain)
    near_zero = deflate_near_zero(space, domain, requirement.tol, always=expected)
    solutions = None
    if static and not space.deflation.static:
        near_zero = near_zero or _factorised_near_zero(space, domain)
        solutions = near_zero and static_solutions(space, near_zero, space.cases[()])
    has_real_modes = (
        any(map(domain.is_resonant, domain.training_cases()))
        and space.plan.shared
        and space.operator.symmetric
    )
    if has_real_modes and space.deflation.natural_frequencies is None:
        pin_natural_modes(problem, loop)
    if solutions:
        space.add(solutions)
    space.record_deflation(static=static and bool(solutions or space.deflation.static))


def deflate_near_zero(
    space: SearchSpace, domain: Domain, tol: float | None, always: bool = False
) -> NearZero | None:
    """Pin the poles at 0 before any sample goes where they would make K singular.

    Returns the factorisation that it made, if any.
    """
    case = domain.softest(domain.training_cases())
    if space.deflation.lowest is not None or not (always or reaches_zero(space, case, domain.band)):
        return None
    space.record_deflation(lowest=domain.band.low)
    if near_zero := _factorised_near_zero(space, domain):
        pin_slow_modes(space, near_zero, case, domain.band, tol or DEFAULT_TOL, dominant=False)
    return near_zero


def _factorised_near_zero(space: SearchSpace, domain: Domain) -> NearZero | None:
    near_zero = NearZero(space, domain.softest(domain.training_cases()), domain.band)
    return near_zero if near_zero.factorise() else None


def deflate_revealed(problem: Problem, space: SearchSpace, estimates: Sequence[Estimate]) -> bool:
    """Pin what the surrogate has revealed. Returns whether there was anything."""
    keep = problem.requirement.keep
    found = (
        deflate_revealed_slow_modes(problem.domain, problem.requirement.tol, space, estimates)
        or reach_slowest_pole(space, estimates, problem.requirement.tol or DEFAULT_TOL)
        or _leave_the_ray(problem, space, estimates)
        or _deflate_unstable_poles(problem, space, estimates)
    )
    if keep and space.deflation.unstable:
        raise LssmorError(
            f"keep={keep!r} is impossible: the full model is unstable, with {space.deflation.listed_poles}. "
            "Leave keep out, and the reduced model has the same"
        )
    return found


def deflate_revealed_slow_modes(
    domain: Domain, tol: float | None, space: SearchSpace, estimates: Sequence[Estimate]
) -> bool:
    """If the surrogate hints at slow modes, search the full model for them. Returns whether it has any."""
    deflation = space.deflation
    if space.surrogate.slow or deflation.slow_modes_sought:
        return False
    on_band = [x for x in estimates if x.line.direction.imag]
    case = domain.softest([x.case for x in on_band])
    estimate = next(x for x in on_band if x.case is case)
    dominant = space.operator.team.agree(slow_modes_dominate(estimate))
    if not dominant and (
        deflation.lowest is not None or not space.operator.team.agree(rises_towards_zero(estimate))
    ):
        return False
    near_zero = NearZero(space, case, domain.band)
    if near_zero.factorise():
        pin_slow_modes(space, near_zero, case, domain.band, tol or DEFAULT_TOL, dominant)
    space.record_deflation(slow_modes_sought=True)
    return bool(space.surrogate.slow)


def _leave_the_ray(problem: Problem, space: SearchSpace, estimates: Sequence[Estimate]) -> bool:
    """Measure an undamped model on the imaginary axis if the band has no pole. Returns whether it did."""
    requirement, surrogate = problem.requirement, space.surrogate
    # The bound needs the damping that the ray stands for.
    if not requirement.damping.is_in_matrices or requirement.certify or surrogate.pinned > surrogate.slow:
        return False
    on_ray = [x for x in estimates if x.line.direction != 1j]
    if not on_ray:
        return False
    for estimate in on_ray:
        axis = replace(estimate.line, direction=1j)
        own = estimate.sweep.surrogate
        if space.operator.team.agree(len(resolve(own.model, axis.grid(), axis, own.rounded_sizes).poles)):
            return False
    space.record_deflation(resonant=False)
    return True


def _deflate_unstable_poles(problem: Problem, space: SearchSpace, estimates: Sequence[Estimate]) -> bool:
    """Pin the unstable poles at the first value of the parameters that has any. Returns whether it did."""
    deflation, band, thorough = space.deflation, problem.domain.band, bool(problem.requirement.keep)
    cases = [space.cases[deflation.unstable_at]] if deflation.unstable else [x.case for x in estimates]
    return any(pin_unstable_poles(space, case, band, thorough) for case in dict.fromkeys(cases))
