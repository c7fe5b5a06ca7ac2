"""From a structured system to the state-space model that an export holds, with the checks on the way."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...._analysis.stability.poles import Stability, stability
from ...._base import checks
from ...._base.errors import LssmorError, SingularShiftError, warn
from ...._model.coefficients import Delay, Named, ranges_in
from ...._model.system import check_damping_is_applied, check_ports
from ...._statespace.causal import causal_form
from ...._statespace.linearise import FirstOrderForm, to_first_order
from ...._statespace.proper import proper_form
from ...._statespace.semi_explicit import SemiExplicit, Values, semi_explicit
from ...._statespace.state_space import StateSpace
from ...._systems.structures.first_order import first_order
from ...._systems.system import StructuredSystem
from .coordinates import (
    best_form,
    block_slices,
    growth_rate,
    probe_frequencies,
    sorted_by_size,
    state_sizes,
)
from .facts import recorded_facts, values_in_words

#: The work is dense, and grows with the cube of the number of states.
_MOST_STATES = 3000
#: The error that an export may add without a warning, where the model has no tolerance of its own.
_DEFAULT_TOL = 1e-6
#: A model with parameters is checked at no more corners of its ranges than this.
_MOST_CORNERS = 16


class BlockModel(NamedTuple):
    """A model without parameters. A is block diagonal, with its blocks in order of size."""

    matrices: StateSpace
    block_sizes: list[int]
    facts: dict[str, Any]

    @property
    def blocks(self) -> list[slice]:
        return block_slices(self.block_sizes)


class ParametricModel(NamedTuple):
    """A model whose matrices are assembled when its parameters are known."""

    equations: SemiExplicit
    start: dict[str, float]
    #: For each output and input, whether D can be other than 0.
    feedthrough: np.ndarray
    facts: dict[str, Any]


def check_exportable(system: StructuredSystem, pade: int | None) -> None:
    """The checks that need no matrices, and so can be made before a reduction."""
    check_ports(system)
    if not system.is_real:
        raise LssmorError(
            "an FMU or C takes real models only, and this one is complex. A loss factor has no causal time "
            "response: use viscous damping, or a measured modulus as a Table"
        )
    parts = [part for term in system.all_terms for part in getattr(term.coefficient, "parts", ())]
    if pade is not None:
        checks.count("pade", pade)
    elif any(isinstance(part, Delay) and part.tau != 0 for part in parts):
        raise LssmorError(
            "a delay cannot be exported exactly: ask for a Pade approximation by its degree, as in "
            "save(..., pade=6) or --pade 6"
        )


def check_formulas(system: StructuredSystem) -> None:
    """Refuse a coefficient that is a Python function of a parameter, since it cannot be written as C."""
    for term in system.all_terms:
        if not isinstance(term.coefficient, Named) and (parameters := ranges_in(term.coefficient)):
            raise LssmorError(
                f"the coefficient of {term.name} is a Python function of the parameter {parameters[0][0]!r}, "
                "which an FMU cannot call. Write it as arithmetic of the Parameter, without a function, or "
                "fix the parameters with system.at(...)"
            )


def block_model(system: StructuredSystem, pade: int | None) -> BlockModel:
    """The model of a system without parameters. It warns if that is unstable, or less accurate than asked."""
    causal = _causal(system, pade)
    form = FirstOrderForm.of(causal, pade)
    _check_size(form.order)
    whole = _with_a_state(proper_form(form.descriptor(), causal.D))
    omega = probe_frequencies(system, whole)
    model, sizes = best_form(to_first_order(causal, pade), whole, omega)
    unstable = _warn_if_unstable(model, "")
    model = model.in_units(state_sizes(model, sizes, omega))
    facts = _facts(system, causal, pade, model, omega, {}) | {"unstable": unstable}
    return BlockModel(*sorted_by_size(model, sizes), facts)


def parametric_model(system: StructuredSystem, pade: int | None) -> ParametricModel:
    """The model of a system with parameters. It is checked at its start values and at its corners."""
    causal = _causal(system, pade)
    start = {name: _start_value(*ends) for name, ends in system.ranges.items()}
    samples = [start, *_corners(system.ranges)]
    form = FirstOrderForm.of(causal, pade, output_power=1)
    _check_size(form.order)
    form.add_feedthrough(1.0, causal.D)
    for term in causal.feedthrough_terms:
        form.add_feedthrough(getattr(term.coefficient, "scale", 1.0), term.matrix)
    equations = semi_explicit(form, samples)
    models = _models_at(equations, samples)
    unstable = any(_warn_if_unstable(model, f" at {values_in_words(values)}") for values, model in models)
    model = equations.at(start)
    omega = probe_frequencies(system, model)
    equations = equations.in_units(state_sizes(model, [equations.states], omega))
    feedthrough = np.any([model.D != 0 for _, model in models], axis=0)
    facts = _facts(system, causal, pade, model, omega, start) | {"unstable": unstable}
    return ParametricModel(equations, start, feedthrough, facts)


def _causal(system: StructuredSystem, pade: int | None) -> StructuredSystem:
    check_exportable(system, pade)
    check_damping_is_applied(system)
    _check_size(system.order)
    causal = causal_form(system)
    # A function of the user's may have turned out to be complex, or a delay.
    check_exportable(causal, pade)
    return causal


def _check_size(states: int) -> None:
    if states > _MOST_STATES:
        raise LssmorError(
            f"an FMU or C is for a small model, of up to {_MOST_STATES} states, and this has at least "
            f"{states}: reduce it first"
        )


def _with_a_state(model: StateSpace) -> StateSpace:
    """Give a model without dynamics one state that does nothing, since C has no empty arrays."""
    if len(model.A):
        return model
    outputs, inputs = model.D.shape
    return StateSpace(-np.ones((1, 1)), np.zeros((1, inputs)), np.zeros((outputs, 1)), model.D)


def _warn_if_unstable(model: StateSpace, place: str) -> bool:
    unstable = stability(first_order(A=model.A, B=model.B, C=model.C), thorough=True) is Stability.UNSTABLE
    if unstable:
        warn(f"the exported model is unstable{place}: its response grows as exp({growth_rate(model):.3g} t)")
    return unstable


def _start_value(low: float, high: float) -> float:
    """The middle of the range, on a logarithmic scale if that spans more than a decade."""
    return float(np.sqrt(low * high)) if 0 < 10 * low < high else (low + high) / 2


def _corners(ranges: dict[str, tuple[float, float]]) -> list[dict[str, float]]:
    """The corners of the ranges: all, or if they are many the lowest, the highest and some at random."""
    if 2 ** len(ranges) <= _MOST_CORNERS:
        choices: Any = itertools.product((0, 1), repeat=len(ranges))
    else:
        choices = np.random.default_rng(0).integers(2, size=(_MOST_CORNERS, len(ranges)))
        choices[0], choices[1] = 0, 1
    return [{name: ranges[name][end] for name, end in zip(ranges, ends, strict=True)} for ends in choices]


def _models_at(equations: SemiExplicit, samples: Sequence[Values]) -> list[tuple[Values, StateSpace]]:
    models, singular = [], []
    for values in samples:
        try:
            models.append((values, equations.at(values)))
        except np.linalg.LinAlgError:
            singular.append(values)
    if singular:
        warn(f"the exported model loses states at {values_in_words(singular[0])}, and reports an error there")
    return models


def _facts(
    system: StructuredSystem,
    causal: StructuredSystem,
    pade: int | None,
    model: StateSpace,
    omega: np.ndarray,
    values: Values,
) -> dict[str, Any]:
    """What the export records. Its own error is measured against the system, and warns if it is large."""
    if not all(np.isfinite(X).all() for X in model):
        raise LssmorError(
            "the state-space form of the model overflows: use units that make its numbers smaller"
        )
    facts = recorded_facts(causal) | ({} if pade is None else {"pade": pade})
    if system.validity.band is None:
        return facts
    try:
        reference = system.transfer_function(1j * omega, **values)
        error = abs(model.response(1j * omega) - reference).max() / (abs(reference).max() or 1)
    except (SingularShiftError, np.linalg.LinAlgError):
        # A probe has met an undamped pole.
        return facts
    # A fit that is not good enough has warned already.
    if error > max(system.validity.tol or 0, _DEFAULT_TOL, 10 * facts.get("fit_error", 0)):
        cause = "raise pade" if pade else "its fit or its equations are ill conditioned"
        warn(f"the export differs from the model by {error:.1e} of the peak on the band: {cause}")
    return facts | {"export_error": float(error)}
