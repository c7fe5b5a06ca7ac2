"""A silicon plate in 3D linear elasticity."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base import checks
from .._base.distributed import build_rows
from .._base.ranks import RowLayout, as_communicator
from .._systems.structures.second_order import second_order
from .._systems.system import StructuredSystem

_YOUNG, _POISSON, _DENSITY = 169e9, 0.22, 2330.0
_SIZE = np.array([10e-3, 7e-3, 0.3e-3])
# The forces: each one's position on the top face in mm, and its signed size.
_FORCES = (((2, 0), 1.0), ((2, 7), -1.0), ((8, 0), -1.0), ((6, 7), 0.5))
_SENSORS = ((4, 0), (4, 7), (6, 0), (8, 7))


def butterfly_plate(n: int = 17_000, *, comm: Any = None) -> StructuredSystem:
    """Build a vibrating silicon plate from three-dimensional finite elements.

    The plate measures 10 x 7 x 0.3 mm, is cut to a beam with two pairs of wings, and is clamped at both
    ends. Its damping is E = 1e-6 K. Four point forces act together as its one input, and the three
    displacements of four points are its twelve outputs.

    Parameters
    ----------
    n : int
        About how many unknowns it should have. The coarsest mesh has 330.
    comm : mpi4py.MPI.Comm, optional
        With a communicator, each rank builds only its own rows, for the PETSc backend.

    Returns
    -------
    StructuredSystem
        A second-order system in SI units. ``info["band"]`` is 1e4 to 1e6 rad/s.

    Raises
    ------
    LssmorError
        If `n` is not a whole number, or is too small.
    """
    mesh = _PlateMesh(checks.count("n", n))
    layout = RowLayout.even(mesh.unknowns, as_communicator(comm))
    stiffness, mass = _element_matrices(mesh.spacing)
    forces = [(3 * mesh.top_node(place) + 2, 0, sign) for place, sign in _FORCES]
    sensors = [
        (3 * mesh.top_node(p) + axis, 3 * k + axis, 1.0) for k, p in enumerate(_SENSORS) for axis in range(3)
    ]

    def ports(name: str, entries: list[tuple[int, int, float]]) -> Any:
        row, column, value = zip(*entries, strict=True)
        whole = sp.csc_array((value, (row, column)), shape=(layout.n, max(column) + 1))
        return build_rows(name, lambda rows: whole[rows.start : rows.stop], layout)

    C = ports("C", sensors)
    system = second_order(
        M=build_rows("M", lambda rows: mesh.assemble(mass, rows), layout),
        K=build_rows("K", lambda rows: mesh.assemble(stiffness, rows), layout),
        B=ports("B", forces),
        C=C.T if comm is None else C,
        rayleigh=(0.0, 1e-6),
    )
    return system.labelled({"band": (1e4, 1e6)})


class _PlateMesh:
    """The plate's mesh of equal bricks: a beam 1 mm wide, with wings at 2 to 4 mm and 6 to 8 mm along it."""

    def __init__(self, unknowns: int) -> None:
        def layers(per_mm: int) -> int:
            return max(1, round(0.3 * per_mm))

        def size(per_mm: int) -> int:
            return 3 * (34 * per_mm**2 + 22 * per_mm) * (layers(per_mm) + 1)

        self.per_mm = k = min(range(1, 400), key=lambda per_mm: abs(np.log(size(per_mm) / unknowns)))
        cells = np.array([10 * k, 7 * k, layers(k)])
        self.spacing = _SIZE / cells
        x, y = np.meshgrid(np.arange(cells[0]) // k, np.arange(cells[1]) // k, indexing="ij")
        # Padded with an empty cell on every side, so that each node has eight cells around it.
        self._solid = np.pad(
            np.repeat(((y == 3) | np.isin(x, (2, 3, 6, 7)))[:, :, None], cells[2], axis=2), 1
        )
        nx, ny, nz = cells + 1
        free = np.any([self._solid[i : i + nx, j : j + ny, m : m + nz] for i, j, m in np.ndindex(2, 2, 2)], 0)
        free[[0, -1]] = False
        self._nodes = np.argwhere(free)
        self._number = np.pad(
            np.where(free, np.cumsum(free).reshape(free.shape) - 1, -1), 1, constant_values=-1
        )
        self.unknowns = 3 * len(self._nodes)

    def top_node(self, place: tuple[int, int]) -> int:
        return int(self._number[1 + place[0] * self.per_mm, 1 + place[1] * self.per_mm, -2])

    def assemble(self, element: np.ndarray, rows: range) -> sp.csr_array:
        """Assemble the given rows of a global matrix.

        `element` is the brick's matrix, indexed by (corner, axis, corner, axis), with three indices for a
        corner.
        """
        first, last = rows.start // 3, -(-rows.stop // 3)
        nodes = self._nodes[first:last]
        corners = list(np.ndindex(2, 2, 2))
        present = np.column_stack([self._solid[tuple((nodes + 1 - corner).T)] for corner in corners])
        # Nodes with the same cells around them have the same stencil.
        kinds, kind = np.unique(present, axis=0, return_inverse=True)
        stencils = np.zeros((len(kinds), 3, 3, 3, 3, 3))
        for own, cell_present in zip(corners, kinds.T, strict=True):
            for other in corners:
                offset = np.subtract(other, own) + 1
                stencils[(cell_present, *offset)] += element[(*own, slice(None), *other)]
        by_row = stencils.reshape(-1, 27, 3, 3).transpose(0, 2, 1, 3).reshape(-1, 3, 81)
        neighbours = np.column_stack([self._number[tuple((nodes + step).T)] for step in np.ndindex(3, 3, 3)])
        columns = (3 * neighbours[:, None, :, None] + np.arange(3)).astype(np.int32).reshape(-1, 1, 81)
        values = by_row[kind.ravel()]
        stored = (columns >= 0) & (values != 0)
        indptr = np.concatenate([[0], np.cumsum(stored.sum(axis=2))]).astype(np.int32)
        indices = np.broadcast_to(columns, stored.shape)[stored]
        whole_nodes = sp.csr_array((values[stored], indices, indptr), shape=(3 * len(nodes), self.unknowns))
        return whole_nodes[rows.start - 3 * first : rows.stop - 3 * first]


def _element_matrices(spacing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Stiffness and mass of one trilinear brick."""
    import skfem
    from skfem.helpers import dot
    from skfem.models.elasticity import lame_parameters, linear_elasticity

    brick = skfem.MeshHex.init_tensor(*(np.array([0.0, h]) for h in spacing))
    basis = skfem.Basis(brick, skfem.ElementVector(skfem.ElementHex1()))
    forms = (
        linear_elasticity(*lame_parameters(_YOUNG, _POISSON)),
        skfem.BilinearForm(lambda u, v, _: _DENSITY * dot(u, v)),
    )
    order = basis.nodal_dofs.T[np.lexsort(brick.p[::-1])].ravel()
    stiffness, mass = (form.assemble(basis).toarray()[np.ix_(order, order)] for form in forms)
    shape = (2, 2, 2, 3) * 2
    return ((stiffness + stiffness.T) / 2).reshape(shape), ((mass + mass.T) / 2).reshape(shape)
