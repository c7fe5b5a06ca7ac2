"""Making a small model stable: mirror its unstable poles, and fit B and C to the band again."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.linalg as la

from ..._base.arrays import TINY
from ..._model.coefficients import Power
from ..._solvers.small import SmallModel
from ..._statespace.linearise import dense_pencil
from ..._statespace.rational import TimeForm
from ..space.findings import Deflation
from ..truncation.case_reference import CaseReference

# The number of rounds of the fit. Each puts more weight where the last was worst.
_ROUNDS = 3
# The weight of the static response in the fit, relative to the band's. It keeps that response almost exact.
_STATIC_WEIGHT = 1e4


def repaired(
    model: SmallModel, reference: CaseReference, deflation: Deflation, static: bool
) -> SmallModel | None:
    """A stable model near this one, or None if K has other terms than 1, s and s^2.

    The full model's own unstable poles and its poles at 0 stay, and with `static` its static response.
    """
    powers = model.tables.square.quadratic
    if powers is None:
        return None
    try:
        with np.errstate(all="ignore"):
            slowest = reference.sampled_line.smallest if deflation.rigid else 0.0
            matrices = _mirrored(model, powers, np.array(deflation.unstable), slowest)
            return (
                None if matrices is None else _refitted(replace(model, matrices=matrices), reference, static)
            )
    except (np.linalg.LinAlgError, ValueError):
        return None


def in_first_order(model: SmallModel) -> SmallModel | None:
    """The same model with M = 0, for the states (x, x' / centre). There each pole can move on its own."""
    powers = model.tables.square.quadratic
    if powers is None or not powers[2].any() or np.linalg.matrix_rank(powers) < 3:
        return None
    K, w = model.polynomial[0], model.centre
    in_units_of_centre = {TimeForm(1.0, 0.0, Power(k)): w**k * X for k, X in enumerate(model.polynomial)}
    E, A, _ = dense_pencil(in_units_of_centre, len(K))
    # The equations that define the velocities get the size of the others.
    rows = np.repeat([[np.linalg.norm(K, 1)], [1]], len(K), axis=0)
    parts = [-rows * A, rows * E / w, 0 * E]
    B, C = model.sources
    sources = np.concatenate([0 * B, B], axis=1), np.concatenate([C, 0 * C], axis=1)
    return replace(model, matrices=np.tensordot(np.linalg.pinv(powers), parts, 1), sources=sources)


def _mirrored(model: SmallModel, powers: np.ndarray, own: np.ndarray, slowest: float) -> np.ndarray | None:
    """The matrices with the same mode shapes, and the offending poles moved to the left."""
    r, shift, (K, E, M) = model.order, 1.37 * model.centre, model.polynomial
    proportional = len(model.matrices) == 2 and powers[2].any()
    if proportional and np.linalg.matrix_rank(powers[::2]) < 2:
        return None
    # With damping in proportion, the eigenvalues z of K + z M give the poles, and should be negative.
    parts = [K, M] if proportional else [K, E, M] if M.any() else [K, E]
    shift = shift**2 if proportional else shift
    # In t = shift / (z - shift) the leading matrix is K(shift), which is regular even if M is not.
    lead = sum(shift**k * A for k, A in enumerate(parts))
    rest = [shift * parts[1]] if len(parts) == 2 else [shift * E + 2 * shift**2 * M, shift**2 * M]
    companion = np.vstack([-np.linalg.solve(lead, np.hstack(rest)), np.eye(r * len(rest) - r, r * len(rest))])
    t, left, right = la.eig(companion, left=True)
    z = shift + shift / t
    if proportional:
        mass, stiffness = (np.linalg.solve(powers[::2].T, powers[1])[k] for k in (1, 0))
        b = mass - stiffness * z
        poles = (-b + np.sqrt(b * b + 4 * z)) / 2
    else:
        poles = z
    bad = (abs(t) > 1e-13) & (poles.real > -1e-10 * abs(poles)) & (abs(poles) > slowest)
    bad &= abs(poles[:, None] - own).min(axis=1, initial=np.inf) > 1e-3 * abs(poles)
    moved = -abs(z[bad]) if proportional else -z[bad].conj()
    X, Y = right[:, bad], left[:, bad].conj().T
    companion = companion + X * (shift / (moved - shift) - t[bad]) @ np.linalg.solve(Y @ X, Y)
    companion = companion if model.matrices.dtype.kind == "c" else companion.real
    if len(rest) == 1:
        first = -lead @ companion / shift
        parts = [lead - shift * first, first]
    else:
        shapes = companion[r:]
        top = np.linalg.solve(np.vstack([shapes, np.eye(r, 2 * r, k=r)]).T, (shapes @ companion).T).T
        first, second = np.hsplit(-lead @ top, 2)
        parts = [lead - first + second, (first - 2 * second) / shift, second / shift**2]
    rows = powers[::2] if proportional else powers[: len(parts)]
    changes = np.array(parts) - np.tensordot(rows, model.matrices, 1)
    sizes = np.linalg.norm(rows, axis=1, keepdims=True)
    return model.matrices + np.tensordot(np.linalg.pinv(rows / sizes) / sizes.T, changes, 1)


def _refitted(model: SmallModel, reference: CaseReference, static: bool) -> SmallModel:
    """Fit C and B in turn by least squares, with more weight each round where the error is largest."""
    s, divisors = reference.line.s(reference.omega), reference.divisors
    H, emphasis = reference.model.response(s), np.ones(len(s))
    weights = 1 / (divisors if divisors.ndim == 3 else divisors[:, None, None])
    emphasis[s == 0] = _STATIC_WEIGHT if static else 1
    for _ in range(_ROUNDS):
        for side in (0, 1):
            fitted = _fit_side(model, s, H - model.response(s), weights * emphasis[:, None, None], side)
            sources = (model.sources[0], fitted) if side == 0 else (fitted, model.sources[1])
            pencil, model = model.pencil, replace(model, sources=sources)
            vars(model)["pencil"] = pencil
        errors = np.linalg.norm((H - model.response(s)) * weights, axis=(1, 2))
        emphasis[s != 0] *= np.sqrt(0.05 + errors / (errors.max() + TINY))[s != 0]
    return model


def _fit_side(
    model: SmallModel, s: np.ndarray, differences: np.ndarray, weights: np.ndarray, side: int
) -> np.ndarray:
    """The ports that read the solutions of one side, corrected for the `differences`."""
    readers, real = model.sources[1 - side].copy(), model.sources[1 - side].dtype.kind != "c"
    used = np.flatnonzero(readers.any(axis=(1, 2)))
    factors, states = model.tables.ports[1 - side](s)[:, used], model.states(s, side)
    design = np.einsum("jq,kjc->jcqk", factors, states).reshape(len(s), states.shape[2], -1)
    differences, weights = (X if side else X.transpose(0, 2, 1) for X in (differences, weights))
    for k in range(weights.shape[2]):
        ports = slice(None) if weights.shape[2] == 1 else slice(k, k + 1)
        A, b = (
            (X * weights[:, :, k, None]).reshape(-1, X.shape[2]) for X in (design, differences[:, :, ports])
        )
        A, b = (np.vstack([X.real, X.imag]) if real else X for X in (A, b))
        sizes = np.linalg.norm(A, axis=0) + TINY**0.5
        change = la.lstsq(A / sizes, b, cond=1e-11, lapack_driver="gelsy")[0] / sizes[:, None]
        readers[used, :, ports] += change.reshape(len(used), model.order, -1)
    return readers
