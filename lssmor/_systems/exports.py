"""Conversions to python-control, scipy.signal and pyMOR."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.errors import LssmorError, optional_import
from .._model.coefficients import Power
from .._model.ports import made_unique
from .._model.system import SystemData, check_ports
from .._statespace.linearise import FirstOrderForm, to_first_order
from .._statespace.proper import proper_form_in
from .._statespace.state_space import StateSpace

_LARGEST_DENSE = 5000


def _state_space(system: SystemData, pade: int | None) -> StateSpace:
    """The dense model without E. If E is regular, its states are the unknowns of the first-order form."""
    form = FirstOrderForm.of(_whole(system), pade)
    if form.order > _LARGEST_DENSE:
        raise LssmorError(
            f"a state-space model is dense, and order {form.order} is too high: reduce it first"
        )
    return proper_form_in(form.descriptor(), system.D, np.delete(np.arange(form.order), form.input_copies))


def _whole(system: SystemData) -> SystemData:
    if system.layout.comm is not None:
        raise LssmorError("a distributed model cannot be converted: reduce it first")
    return check_ports(system)


def to_control(system: SystemData, pade: int | None) -> Any:
    control = optional_import("control", "control", "to_control")
    if not system.is_real:
        raise LssmorError("python-control takes real models only, and this one is complex; to_scipy takes it")
    inputs, outputs = (
        _signal_names(names, letter)
        for names, letter in ((system.input_names, "u"), (system.output_names, "y"))
    )
    return control.ss(
        *_state_space(system, pade),
        dt=0,
        **({"inputs": inputs} if inputs else {}),
        **({"outputs": outputs} if outputs else {}),
    )


def _signal_names(names: Sequence[str] | None, letter: str) -> list[str]:
    """python-control takes a dot for the border between a system's name and a signal's."""
    return made_unique(
        (name.replace(".", "_") or f"{letter}[{k}]" for k, name in enumerate(names or ())), set()
    )


def to_scipy(system: SystemData, pade: int | None) -> Any:
    from scipy import signal

    return signal.StateSpace(*_state_space(system, pade))


def to_pymor(system: SystemData) -> Any:
    models = optional_import("pymor.models.iosys", "pymor", "to_pymor")
    from pymor.operators.numpy import NumpyMatrixOperator

    plain = [term.coefficient for term in system.input_terms + system.output_terms]
    velocity = plain == [Power(0), Power(0), Power(1)] and system.structure == "second-order"
    if _whole(system).structure not in ("second-order", "delay") or not (velocity or plain == [Power(0)] * 2):
        system = to_first_order(system, None)
    # A loss factor is in the coefficient of K.
    scales = (
        {"K": system.square_terms[-1].coefficient(0).item()} if "loss_factor" in system.parameters else {}
    )
    matrices = {name: scales[name] * A if name in scales else A for name, A in system.matrices.items()}
    parts = {
        name: NumpyMatrixOperator(sp.csc_array(A) if sp.issparse(A) else A.copy())
        for name, A in matrices.items()
    }
    if system.structure == "first-order":
        return models.LTIModel(**parts)
    if system.structure == "second-order":
        return models.SecondOrderModel(Cp=parts.pop("C"), **parts)
    terms = dict(zip([term.name for term in system.square_terms[2:]], system.parameters["tau"], strict=True))
    for name in [name for name, tau in terms.items() if not tau]:
        parts["A"] = (parts["A"] + parts.pop(name)).assemble()
        del terms[name]
    if not terms:
        return models.LTIModel(**parts)
    return models.LinearDelayModel(
        Ad=tuple(parts.pop(name) for name in terms), tau=tuple(terms.values()), **parts
    )
