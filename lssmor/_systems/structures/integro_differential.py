"""K(s) = sE - A - sum A_mem / (s + gamma)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..._base import checks
from ..._model.coefficients import Pole
from ..._model.parameters.expressions import real_or_parameter
from ..._model.structures import Structure, register
from ..._model.system import numbered
from ..system import StructuredSystem
from . import first_order
from .building import build, with_mass


def coefficients(gamma: Sequence[float]) -> dict[str, Any]:
    kernels = zip(numbered("A_mem", len(gamma)), gamma, strict=True)
    return first_order.coefficients() | {name: -Pole(value) for name, value in kernels}


_STRUCTURE = register(Structure("integro-differential", coefficients))


def integro_differential(
    A: Any = None,
    memory: Any = None,
    B: Any = None,
    C: Any = None,
    E: Any = None,
    D: Any = None,
    *,
    labels: Any = None,
    **unknown: Any,
) -> StructuredSystem:
    """Build a system with fading memory: E x' = A x + sum A_mem (exp(-gamma t) * x) + B u, y = C x + D u.

    The star is a convolution in time.

    Each matrix is a NumPy array, a SciPy sparse array or a PETSc Mat, and is copied. It may also be a sum
    ``[(f, matrix), ...]``, whose factors are numbers, parameters or coefficients.

    Parameters
    ----------
    A : matrix
        The state matrix (n x n).
    memory : list of (gamma, A_mem)
        Each rate of decay, a number or a parameter that is not negative, with its matrix.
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
    >>> lssmor.integro_differential(A=[[-2.0]], memory=[(3.0, [[1.0]])], B=[1], C=[1])
    <StructuredSystem: integro-differential, order 1, 1 inputs, 1 outputs>
    """
    checks.no_unknown_options("integro_differential", unknown)
    values, matrices = zip(*checks.pairs("memory", memory, "(gamma, A_mem)"), strict=True)
    gamma = [real_or_parameter("gamma in memory", value, minimum=0) for value in values]
    named = dict(zip(numbered("A_mem", len(gamma)), matrices, strict=True))
    return build(_STRUCTURE, with_mass(A, E, named), {"gamma": tuple(gamma)}, B=B, C=C, D=D, labels=labels)
