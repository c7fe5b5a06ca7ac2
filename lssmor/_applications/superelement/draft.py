"""Building the reference model.

With the interface held, the inside is an ordinary system. Its inputs are the part's own ports, and the
forces that the static shapes leave unbalanced: above all their inertia. The pipeline reduces that system.
Its measure of the error is not a superelement's, and for a structure it leaves the damping out, so the
residuals of the true motions then correct its basis.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg as la

from ..._analysis.modes.problem import Eigenproblem
from ..._analysis.modes.undamped import Lanczos
from ..._base.arrays import TINY
from ..._base.errors import LssmorError
from ..._linalg.definiteness import is_definite
from ..._linalg.krylov import IndefiniteError
from ..._model.coefficients import Power, degree_of, ranges_in, times
from ..._model.parameters.expressions import Expression
from ..._model.system import SystemData
from ..._solvers.shifted import ShiftedSolver
from .energy import (
    Condition,
    combined,
    conditions,
    energy_factor,
    hermitian,
    is_first_order,
    per_unit_energy,
)
from .motions import MotionSample
from .part import Part, with_ports
from .ranking import Ranking, principal_directions
from .reference import ProjectedPart
from .statics import static_deflections

#: The share of the tolerance that is left to the reference model. Less costs solves, and more costs order.
_REFERENCE_SHARE = 0.2
#: A load goes to the pipeline if its static deflection leaves so many times the reference model's error.
#: A higher limit spares the pipeline, and costs rounds of corrections.
_STRONG = 0.25
#: Random residuals in the first round of corrections. Their number doubles in each further one.
_FIRST_PROBES, _MOST_PROBES = 16, 64
#: So many rounds in which the error has not halved show that rounding limits it.
_PATIENCE = 3
#: Where inertia is under this share of the stiffness even in the softest motion, the part is static.
_STATIC = 0.05
_MOST_OCTAVES = 50
#: Damping that is under this share of the other forces leaves the shapes of the motions as they are.
_LIGHT_DAMPING = 0.2
#: Twice the damping ratio that the pipeline's problem has at the top of the band, at least.
_ADDED_DAMPING = 0.02
#: A negative energy of this size, beside the diagonal entries, is not rounding.
_NEGATIVE = 1e-6
#: Random loads that excite the modes which the interface does not. Two find both modes of a symmetric pair.
_MODE_PROBES = 2
#: Static exactness at all values of the parameters may cost so many inner unknowns. A wide interface on two
#: materials would need several for each of its own.
_MOST_STATIC_SHAPES = 64
#: A band of heat conduction often holds thousands of decay rates, which its response does not need. They are
#: kept only if the held part has no more than so many.
_MOST_DECAY_RATES = 24


class Draft:
    """The static shapes and the inner loads of a part, for frequencies up to `top`, before the pipeline runs.

    The pipeline is to reduce `inner_system` to the relative error `inner_tol`. The superelement's order
    will be at most `max_order`, if that is given.
    """

    def __init__(self, part: Part, top: float, tol: float, max_order: int | None) -> None:
        operator = part.operator
        self.part, self._goal = part, _REFERENCE_SHARE * tol
        self.inner_tol = self._goal
        self._shapes = part.constraint_modes()
        forces = [operator.apply(k, self._shapes) for k in range(len(operator.matrices))]
        corner = [part.inner_product(self._shapes, F) for F in forces]
        self._corner, self._energy = part.layout.agree(np.array(corner)), operator.tables.square.at(top).real
        _check_energy(combined(self._energy, self._corner))
        self._octaves = _octaves(part, top)
        self._undamped, self._damped, self.is_lossless = _kinds_of_motion(part, top)

        self._weak_deflections, strong = zip(*self._unbalanced_loads(forces), strict=True)
        own = [part.port_loads(side) for side in (0, 1)]
        loaded = part.solve(0, own[0])
        # Without parameters the pipeline itself finds the modes that no port excites.
        needs_probes = (self._undamped and operator.given.ranges) or not any(X.shape[1] for X in strong)
        probes = [part.smooth_loads(top, _MODE_PROBES)] if needs_probes else []
        self._loads = [_unit_loads(part, X, top) for X in ([np.hstack(own)] if operator.symmetric else own)]
        probes = [_unit_loads(part, X, top) for X in probes]
        ports = [np.hstack([*pair, *probes]) for pair in zip(strong, self._loads, strict=True)]
        inside = _inner_system(part, ports)
        self.inner_system = (
            _without_damping(inside) if self._undamped else _with_every_mode_damped(inside, top)
        )
        kept, most = self._shapes.shape[1] + own[0].shape[1], _MOST_STATIC_SHAPES
        if max_order is not None:  # the larger part of a limited order is left to the dynamics
            most = min(most, max(max_order - kept, 0) // 3)
        exact = static_deflections(part, self._shapes, loaded, self._octaves[-1], most)
        self.is_statically_exact = exact is not None
        self._pinned = loaded if exact is None else exact
        self._decays = _decay_modes(part, top)
        powers = operator.tables.square.quadratic
        self.omits_decay_rates = powers is not None and not powers[2].any() and self._decays is None

    def _unbalanced_loads(self, forces: list[np.ndarray]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each side, the forces that the static shapes leave: the weak as deflections, and the strong."""
        part, operator = self.part, self.part.operator
        cases = [x for values in part.training_values for x in conditions(operator, values, self._octaves)]
        weights = _coupling_weights(part, self._corner, cases)
        for side in part.sides:
            own = [
                (operator.apply(k, self._shapes, True) if side else forces[k]) @ W for k, W in weights.items()
            ]
            yield _sorted_by_strength(part, own, side, cases, self._goal)

    def completed(
        self, bases: Sequence[np.ndarray], solver: ShiftedSolver
    ) -> tuple[ProjectedPart, Ranking, float]:
        """The reference model with the real bases that the pipeline found, its ranking, and its error.

        Each round adds the deflections under random residuals of the motions. The share of the motions that
        those new shapes then take is the error that the model had before.
        """
        part, top = self.part, self._octaves[0]
        part.solver = solver
        pinned = part.orthonormal(self._pinned, self._energy)
        reference = ProjectedPart(
            basis=self._shapes,
            matrices=self._corner,
            interface=self._shapes.shape[1],
            pinned=pinned.shape[1],
            loads=tuple(X[:0] for X in self._loads),
            octaves=self._octaves,
            undamped=self._undamped or self._decays is not None,
            damped=self._damped,
        ).extended(part, pinned, self._loads)
        # With the deflections under the loads in it, a residual need not have the loads taken out.
        loaded = [part.solve(top, X, side) for side, X in enumerate(self._loads)]
        decays = [] if self._decays is None else [self._decays]
        for X in (*decays, *bases, np.hstack([*loaded, *self._weak_deflections])):
            reference = self._with(reference, X)
        sample, errors = MotionSample(reference, part, _FIRST_PROBES), [np.inf] * _PATIENCE
        while (
            errors[-1] > self._goal
            and min(errors[-_PATIENCE:]) <= min(errors[:-_PATIENCE], default=np.inf) / 2
        ):
            before, probes = reference.size, min(2 * sample.sketch.shape[-1], _MOST_PROBES)
            reference = self._with(reference, self._corrections(reference, sample))
            sample = MotionSample(reference, part, probes)
            errors.append(part.layout.agree(Ranking(reference, sample, np.eye(reference.size)).error(before)))
        directions = part.layout.agree(principal_directions(reference, sample, self._energy))
        return reference, Ranking(reference, sample, directions), max(errors[-1], self._goal)

    def _with(self, reference: ProjectedPart, X: np.ndarray) -> ProjectedPart:
        new = self.part.orthonormal(X, self._energy, reference.basis[:, reference.interface :])
        return reference.extended(self.part, new, self._loads)

    def _corrections(self, reference: ProjectedPart, sample: MotionSample) -> np.ndarray:
        part, corrections = self.part, []
        for side, sketch in enumerate(part.layout.agree(sample.sketch)):
            forces = [part.operator.apply(k, reference.basis @ X, bool(side)) for k, X in enumerate(sketch)]
            residuals = np.sum(forces, axis=0)
            corrections.append(part.solve(self._octaves[0], residuals, side))
        return np.hstack(corrections)


