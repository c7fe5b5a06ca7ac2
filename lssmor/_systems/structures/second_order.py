"""K(s) = s^2 M + sE + K."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._base import checks
from ..._base.errors import LssmorError
from ..._model.coefficients import Power, as_coefficient, times
from ..._model.parameters.expressions import real_or_parameter
from ..._model.shaker import check_only_input, on_shaker
from ..._model.structures import Structure, register
from ..._model.system import check_ports
from ..system import StructuredSystem
from .building import Sums, build


def coefficients(rayleigh: Any = None, loss_factor: float = 0.0) -> dict[str, Any]:
    return {"M": Power(2), "E": Power(1), "K": Power(0, scale=1 + 1j * loss_factor)}


_STRUCTURE = register(Structure("second-order", coefficients, galerkin=True))


def second_order(
    M: Any = None,
    K: Any = None,
    B: Any = None,
    C: Any = None,
    E: Any = None,
    rayleigh: Any = None,
    Cv: Any = None,
    D: Any = None,
    *,
    Ca: Any = None,
    loss_factor: float | None = None,
    labels: Any = None,
    base_acceleration: Any = None,
    absolute_acceleration: bool = False,
    **unknown: Any,
) -> StructuredSystem:
    """Build the second-order system M x'' + E x' + K x = B u, y = C x + Cv x' + Ca x'' + D u.

    Each matrix is a NumPy array, a SciPy sparse array or a PETSc Mat, and is copied. It may also be a sum
    ``[(f, matrix), ...]``, whose factors are numbers, parameters or coefficients.

    Parameters
    ----------
    M, K : matrix
        The mass and the stiffness (n x n). In a system with labels, such as a spring, a point mass or a
        damper, either may be left out and is then zero.
    B, C : matrix or list of labels
        The inputs (n x m) and the outputs (p x n). A vector is one port, and a list of labels is one port
        on each of those unknowns. Both may be left out of a system with labels.
    E : matrix, optional
        The viscous damping (n x n).
    rayleigh : (a, b), optional
        Sets E = aM + bK.
    Cv, Ca : matrix or list of labels, optional
        The outputs of velocities and of accelerations (p x n). Beside them C may be left out.
    D : matrix, optional
        The feedthrough (p x m).
    loss_factor : float or Parameter, optional
        Structural damping: a loss factor eta makes the stiffness K (1 + i eta).
    labels : list of str, optional
        The name "node:direction" of each unknown, or None for one that has no name.
    base_acceleration : {"x", "y", "z", "rx", "ry", "rz"}, list of those, or array, optional
        Puts the structure on a shaker, in place of B: each input is the acceleration of all supports along
        one axis, and the unknowns and outputs are relative to the base. An axis needs `labels`. An array
        (n, or n x m) gives the unknowns when the base moves by 1, for any other direction or a rotation.
        A rotation by name needs to know where the nodes lie, so it is for `load` or `assemble` with a mesh,
        unless all unknowns are rotations.
    absolute_acceleration : bool
        Adds the base's own acceleration to the outputs `Ca`, which then read as accelerometers do.

    Returns
    -------
    StructuredSystem

    Raises
    ------
    LssmorError
        If the sizes do not fit together, a value is not finite, or a label is malformed or given twice.

    Examples
    --------
    >>> import lssmor
    >>> spring = lssmor.second_order(K=[[5, -5], [-5, 5]], labels=["1:3", "2:3"])
    >>> spring.labels
    ['1:3', '2:3']
    """
    checks.no_unknown_options("second_order", unknown)
    if E is not None and rayleigh is not None:
        raise LssmorError("E and rayleigh both set the damping: give one of them")
    parameters: dict[str, Any] = {} if rayleigh is None else {"rayleigh": _rayleigh_pair(rayleigh)}
    given = {stem: A for stem, A in (("M", M), ("K", K), ("E", E)) if A is not None}
    sums = Sums(given if labels is not None and given else {"M": M, "K": K, **given})
    for stem in "MK":
        if stem not in sums:
            sums.put_identity(stem, 0.0, like=next(iter(given)))
    if rayleigh is not None:
        _add_rayleigh_damping(sums, parameters["rayleigh"])
    if loss_factor is not None:
        parameters["loss_factor"] = real_or_parameter("loss_factor", loss_factor, minimum=0)
    if "E" not in sums:
        sums.put_identity("E", 0.0, like="M")
    check_only_input(base_acceleration, B)
    absolute = checks.flag("absolute_acceleration", absolute_acceleration)
    if base_acceleration is None:
        return on_shaker(
            build(_STRUCTURE, sums, parameters, D, labels, B=B, C=C, Cv=Cv, Ca=Ca), None, absolute
        )
    unloaded = build(_STRUCTURE, sums, parameters, None, labels, needs_ports=False, B=None, C=C, Cv=Cv, Ca=Ca)
    masses = tuple((Power(0) if f is None else as_coefficient("M", f), A) for f, A in sums.parts("M"))
    system = on_shaker(unloaded, base_acceleration, absolute, D, masses)
    return system if labels is not None else check_ports(system)


def _add_rayleigh_damping(sums: Sums, pair: tuple[Any, ...]) -> None:
    parts = [
        (Power(0, scale=c) if f is None else times(Power(0, scale=c), as_coefficient(stem, f)), A)
        for c, stem in zip(pair, "MK", strict=True)
        for f, A in sums.parts(stem)
        if c
    ]
    if parts:
        sums.put("E", parts)


def _rayleigh_pair(rayleigh: Any) -> tuple[float, ...]:
    if not isinstance(rayleigh, list | tuple | np.ndarray) or np.shape(rayleigh) != (2,):
        raise LssmorError(f"rayleigh must be a pair (a, b) for E = aM + bK, got {rayleigh!r}")
    return tuple(real_or_parameter("rayleigh", value, minimum=0) for value in rayleigh)
