"""Whether H is positive real: analytic right of the imaginary axis, with H + H^H semidefinite there."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from ..._base.arrays import EPS, TINY, dense, spectral_norms
from ..._base.checks import real_if_possible
from ..._base.errors import LssmorError
from ..._linalg.definiteness import lowest_eigenvalue
from ..._linalg.rigid import COARSE_ROUNDING, are_rigid_poles
from ..._model.coefficients import degree_of
from ..._model.system import SystemData
from ..._statespace.descriptor import equilibrate
from ..._statespace.linearise import to_first_order
from ..._statespace.rational import time_forms
from ..._statespace.rounded_masses import without_rounded_masses
from ..frequency.response import frequency_response
from .dissipation import by_degree, dissipative_form
from .poles import poles

# Dense methods decide it up to this order.
_LARGEST_ORDER = 3000
# Power that is generated below this share of |H| is rounding.
_SLACK = 1e-9


def is_passive(system: SystemData) -> bool:
    if system.n_inputs != system.n_outputs:
        raise LssmorError(
            f"passivity needs an output for each input, but there are {system.n_inputs} inputs and "
            f"{system.n_outputs} outputs"
        )
    if system.order > _LARGEST_ORDER or system.layout.split:
        raise LssmorError(
            f"cannot tell whether a model of order {system.order} is passive: that is decided by dense "
            f"methods on one rank, up to order {_LARGEST_ORDER}. Reduce it first"
        )
    system = without_rounded_masses(system)
    if has_passive_matrices(system):
        return True
    if any(form.tau for form in time_forms(system.all_terms, "cannot tell whether it is passive")):
        raise LssmorError("cannot tell whether it is passive: a delay has no finite test at all frequencies")
    if not system.is_real and system.structure != "first-order":
        raise LssmorError("cannot tell whether it is passive: complex damping describes no causal system")
    return _is_positive_real(system)


def has_passive_matrices(system: SystemData) -> bool:
    """Whether the model has the passive form of `dissipation`, with matrices that are semidefinite."""
    form = dissipative_form(system, only_if_passive=True)
    powers = by_degree(system.square_terms, system.layout)
    if form is None or powers is None:
        return False
    for A in powers.values():
        A = form.signs[:, None] * dense(getattr(A, "local", A))
        if lowest_eigenvalue(A) < -1e-14 * np.sqrt(len(A)):
            return False
    return True


def _is_positive_real(system: SystemData) -> bool:
    """Whether H is positive real. H + H^H is tested between its zeros and poles, where its sign is fixed."""
    roots = poles(system)
    typical = float(np.median(abs(roots[roots != 0]))) if roots.any() else 1.0
    sizes = abs(roots) + 1e-6 * typical
    degree = max(degree_of(term.coefficient) or 1 for term in system.square_terms)
    # How far rounding may have moved a pole.
    blur = abs(roots[are_rigid_poles(roots, typical, degree)]).max(initial=COARSE_ROUNDING * typical)
    if np.any(roots.real > 1e-7 * sizes + blur):
        return False
    marks = np.concatenate([_zeros(system, typical), roots])
    omega = np.unique(np.concatenate([marks.imag, abs(marks), -abs(marks), [typical, -typical]]))
    omega = np.concatenate([(omega[1:] + omega[:-1]) / 2, 3 * omega[[0, -1]]])
    near = np.outer(abs(marks), [0.1, 10]).ravel()
    omega = np.concatenate([omega, near, -near])
    omega = omega[
        (omega > 0 if system.is_real else omega != 0) & (abs(omega) < 1e6 * sizes.max(initial=typical))
    ]
    # The axis does not show the sign of a residue on it, or at infinity. Half circles around those do.
    arc, on_axis = np.exp(1j * np.linspace(-1.3, 1.3, 7)), roots.real > -1e-7 * sizes - blur
    around = [
        (1j * roots.imag[on_axis, None] + radius * sizes[on_axis, None] * arc).ravel()
        for radius in (1e-2, 1e-5)
    ]
    far = np.outer([1e1, 1e3, 1e6], sizes.max(initial=typical) * arc).ravel()
    s = np.concatenate([1j * omega, *around, far])
    s = s[np.all(abs(s[:, None] - roots[on_axis]) > 1e-6 * sizes[on_axis] + 30 * blur, axis=1)]
    H = frequency_response(system, s, "auto")
    # Scaling an input and its output alike keeps passivity, and no small port can then hide beside a large.
    own = np.median(abs(np.diagonal(H, axis1=1, axis2=2)), axis=0)
    units = np.where(own > _SLACK * _through_other_ports(H, own), own, own.max() or 1) ** -0.5
    H = units[:, None] * H * units
    norms = spectral_norms(H)
    lowest = np.linalg.eigvalsh(H + H.conj().transpose(0, 2, 1))[:, 0]
    # Rounding moves a pole off the axis, which turns the phase of H near it.
    moves = blur + 100 * EPS * sizes[on_axis]
    turn = (moves / abs(s[:, None] - roots[on_axis])).max(axis=1, initial=0)
    return bool(np.all(lowest >= -_SLACK * (norms + 1e-4 * np.median(norms)) - turn * norms))


def _through_other_ports(H: np.ndarray, own: np.ndarray) -> np.ndarray:
    """For each port i, the largest typical |H_ij H_ji / H_jj|, beside which H_ii may be rounding."""
    sizes = np.median(abs(H), axis=0)
    return (sizes * sizes.T / np.where(own > 0, own, np.inf)).max(axis=1)


def _zeros(system: SystemData, typical: float) -> np.ndarray:
    """The zeros of H(s) + H(-conj s)^H, from its even pencil. All are kept, on the axis or not."""
    first = to_first_order(system, None)
    values = [
        sum(complex(term.coefficient(0)) * dense(term.matrix) for term in terms) for terms in first.groups
    ]
    degree_one = [term for term in first.square_terms if degree_of(term.coefficient) == 1]
    E = sum(complex(term.coefficient(1)) * dense(term.matrix) for term in degree_one)
    E, A, B, C = (real_if_possible(np.asarray(X)) for X in (E, *values))
    rows, columns = equilibrate(E, A)
    E, A, B, C = typical * rows * E * columns, -rows * A * columns, rows * B, C * columns
    gains = np.linalg.norm(B, axis=0) * np.linalg.norm(C, axis=1)
    ports = np.where(gains > 0, gains, gains.max() or 1) ** -0.5
    B, C, D = B * ports, ports[:, None] * C, ports[:, None] * first.D * ports
    b, c = (np.linalg.norm(A, 1) / (np.linalg.norm(X) + TINY**0.25) for X in (B, C))
    B, C, D, zero = b * B, c * C, b * c * (D + D.conj().T), np.zeros(A.shape)
    left = np.block([[zero, A, B], [A.conj().T, zero, C.conj().T], [B.conj().T, C, D]])
    right = la.block_diag(np.block([[zero, E], [-E.conj().T, zero]]), 0 * D)
    # The shift makes the pencil regular where H + H^H is singular for every s, as a lossless port makes it.
    shift = la.block_diag(zero, zero, 1e-11 * np.linalg.norm(A, 1) * np.eye(len(D)))
    with np.errstate(all="ignore"):
        zeros = np.concatenate([la.eigvals(left + extra, right) for extra in (0, shift)])
    return typical * zeros[np.isfinite(zeros) & (abs(zeros) < 1e15)]
