"""K(s) = sE - A."""

from __future__ import annotations

from typing import Any

from ..._base import checks
from ..._model.coefficients import Power
from ..._model.structures import Structure, register
from ..system import StructuredSystem
from .building import build, with_mass


def coefficients() -> dict[str, Any]:
    return {"E": Power(1), "A": -Power(0)}


_STRUCTURE = register(Structure("first-order", coefficients))


def first_order(
    A: Any = None,
    B: Any = None,
    C: Any = None,
    E: Any = None,
    D: Any = None,
    *,
    labels: Any = None,
    **unknown: Any,
) -> StructuredSystem:
    """Build the first-order system E x' = A x + B u, y = C x + D u.

    Each matrix is a NumPy array, a SciPy sparse array or a PETSc Mat, and is copied. It may also be a sum
    ``[(f, matrix), ...]``, whose factors are numbers, parameters or coefficients.

    Parameters
    ----------
    A : matrix
        The state matrix (n x n).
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
    >>> lssmor.first_order(A=[[-2, 1], [1, -2]], B="1:11", C="2:11", labels=["1:11", "2:11"])
    <StructuredSystem: first-order, order 2, 1 inputs, 1 outputs>
    """
    checks.no_unknown_options("first_order", unknown)
    return build(_STRUCTURE, with_mass(A, E, {}), {}, B=B, C=C, D=D, labels=labels)
