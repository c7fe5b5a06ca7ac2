"""K(s) = sE - A - sum exp(-tau s) A_tau."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..._base import checks
from ..._model.coefficients import Delay
from ..._model.parameters.expressions import real_or_parameter
from ..._model.structures import Structure, register
from ..._model.system import numbered
from ..system import StructuredSystem
from . import first_order
from .building import build, with_mass


def coefficients(tau: Sequence[float]) -> dict[str, Any]:
    delayed = zip(numbered("A_tau", len(tau)), tau, strict=True)
    return first_order.coefficients() | {name: -Delay(value) for name, value in delayed}


_STRUCTURE = register(Structure("delay", coefficients))


def delay(
    A: Any = None,
    delays: Any = None,
    B: Any = None,
    C: Any = None,
    E: Any = None,
    D: Any = None,
    *,
    labels: Any = None,
    **unknown: Any,
) -> StructuredSystem:
    """Build the delay system E x'(t) = A x(t) + sum A_tau x(t - tau) + B u(t), y = C x + D u.

    Each matrix is a NumPy array, a SciPy sparse array or a PETSc Mat, and is copied. It may also be a sum
    ``[(f, matrix), ...]``, whose factors are numbers, parameters or coefficients.

    Parameters
    ----------
    A : matrix
        The state matrix (n x n).
    delays : list of (tau, A_tau)
        Each delay, a number or a parameter that is not negative, with its matrix.
    B, C : matrix or list of labels
        The inputs (n x m) and the outputs (p x n). A vector is one port, and a list of labels is one port
        on each of those unknowns. Both may be left out of a system with labels.
    E : matrix, optional
        The capacity or mass matrix (n x n). It defaults to the identity, and may be singular.
    D : matrix, optional
        The feedthrough (p x m).
    labels : list of str, optional
        The name "node:direction" of each unknown, or None for one that has no name.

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
    >>> lssmor.delay(A=[[-2.0]], delays=[(0.5, [[1.0]])], B=[1], C=[1])
    <StructuredSystem: delay, order 1, 1 inputs, 1 outputs>
    """
    checks.no_unknown_options("delay", unknown)
    values, matrices = zip(*checks.pairs("delays", delays, "(tau, A_tau)"), strict=True)
    tau = [real_or_parameter("tau in delays", value, minimum=0) for value in values]
    named = dict(zip(numbered("A_tau", len(tau)), matrices, strict=True))
    return build(_STRUCTURE, with_mass(A, E, named), {"tau": tuple(tau)}, B=B, C=C, D=D, labels=labels)
