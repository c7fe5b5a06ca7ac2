"""Natural frequencies, damping ratios and mode shapes."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._base.arrays import listing
from ..._base.errors import LssmorError, SingularShiftError, warn
from ..._base.ranks import RowLayout
from ..._base.units import band_edges, unit_factor
from ..._model.meaning.inertia import MOTIONS, total
from ..._model.rigid_motion import has_inner_unknowns, inertia_of
from ..._model.system import SystemData, check_fixed
from ..._solvers.registry import choose_solver
from ..._statespace.rounded_masses import without_rounded_masses
from .classical import Oscillators, classical_modes
from .damped import complex_modes
from .mechanisms import springs_for_mechanisms, with_springs
from .problem import Eigenproblem

#: A mode this near to an edge of the band, relatively, is inside it.
_EDGE = 1e-9
#: Shapes whose imaginary parts are below this share of their length are real.
_IMAGINARY = 1e-7


@dataclass(frozen=True, eq=False, repr=False)
class Modes:
    """The modes of a model in a band, lowest first. Printing it gives their table.

    Attributes
    ----------
    frequencies : ndarray, shape (k,)
        The modulus of each pole, in `unit`. With Rayleigh or modal damping that is the undamped natural
        frequency, which is also given for an overdamped mode. A rigid motion has 0.
    damping_ratios : ndarray, shape (k,)
        The fraction of critical damping, -Re(pole) / abs(pole). It is negative for a mode that grows, 0 for
        a rigid motion, and 1 for a plain decay, as in heat conduction. An overdamped mode with Rayleigh or
        modal damping has a ratio above 1.
    poles : ndarray of complex, shape (k,)
        In rad/s: the upper pole of each conjugate pair, and the slower one of such an overdamped mode.
    shapes : ndarray, shape (order, k)
        One column x for each mode, scaled to the modal mass x^H M x = 1. They are real where the damping
        allows. With a distributed solver they hold this rank's rows.
    unit : {"rad/s", "hz"}
    complete : bool
        Whether it is proven that no mode of the band is missing, by a count of the eigenvalues or by
        computing all. If not, the iteration went on until the next mode beyond the band had settled. For a
        reduced model it is False, since the full one may have modes that the ports do not see. So it is
        for heat conduction with superelements.
    effective_masses : dict
        For each of "x", "y" and "z" that the labels name, the mass that each mode moves when the supports
        are shaken that way. It is empty for complex shapes, for a reduced model, and where that mass is
        not known, as for a supported superelement from a punch file.
    total_masses : dict
        The mass along each of those axes. The effective masses of all modes add up to it, less any that
        supports carry or that the superelements of an assembly left out.
    """

    frequencies: np.ndarray
    damping_ratios: np.ndarray
    poles: np.ndarray
    shapes: np.ndarray
    unit: str
    complete: bool
    effective_masses: dict[str, np.ndarray] = field(default_factory=dict)
    total_masses: dict[str, float] = field(default_factory=dict)

    def lift(self, result: Any) -> Modes:
        """The modes of a reduced model, with their shapes on the unknowns of the full one.

        After a one-sided (Galerkin) projection, as of a symmetric structure, their modal masses stay 1.

        Parameters
        ----------
        result : Reduction or ndarray
            What `reduce` returned, or its basis `V`.

        Returns
        -------
        Modes

        Raises
        ------
        LssmorError
            If these are not modes of that reduced model.
        """
        V = getattr(result, "V", result)
        if not isinstance(V, np.ndarray) or V.ndim != 2 or V.shape[1] != len(self.shapes):
            got = f"a basis of shape {V.shape}" if isinstance(V, np.ndarray) else type(V).__name__
            raise LssmorError(
                f"lift needs the reduction that gave this model of order {len(self.shapes)}, got {got}"
            )
        return replace(self, shapes=V @ self.shapes)

    def __len__(self) -> int:
        return len(self.frequencies)

    def __repr__(self) -> str:
        unit = "Hz" if self.unit == "hz" else self.unit
        rows = [["mode", f"frequency, {unit}", "damping ratio", *(f"mass in {x}" for x in self.total_masses)]]
        shares = [masses / self.total_masses[axis] for axis, masses in self.effective_masses.items()]
        for k, (frequency, ratio) in enumerate(zip(self.frequencies, self.damping_ratios, strict=True)):
            rows.append([str(k + 1), f"{frequency:.7g}", f"{ratio:.4g}", *(f"{x[k]:.2%}" for x in shares)])
        if shares:
            rows.append(["sum", "", "", *(f"{x.sum():.2%}" for x in shares)])
            rows.append(["of", "", "", *(f"{x:.4g}" for x in self.total_masses.values())])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.rjust, row, widths)) for row in rows]
        verdict = (
            "The band holds no other mode." if self.complete else "No count confirms that these are all."
        )
        return "\n".join([*lines, verdict])


def modes(system: SystemData, band: Any, unit: str = "rad/s", solver: Any = "auto") -> Modes:
    """The modes whose frequencies lie in the band."""
    low, high = band_edges(band, unit)
    if low < 0:
        raise LssmorError("a mode's frequency is the modulus of its pole, so the band starts at 0 or above")
    check_fixed(system).validity.warn_beyond_band(
        low, high, unit, "its modes are not those of the full model"
    )
    if system.meaning.omits_decay_rates:
        warn(
            "a superelement of heat conduction keeps its response, and not all of its decay rates: some "
            "modes may be missing or too fast. For those, ask the full parts"
        )
    system, solver = without_rounded_masses(system), choose_solver(solver, system)
    with solver.bind(system) as bound:
        problem = Eigenproblem(bound)
        try:
            found = _modes_of(problem, system, low, high, unit)
        except SingularShiftError:
            if (springs := springs_for_mechanisms(problem, solver, high)) is None:
                raise
        else:
            # Rounding can let a mechanism pass, with a pivot of either sign.
            if not problem.miscount or (springs := springs_for_mechanisms(problem, solver, high)) is None:
                return _with_warning(found, problem)
    rows = np.flatnonzero(springs)
    warn(
        f"the model can move with neither stiffness nor mass at {listing('row', rows)} (counted from 0), as "
        "the hourglass mode of an element with reduced integration does. The modes are those with that "
        "motion held, which changes no frequency"
    )
    with solver.bind(with_springs(system, springs)) as bound:
        problem = Eigenproblem(bound)
        return _with_warning(_modes_of(problem, system, low, high, unit), problem)


def _with_warning(found: Modes, problem: Eigenproblem) -> Modes:
    """The modes, after a warning if their count was another."""
    if problem.miscount:
        warn(problem.miscount)
    return found


def _modes_of(problem: Eigenproblem, system: SystemData, low: float, high: float, unit: str) -> Modes:
    """The modes from `low` to `high` rad/s."""
    if found := _with_modal_damping(classical_modes(problem, low, high), problem, system):
        omega, ratios, poles = _of_oscillators(found, problem.degree)
        X, complete = found.shapes, found.complete
    else:
        poles, X, complete = complex_modes(problem, high)
        omega, ratios = _of_poles(poles)
    inside = np.flatnonzero((omega >= low * (1 - _EDGE)) & (omega <= high * (1 + _EDGE)))
    inside = problem.layout.agree(inside[np.argsort(omega[inside], kind="stable")])
    X = _normalised(problem, X[:, inside], has_unit_mass=found is not None)
    masses = _effective_masses(problem, system, X)
    frequencies = omega[inside] / unit_factor(unit)
    # A count for a reduced model says nothing of the modes that the reduction left out.
    # A first-order superelement may have left some out too.
    omits_decays = problem.degree == 1 and system.labels is not None and has_inner_unknowns(system.labels)
    complete = complete and not system.validity.is_reduced and not omits_decays
    return Modes(frequencies, ratios[inside], poles[inside], X, unit.lower(), complete, *masses)


def _with_modal_damping(
    found: Oscillators | None, problem: Eigenproblem, system: SystemData
) -> Oscillators | None:
    """The oscillators with the system's modal damping, if it has any. That is for undamped ones only."""
    if not (ratio := system.meaning.modal_damping):
        return found
    if found is None or problem.degree != 2 or found.dampings.any() or np.imag(found.stiffnesses).any():
        raise LssmorError("modal_damping is for a symmetric second_order model with no damping of its own")
    return replace(found, dampings=2 * ratio * np.sqrt(np.real(found.stiffnesses).clip(0)))


