"""The one class for full and reduced models."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from . import _checks
from ._errors import LssmorError
from ._operands import feedthrough, port_matrix, square_matrices
from ._ranks import RowLayout, fail_together
from .coefficients import _as_coefficient

CUSTOM = "custom"


class StructuredSystem:
    """H(s) = (C + s Cv) K(s)^-1 B + D with K(s) = sum f_i(s) A_i. Immutable.

    `terms` lists the pairs (f_i, A_i); f_i is a number, one of `lssmor.coefficients`, or any function
    of one complex s. The matrices are copied and widened to double precision. If they are distributed,
    `B` holds this rank's rows and `C` its columns.
    """

    terms: tuple[tuple[Callable[..., Any], Any], ...]
    B: np.ndarray
    C: np.ndarray
    Cv: np.ndarray | None
    D: np.ndarray
    structure: str
    _names: tuple[str, ...]
    _parameters: dict[str, Any]
    _info: dict[str, Any]
    _layout: RowLayout
    # For a model that several ranks computed together: this process's rank among them.
    _rank: int | None = None
    # The files that it, or its full model, was read from.
    _files: tuple[Path, ...] = ()

    def __init__(
        self,
        terms: Sequence[tuple[Any, Any]],
        B: Any = None,
        C: Any = None,
        D: Any = None,
        Cv: Any = None,
        **unknown: Any,
    ) -> None:
        _checks.no_unknown_options("StructuredSystem", unknown)
        given = _checks.pairs("terms", terms, "(f, A)")
        names = [f"A{i + 1}" for i in range(len(given))]
        matrices, layout = square_matrices({name: A for name, (_, A) in zip(names, given, strict=True)})
        coefficients = {name: f for name, (f, _) in zip(names, given, strict=True)}
        self._assign(CUSTOM, {}, coefficients, matrices, layout, B, C, D, Cv)

    def _assign(
        self,
        structure: str,
        parameters: Mapping[str, Any],
        coefficients: Mapping[str, Any],
        matrices: Mapping[str, Any],
        layout: RowLayout,
        B: Any,
        C: Any,
        D: Any,
        Cv: Any,
    ) -> StructuredSystem:
        """Fill a new instance from square matrices that are already checked."""
        reference = next(iter(matrices))
        B = port_matrix("B", B, layout, reference, output=False)
        if Cv is not None:
            Cv = port_matrix("Cv", Cv, layout, reference, output=True)
        if C is None and Cv is not None:
            C = np.broadcast_to(0.0, Cv.shape)
        else:
            C = port_matrix("C", C, layout, reference, output=True)
        if Cv is not None and len(Cv) != len(C):
            raise LssmorError(f"Cv has {len(Cv)} rows, but C has {len(C)}")
        with fail_together(layout.comm):
            terms = tuple((_as_coefficient(name, f), matrices[name]) for name, f in coefficients.items())
            D = feedthrough(D, len(C), B.shape[1])
        vars(self).update(terms=terms, B=B, C=C, Cv=Cv, D=D, structure=structure, _names=tuple(coefficients))
        vars(self).update(_parameters=dict(parameters), _info={}, _layout=layout)
        return self

    def _replace(self, **attributes: Any) -> StructuredSystem:
        result = copy.copy(self)
        vars(result).update(attributes)
        return result

    def _with_matrices(self, matrices: Sequence[Any], B: Any, C: Any, Cv: Any) -> StructuredSystem:
        """The same structure around other matrices."""
        checked, layout = square_matrices(dict(zip(self._names, matrices, strict=True)))
        coefficients = {name: f for name, (f, _) in zip(self._names, self.terms, strict=True)}
        return object.__new__(StructuredSystem)._assign(
            self.structure, self._parameters, coefficients, checked, layout, B, C, self.D, Cv
        )

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a StructuredSystem is immutable: build a new one to change {name}")

    @property
    def order(self) -> int:
        return self._layout.n

    @property
    def n_inputs(self) -> int:
        return self.B.shape[1]

    @property
    def n_outputs(self) -> int:
        return self.C.shape[0]

    @property
    def matrices(self) -> Mapping[str, Any]:
        """Every matrix under the name that the structure gives it."""
        named = {name: A for name, (_, A) in zip(self._names, self.terms, strict=True)}
        velocity = {} if self.Cv is None else {"Cv": self.Cv}
        return MappingProxyType({**named, "B": self.B, "C": self.C, **velocity, "D": self.D})

    @property
    def parameters(self) -> Mapping[str, Any]:
        """The structure's numbers: `tau` of the delays, `gamma` of the memory kernels, `rayleigh`."""
        return MappingProxyType(self._parameters)

    @property
    def info(self) -> Mapping[str, Any]:
        """How a reduced model was made (band, tol, error_estimate, converged), and what `load` assumed."""
        return MappingProxyType(self._info)

    @property
    def _has_real_matrices(self) -> bool:
        return all(A.dtype.kind != "c" for A in self.matrices.values())

    @property
    def _is_real(self) -> bool:
        """Whether H(conj s) = conj H(s) is known from the named coefficients and the matrices."""
        return self._has_real_matrices and not any(getattr(f, "scale", 0).imag for f, _ in self.terms)

    def transfer_function(self, s: Any, solver: Any = "auto") -> np.ndarray:
        """H at the complex points s, of shape (k,), as an array (k, outputs, inputs)."""
        from ._registry import bind_solver

        points = np.atleast_1d(_checks.array("s", s)).astype(complex)
        if points.ndim != 1:
            raise LssmorError(f"s must be a number or a vector, but has shape {points.shape}")
        with bind_solver(solver, self) as bound:
            return bound.response(points)

    def simulate(self, t: Any, u: Any, solver: Any = "auto", *, return_states: bool = False) -> Any:
        """The output (len(t), outputs) from rest at t[0], for samples u (len(t), inputs) or a function u(t).

        With `return_states`, the pair of it and the states (len(t), order).
        """
        from ._dynamics.simulate import simulate

        return simulate(self, t, u, solver, return_states)

    def step_response(self, t: Any, solver: Any = "auto") -> np.ndarray:
        """The response (len(t), outputs, inputs) to a unit step at t[0] in each input."""
        from ._dynamics.simulate import unit_response

        return unit_response(self, t, solver, impulse=False)

    def impulse_response(self, t: Any, solver: Any = "auto") -> np.ndarray:
        """The response (len(t), outputs, inputs) to a unit impulse at t[0], less any impulse in it."""
        from ._dynamics.simulate import unit_response

        return unit_response(self, t, solver, impulse=True)

    def poles(self) -> np.ndarray:
        """The finite roots of det K(s), rightmost first. Of a delay system's, only the rightmost."""
        from ._dynamics.poles import poles

        return poles(self)

    def is_stable(self) -> bool:
        """Whether every pole lies left of the imaginary axis. Raises LssmorError where it cannot tell."""
        from ._dynamics.poles import is_stable

        return is_stable(self)

    def to_first_order(self, *, pade: int | None = None) -> StructuredSystem:
        """A first-order system with the same H. Delays need `pade`, the degree of their approximation."""
        from ._dynamics.linearise import to_first_order

        return to_first_order(self, pade)

    def to_control(self, *, pade: int | None = None) -> Any:
        """A python-control StateSpace."""
        from ._interop import to_control

        return to_control(self, pade)

    def to_scipy(self, *, pade: int | None = None) -> Any:
        """A scipy.signal StateSpace."""
        from ._interop import to_scipy

        return to_scipy(self, pade)

    def to_pymor(self) -> Any:
        """A pyMOR SecondOrderModel or LinearDelayModel for those structures, and else an LTIModel."""
        from ._interop import to_pymor

        return to_pymor(self)

    def __repr__(self) -> str:
        return (
            f"<StructuredSystem: {self.structure}, order {self.order}, "
            f"{self.n_inputs} inputs, {self.n_outputs} outputs>"
        )
