"""Conversions from python-control, scipy.signal and pyMOR."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base.arrays import dense
from .._base.errors import LssmorError, optional_import
from .._statespace.realisation import from_polynomials, from_roots
from .structures.delay import delay
from .structures.first_order import first_order
from .structures.second_order import second_order
from .system import StructuredSystem


def from_control(model: Any) -> StructuredSystem:
    """Convert a model of python-control.

    A transfer function may have several inputs and outputs, and needs no Slycot. Entries of one column that
    have the same denominator share their states, so the order may be above the smallest possible one.

    Parameters
    ----------
    model : control.StateSpace or control.TransferFunction
        A continuous-time model.

    Returns
    -------
    StructuredSystem
        A first-order system with the same transfer function.

    Raises
    ------
    LssmorError
        If the model is of another kind, is discrete in time, or has more zeros than poles.
    """
    control = optional_import("control", "control", "from_control")
    if not isinstance(model, control.StateSpace | control.TransferFunction):
        raise LssmorError(
            f"model must be a control.StateSpace or TransferFunction, got {type(model).__name__}"
        )
    _check_continuous(model.dt)
    is_quotient = isinstance(model, control.TransferFunction)
    system = _from_state_space(from_polynomials(model.num, model.den) if is_quotient else model)
    return system.with_meaning(
        input_names=_given_names(model.input_labels, "u"), output_names=_given_names(model.output_labels, "y")
    )


def _given_names(labels: list[str], letter: str) -> tuple[str, ...] | None:
    """The names of python-control's signals, unless they are its defaults."""
    names = tuple("" if label == f"{letter}[{k}]" else label for k, label in enumerate(labels))
    return names if any(names) else None


def from_scipy(model: Any) -> StructuredSystem:
    """Convert a model of `scipy.signal`.

    Zeros and poles are kept whatever the gain is. SciPy itself drops the leading coefficients of a numerator
    below 1e-14 when it builds a `TransferFunction`, so give a model of so small a gain by zeros and poles.

    Parameters
    ----------
    model : scipy.signal.lti
        A continuous-time `StateSpace`, `TransferFunction` or `ZerosPolesGain`.

    Returns
    -------
    StructuredSystem
        A first-order system with the same transfer function.

    Raises
    ------
    LssmorError
        If the model is of another kind, is discrete in time, or has more zeros than poles.

    Examples
    --------
    >>> from scipy import signal
    >>> system = lssmor.from_scipy(signal.ZerosPolesGain([-1], [-2, -4], 8))
    >>> print(system.order, round(system.transfer_function([0]).item().real, 6))
    2 1.0
    """
    from scipy import signal

    if not isinstance(model, signal.lti | signal.dlti):
        raise LssmorError(f"model must be a scipy.signal.lti, got {type(model).__name__}")
    _check_continuous(model.dt)
    if isinstance(model, signal.ZerosPolesGain):
        if np.ndim(model.zeros) > 1 or np.size(model.gain) > 1:
            raise LssmorError("model has several outputs: give it as a TransferFunction or a StateSpace")
        return _from_state_space(from_roots(model.zeros, model.poles, np.asarray(model.gain).item()))
    if isinstance(model, signal.TransferFunction):
        numerators = [[row] for row in np.atleast_2d(model.num)]
        return _from_state_space(from_polynomials(numerators, [[model.den]] * len(numerators)))
    return _from_state_space(model)


def _from_state_space(model: Any) -> StructuredSystem:
    if np.size(model.A):
        return first_order(A=model.A, B=model.B, C=model.C, D=model.D)
    # A system has at least one state, so a constant gain gets one that no port touches.
    outputs, inputs = np.shape(model.D)
    return first_order(A=[[-1.0]], B=np.zeros((1, inputs)), C=np.zeros((outputs, 1)), D=model.D)


def from_pymor(model: Any) -> StructuredSystem:
    """Convert a model of pyMOR, and keep its structure.

    Parameters
    ----------
    model : LTIModel, SecondOrderModel or LinearDelayModel
        A continuous-time model without parameters.

    Returns
    -------
    StructuredSystem
        A first-order, second-order or delay system.

    Raises
    ------
    LssmorError
        If the model is of another kind, has parameters, or is discrete in time.
    """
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
