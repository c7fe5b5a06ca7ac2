"""The test models whose matrices follow from a short formula."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base import checks
from .._base.distributed import build_rows
from .._base.ranks import RowLayout, as_communicator
from .._base.sparse import block_diagonal, diagonal, identity
from .._systems.structures.delay import delay
from .._systems.structures.first_order import first_order
from .._systems.structures.integro_differential import integro_differential
from .._systems.system import StructuredSystem


def penzl(n: int = 1006) -> StructuredSystem:
    """Build Penzl's first-order test model, which has three sharp resonances on a smooth background.

    The resonances lie at 100, 200 and 400 rad/s, and the other poles at -1, -2, ..., -(n - 6). It is the
    model of [Penzl 2006].

    Parameters
    ----------
    n : int
        The number of unknowns, at least 7.

    Returns
    -------
    StructuredSystem
        It has one input and one output, and ``info["band"]`` is 0.1 to 1e3 rad/s.

    Raises
    ------
    LssmorError
        If `n` is not a whole number, or is too small.

    Examples
    --------
    >>> system = lssmor.models.penzl()
    >>> print(system.order, system.info["band"])
    1006 (0.1, 1000.0)
    """
    n = checks.count("n", n, minimum=7)
    resonances = [np.array([[-1.0, w], [-w, -1.0]]) for w in (100, 200, 400)]
    A = block_diagonal([*resonances, diagonal(-np.arange(1.0, n - 5))])
    b = np.concatenate([np.full(6, 10.0), np.ones(n - 6)])
    return first_order(A=A, B=b, C=b).labelled({"band": (1e-1, 1e3)})


def heated_rod(n: int = 1200) -> StructuredSystem:
    """Build a rod whose heating is fed back with a delay of 3 time units.

    The equation is ``v_t = v_xx - 2 sin(x) (v(x, t) - v(x, t - 3)) + b u`` on (0, pi), in finite differences.
    [Reddig 2024] prints no matrices, so this is a reconstruction after [Michiels 2011].

    Parameters
    ----------
    n : int
        The number of interior grid points, at least 2.

    Returns
    -------
    StructuredSystem
        A delay system with one input and one output. ``info["band"]`` is 1e-3 to 1e3 rad/s.

    Raises
    ------
    LssmorError
        If `n` is not a whole number, or is too small.
    """
    n = checks.count("n", n, minimum=2)
    h = np.pi / (n + 1)
    feedback = diagonal(2 * np.sin(h * np.arange(1, n + 1)))
    A = (identity(n, offset=-1) - 2 * identity(n) + identity(n, offset=1)) / h**2 - feedback
    b = np.full(n, n**-0.5)
    return delay(A=A, delays=[(3.0, feedback)], B=b, C=b).labelled({"band": (1e-3, 1e3)})


def fading_memory(grid: int = 128, *, comm: Any = None) -> StructuredSystem:
    """Build a square plate that conducts heat with a fading memory of its past temperatures.

    The input heats a small patch, and the output is the mean temperature. [Reddig 2024] prints no matrices,
    so this is a reconstruction after [Breiten 2016].

    Parameters
    ----------
    grid : int
        The number of interior grid points along a side, at least 2. The order is its square.
    comm : mpi4py.MPI.Comm, optional
        With a communicator, each rank builds only its own rows, for the PETSc backend.

    Returns
    -------
    StructuredSystem
        An integro-differential system. ``info["band"]`` is 1e-2 to 1e4 rad/s.

    Raises
    ------
    LssmorError
        If `grid` is not a whole number, or is too small.
    """
    grid = checks.count("grid", grid, minimum=2)
    n, h = grid**2, 1 / (grid + 1)
    layout = RowLayout.even(n, as_communicator(comm))

    def laplacian(rows: range) -> sp.csr_array:
        node = np.arange(rows.start, rows.stop)
        i, j = node % grid, node // grid
        stencil = [(0, i >= 0), (-1, i > 0), (1, i < grid - 1), (-grid, j > 0), (grid, j < grid - 1)]
        row = np.concatenate([node[inside] for _, inside in stencil])
        column = np.concatenate([node[inside] + offset for offset, inside in stencil])
        values = np.where(row == column, -4.0, 1.0) / h**2
        return sp.csr_array((values, (row - rows.start, column)), shape=(len(rows), n))

    def covered(index: np.ndarray, centre: float) -> np.ndarray:
        # A coarse grid may have no point in the heated square: it then takes the nearest.
        distance = abs(h * np.arange(1, grid + 1) - centre)
        return (distance <= max(0.05, distance.min()) + 1e-12)[index]

    def heater(rows: range) -> np.ndarray:
        node = np.arange(rows.start, rows.stop)
        return np.where(covered(node % grid, 0.2) & covered(node // grid, 0.25), 1.0, 0.0)[:, None]

    A = build_rows("A", laplacian, layout)
    mean = build_rows("C", lambda rows: np.full((len(rows), 1), h**2), layout)
    system = integro_differential(
        A=A, memory=[(1.05, -1.0 * A)], B=build_rows("B", heater, layout), C=mean.T if comm is None else mean
    )
    return system.labelled({"band": (1e-2, 1e4)})
