"""The coordinates of an exported model: the blocks of A, their order, and the unit of each state."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from ...._statespace.block_diagonal import block_diagonal_form
from ...._statespace.state_space import StateSpace
from ...._systems.system import StructuredSystem

#: The block-diagonal form may be off by this share of the peak, or by this factor more than the dense form.
_BLOCK_TOL, _ROUNDING_FACTOR = 1e-9, 10
_PROBES = 16
#: A pole is rounding if it moves by a per cent when the entries of A change by this share.
_DISTURBANCE = 1e-13
#: The probes lie this far right of the imaginary axis, as a slope, so that they meet no undamped pole.
_PROBE_DAMPING = 0.05
#: The unit of a state stays within this factor of the largest value in its block.
_LARGEST_SCALING = 1e8


def probe_frequencies(system: StructuredSystem, model: StateSpace) -> np.ndarray:
    """Frequencies across the band, or else across the poles."""
    slowest, fastest = _range_of_poles(model.A)
    low, high = system.validity.band or (slowest / 10, 10 * fastest)
    high = max(abs(low), high)
    return np.geomspace(low if low > 0 else min(slowest / 10, high / 100), high, _PROBES)


def _range_of_poles(A: np.ndarray) -> tuple[float, float]:
    """The least and the greatest size of a pole, leaving out those at 0.

    Rounding moves a free body's poles off 0, and H means nothing near them. They are told from the slow
    poles of a stiff model by how far they move when A is disturbed.
    """
    disturbed = A * (1 + _DISTURBANCE * np.random.default_rng(0).normal(size=A.shape))
    poles, moved = (np.sort(abs(np.linalg.eigvals(X))) for X in (A, disturbed))
    firm = poles[abs(moved - poles) < 0.01 * poles]
    return (firm[0], firm[-1]) if len(firm) else (1.0, 1.0)


def best_form(
    descriptor: StructuredSystem, whole: StateSpace, omega: np.ndarray
) -> tuple[StateSpace, list[int]]:
    """The block-diagonal form if it is accurate enough, and else the dense one."""
    points = omega * (_PROBE_DAMPING + 1j)
    reference = descriptor.transfer_function(points)
    peaks = abs(reference).max(axis=0)
    # An entry of H that is small for its output and for its input does not need its own relative accuracy.
    peaks = np.minimum.outer(peaks.max(axis=1), peaks.max(axis=0))
    allowed = np.maximum(
        _BLOCK_TOL * peaks, _ROUNDING_FACTOR * abs(whole.response(points) - reference).max(0)
    )
    for shift in (None, np.sqrt(omega[0] * omega[-1])):
        model, sizes = block_diagonal_form(whole, shift)
        # The shift costs the fastest poles their accuracy, so check that none has become unstable.
        tame = shift is None or growth_rate(model) <= 2 * growth_rate(whole)
        if tame and np.all(abs(model.response(points) - reference) <= allowed):
            return model, sizes
    return whole, [len(whole.A)]


def block_slices(sizes: Sequence[int]) -> list[slice]:
    return [slice(end - size, end) for size, end in zip(sizes, itertools.accumulate(sizes), strict=True)]


def state_sizes(model: StateSpace, block_sizes: Sequence[int], omega: np.ndarray) -> np.ndarray:
    """A power of two for each state, by which it is divided. An integrator's tolerance assumes size 1.

    It is the error in that state that would move an output by its own peak, under unit inputs. So an
    integrator spends no steps on fast modes that the outputs hardly see.
    """
    fastest = abs(model.A).sum(axis=1).max()
    beyond = np.geomspace(omega[-1], max(omega[-1], fastest), _PROBES // 2)
    points = np.append(omega, beyond) * (_PROBE_DAMPING + 1j)
    blocks = block_slices(block_sizes)
    parts = [StateSpace(model.A[k, k], model.B[k], model.C[:, k], model.D) for k in blocks]
    duals = [StateSpace(A.T, C.T, B.T, D.T) for A, B, C, D in parts]
    states = np.array([np.vstack([part.states(s) for part in parts]) for s in points])
    felt = np.array([np.vstack([s * dual.states(s) for dual in duals]) for s in points])
    own, peaks = abs(states).max(axis=(0, 2)), abs(model.C @ states + model.D).max(axis=(0, 2))
    influence = (abs(felt).max(axis=0) / np.where(peaks > 0, peaks, np.inf)).max(axis=1)
    largest = np.repeat([own[k].max() or 1.0 for k in blocks], block_sizes)
    sizes = np.maximum(own, 1 / influence.clip(1 / (_LARGEST_SCALING * largest)))
    return 2 ** np.round(np.log2(sizes.clip(largest / _LARGEST_SCALING)))


def sorted_by_size(model: StateSpace, sizes: Sequence[int]) -> tuple[StateSpace, list[int]]:
    order = np.argsort(np.repeat(sizes, sizes), kind="stable")
    A, B, C, D = model
    return StateSpace(A[np.ix_(order, order)], B[order], C[:, order], D), sorted(sizes)


def growth_rate(model: StateSpace) -> float:
    return float(np.linalg.eigvals(model.A).real.max(initial=0))