def _decay_modes(part: Part, top: float) -> np.ndarray | None:
    """The modes in the band of a held first-order part, or None unless it is one with few, fixed modes."""
    if not is_first_order(part.operator) or part.operator.given.ranges:
        return None
    problem = Eigenproblem(part.solver)
    try:
        found = Lanczos(problem, problem.stiffness.real).around(-np.inf, top, _MOST_DECAY_RATES)
    except IndefiniteError:
        return None
    return found.shapes if len(found.values) <= _MOST_DECAY_RATES else None


def _check_energy(N: np.ndarray) -> None:
    if not is_definite(N, -_NEGATIVE):
        raise LssmorError(
            "interface needs a part whose motions have a positive energy, as those of a structure or of "
            "heat conduction do, but the symmetric part of K(s) is indefinite at a real s. Check the signs "
            "of the matrices: a first-order part is E x' = A x, with A negative"
        )


def _octaves(part: Part, top: float) -> np.ndarray:
    """Frequencies that halve from `top` on, until the inside is static at all values of the parameters."""
    omega = top / 2.0 ** np.arange(_MOST_OCTAVES)
    energies, count = abs(part.softest_motion(top)), 1
    for values in part.training_values:
        for k, x in enumerate(conditions(part.operator, values, omega)):
            if abs(x.energy - x.rest) @ energies > _STATIC * (abs(x.rest) @ energies):
                count = max(count, k + 2)
    return omega[: part.layout.agree(count)]


def _coupling_weights(part: Part, corner: np.ndarray, cases: Sequence[Condition]) -> dict[int, np.ndarray]:
    """For each matrix A, a W such that A T W spans its unbalanced forces in motions T u of unit energy.

    The static forces balance, so one matrix of the stiffness is expressed by the others and left out.
    """
    rest = part.operator.tables.square.at(0).real
    pivot = int(np.argmax(abs(rest) * part.layout.sum(part.operator.diagonals.sum(axis=0))))
    totals = np.zeros_like(corner)
    for case in cases:
        inverse = per_unit_energy(np.eye(corner.shape[1]), combined(case.energy, corner))
        excess = case.motion - case.motion[pivot] * rest / (rest[pivot] or 1)
        totals += abs(excess[:, None, None]) ** 2 * (inverse @ inverse.T)
    return {k: energy_factor(X).T for k, X in enumerate(totals) if k != pivot and X.any()}