def _of_poles(poles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies and the damping ratios."""
    omega = abs(poles)
    return omega, np.divide(-poles.real, omega, out=np.zeros(len(poles)), where=omega > 0) + 0.0


def _of_oscillators(found: Oscillators, degree: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The frequencies, the damping ratios and the poles."""
    k, half = found.stiffnesses + 0j, found.dampings / 2 + 0j
    if degree == 1:
        return *_of_poles(-k), -k
    if k.imag.any() or half.imag.any():
        poles = np.where(k == 0, 0, -half + 1j * np.sqrt(k - half**2))
        return *_of_poles(poles), poles
    k, half = k.real, half.real
    omega, root = np.sqrt(abs(k)), np.sqrt(half**2 - k + 0j)
    # The slower of two real poles is found without cancellation from their product.
    with np.errstate(all="ignore"):
        poles = np.where((half > omega) & (k >= 0), -k / (half + root), root - half)
        ratios = np.select([k > 0, k < 0], [half / omega, -1.0], 0.0)
    return omega, ratios, poles


def _normalised(problem: Eigenproblem, X: np.ndarray, has_unit_mass: bool) -> np.ndarray:
    """The shapes with a modal mass of 1 and the largest entry positive, and real if all can be."""
    if not has_unit_mass:
        masses, sizes = abs(problem.energies(problem.mass, X)), problem.layout.sum((abs(X) ** 2).sum(axis=0))
        # A damper's own decay can move nothing but massless unknowns.
        X = X / np.sqrt(np.where(masses > 0, masses, sizes))
    largest = _largest_entries(X, problem.layout)
    X = X * (largest.conj() / abs(largest))
    if X.dtype.kind != "c":
        return X
    imaginary, whole = (
        problem.layout.sum((abs(part / problem.units) ** 2).sum(axis=0)) for part in (X.imag, X)
    )
    return X.real.copy() if np.all(imaginary <= _IMAGINARY**2 * whole) else X


def _largest_entries(X: np.ndarray, layout: RowLayout) -> np.ndarray:
    """The first of each column's largest entries, so that rounding does not choose among equal ones."""
    sizes = abs(X)
    large = sizes >= (1 - 1e-6) * layout.max(sizes.max(axis=0, initial=0))
    own = np.array([X[rows, k][:1].sum() for k, rows in enumerate(large.T)], dtype=X.dtype)
    every = np.array(layout.comm.allgather(own)) if layout.split else own[None]
    return every[np.argmax(every != 0, axis=0), np.arange(X.shape[1])]


def _effective_masses(problem: Eigenproblem, system: SystemData, X: np.ndarray) -> tuple[dict, dict]:
    """(x^T M r)^2 for each mode and each rigid translation r, and r^T M r."""
    inertia = None if X.dtype.kind == "c" or system.validity.is_reduced else inertia_of(system)
    if inertia is None or inertia.doubt or problem.degree != 2:
        return {}, {}
    loads, masses = (total(terms).real for terms in (inertia.loads, inertia.masses))
    layout = problem.layout
    participations = layout.sum((loads[layout.local] if len(loads) == layout.n else loads).T @ X)
    axes = [(k, axis) for k, axis in enumerate(MOTIONS[:3]) if masses[k, k]]
    return {axis: participations[k] ** 2 for k, axis in axes}, {
        axis: float(abs(masses[k, k])) for k, axis in axes
    }
