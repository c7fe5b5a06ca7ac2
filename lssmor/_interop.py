"""Conversions to and from python-control, scipy.signal and pyMOR."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from ._dynamics.descriptor import standard_form
from ._errors import LssmorError, optional_import
from ._linalg import dense
from ._structures.delay import delay
from ._structures.first_order import first_order
from ._structures.second_order import second_order
from ._system import StructuredSystem

_LARGEST_DENSE = 5000


def _state_space(system: StructuredSystem, pade: int | None) -> tuple[np.ndarray, ...]:
    """Dense A, B, C, D, with no E."""
    system = _whole(system).to_first_order(pade=pade)
    if system.order > _LARGEST_DENSE:
        raise LssmorError(
            f"a state-space model is dense, and order {system.order} is too high: reduce it first"
        )
    form = standard_form(*(dense(system.matrices[name]) for name in "EABC"))
    if form is None:
        raise LssmorError(
            "E is singular with an index above 1, so there is no state-space form; to_pymor keeps E"
        )
    return *form[:3], form[3] + system.D


def _whole(system: StructuredSystem) -> StructuredSystem:
    if system._layout.comm is not None:
        raise LssmorError("a distributed model cannot be converted: reduce it first")
    return system


def to_control(system: StructuredSystem, pade: int | None) -> Any:
    control = optional_import("control", "control", "to_control")
    if not system._is_real:
        raise LssmorError("python-control takes real models only, and this one is complex; to_scipy takes it")
    return control.ss(*_state_space(system, pade))


def to_scipy(system: StructuredSystem, pade: int | None) -> Any:
    from scipy import signal

    return signal.StateSpace(*_state_space(system, pade))


def to_pymor(system: StructuredSystem) -> Any:
    models = optional_import("pymor.models.iosys", "pymor", "to_pymor")
    from pymor.operators.numpy import NumpyMatrixOperator

    if _whole(system).structure not in ("second-order", "delay"):
        system = system.to_first_order()
    parts = {
        name: NumpyMatrixOperator(sp.csc_matrix(A) if sp.issparse(A) else A.copy())
        for name, A in system.matrices.items()
    }
    if system.structure == "first-order":
        return models.LTIModel(**parts)
    if system.structure == "second-order":
        return models.SecondOrderModel(Cp=parts.pop("C"), **parts)
    terms = dict(zip(system._names[2:], system.parameters["tau"], strict=True))
    for name in [name for name, tau in terms.items() if not tau]:
        parts["A"] = (parts["A"] + parts.pop(name)).assemble()
        del terms[name]
    if not terms:
        return models.LTIModel(**parts)
    return models.LinearDelayModel(
        Ad=tuple(parts.pop(name) for name in terms), tau=tuple(terms.values()), **parts
    )


def from_control(model: Any) -> StructuredSystem:
    """The first-order system of a continuous-time python-control StateSpace or TransferFunction."""
    control = optional_import("control", "control", "from_control")
    if not isinstance(model, control.StateSpace | control.TransferFunction):
        raise LssmorError(
            f"model must be a control.StateSpace or TransferFunction, got {type(model).__name__}"
        )
    _check_continuous(model.dt)
    return _from_state_space(control.ss(model))


def from_scipy(model: Any) -> StructuredSystem:
    """The first-order system of a continuous-time `scipy.signal` model."""
    from scipy import signal

    if not isinstance(model, signal.lti | signal.dlti):
        raise LssmorError(f"model must be a scipy.signal.lti, got {type(model).__name__}")
    _check_continuous(model.dt)
    return _from_state_space(model.to_ss())


def _from_state_space(model: Any) -> StructuredSystem:
    return first_order(A=model.A, B=model.B, C=model.C, D=model.D)


def from_pymor(model: Any) -> StructuredSystem:
    """The system of a pyMOR LTIModel, SecondOrderModel or LinearDelayModel, with the same structure."""
    models = optional_import("pymor.models.iosys", "pymor", "from_pymor")
    from pymor.algorithms.to_matrix import to_matrix

    if not isinstance(model, models.LTIModel | models.SecondOrderModel | models.LinearDelayModel):
        raise LssmorError(
            f"model must be an LTIModel, SecondOrderModel or LinearDelayModel, got {type(model).__name__}"
        )
    if model.parametric:
        raise LssmorError("model is parametric: assemble its operators at one parameter value first")
    _check_continuous(model.sampling_time)
    parts = {name: to_matrix(getattr(model, name)) for name in "EBD"}
    if isinstance(model, models.SecondOrderModel):
        M, K, C, Cv = map(to_matrix, (model.M, model.K, model.Cp, model.Cv))
        return second_order(M=M, K=K, C=C, Cv=Cv if dense(Cv).any() else None, **parts)
    parts.update(A=to_matrix(model.A), C=to_matrix(model.C))
    if isinstance(model, models.LTIModel):
        return first_order(**parts)
    return delay(delays=list(zip(model.tau, map(to_matrix, model.Ad), strict=True)), **parts)


def _check_continuous(step: Any) -> None:
    if step:
        raise LssmorError(f"model is discrete in time (step {step}); lssmor takes continuous-time models")