def _sorted_by_strength(
    part: Part, unbalanced: Sequence[np.ndarray], side: int, cases: Sequence[Condition], goal: float
) -> tuple[np.ndarray, np.ndarray]:
    """The static deflections under the weak combinations of these loads, and the strong combinations.

    Most motions of a wide interface wrinkle it, and move little mass. Their loads are negligible, or so
    local that one static deflection answers them. Only the few others need the pipeline.
    """
    loads = part.inside * np.hstack([np.zeros((len(part.inside), 0)), *unbalanced])
    if not loads.shape[1]:
        return loads[:, :0], loads[:, :0]
    deflections = part.solve(0, loads, side)
    work, mix = part.layout.agree(la.eigh(hermitian(part.inner_product(loads, deflections))))
    rest = part.operator.tables.square.at(0).real
    softening = min(abs(case.rest[rest != 0] / rest[rest != 0]).min() for case in cases)
    matters = abs(work) > max(goal * softening / 2, 1e-15 * abs(work).max())
    work, mix = abs(work[matters]) / max(softening, 1e-15), mix[:, matters]
    deflections = deflections @ mix
    energies = abs(part.energies(deflections))
    changes = np.array([abs(case.motion - rest) for case in cases])
    dynamic_share = (changes @ energies).max(axis=0) / (abs(rest) @ energies + TINY)
    is_strong = part.layout.agree(work * dynamic_share**2 > _STRONG * goal)
    return deflections[:, ~is_strong], loads @ mix[:, is_strong]


def _unit_loads(part: Part, loads: np.ndarray, top: float) -> np.ndarray:
    """Independent combinations of the loads, each of which gives a unit energy at the top of the band."""
    return part.independent(loads, part.solve(top, loads))


def _kinds_of_motion(part: Part, top: float) -> tuple[bool, bool, bool]:
    """Whether the undamped motions must be approximated, whether the damped ones must, and if they are equal.

    Natural frequencies belong to the undamped part. Light damping that is a combination of the mass and
    the stiffness hardly changes the shapes, so these then serve for both.
    """
    operator = part.operator
    powers = operator.tables.square.quadratic
    if powers is None or not powers[2].any() or not operator.symmetric:
        return False, True, False
    rows = np.array([conditions(operator, values, [top])[0].motion for values in part.training_values])
    is_light = np.all(abs(rows.imag) <= _LIGHT_DAMPING * abs(rows.real))
    is_proportional = len(operator.matrices) == 2
    is_lossless = not rows.imag.any()
    return True, not (is_lossless or (is_light and is_proportional)), is_lossless


def _inner_system(part: Part, ports: Sequence[np.ndarray]) -> SystemData:
    """The inside as a system for the pipeline, with those loads on each side."""
    system, layout = part.solver.system, part.layout
    # A last port that only feeds through keeps the relative error from growing needlessly strict on a stiff
    # part: every error then counts against a response of at least 1.
    B, C = (np.hstack([X, np.zeros((len(X), 1))]) for X in (ports[0], ports[-1]))
    if layout.split and not system.layout.split:
        B, C = (np.vstack(layout.comm.allgather(X)) for X in (B, C))
    D = np.zeros((C.shape[1], B.shape[1]))
    D[-1, -1] = 1
    return with_ports(system, B, C, D)


def _without_damping(system: SystemData) -> SystemData:
    """A system whose coefficients are powers of s, without viscous damping and without a loss factor."""
    terms = [replace(x, coefficient=_real_part(x.coefficient)) for x in system.square_terms]
    terms = [x for x in terms if degree_of(x.coefficient) != 1 and x.coefficient != Power(0, scale=0)]
    left = {parameter[0] for x in terms for parameter in ranges_in(x.coefficient)}
    ranges = {name: ends for name, ends in system.ranges.items() if name in left}
    return system.with_terms(terms, *system.groups[1:], parameter_ranges=ranges).without_structure()


def _with_every_mode_damped(system: SystemData, top: float) -> SystemData:
    """The system with damping added to its mass, since undamped peaks would only slow the pipeline."""
    damping = Power(-1, scale=_ADDED_DAMPING * top)
    masses = [x for x in system.square_terms if degree_of(x.coefficient) == 2]
    added = [
        replace(x, name=f"damping by {x.name}", coefficient=times(damping, x.coefficient)) for x in masses
    ]
    if not added:
        return system
    return system.with_terms([*system.square_terms, *added], *system.groups[1:]).without_structure()


def _real_part(f: Any) -> Power:
    if isinstance(f.scale, Expression):
        return replace(f, scale=Expression({key: factor.real for key, factor in f.scale.terms.items()}))
    return replace(f, scale=f.scale.real)
