"""What the six rigid motions do to a structure: along x, y and z, and about those axes through the origin."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base.arrays import weighted_sum
from ..coefficients import at_values
from .labels import Labels

MOTIONS = ("x", "y", "z", "rx", "ry", "rz")
#: A sum of terms: pairs of a coefficient, which may hold parameters, and a matrix.
Sum = tuple[tuple[Callable[..., Any], np.ndarray], ...]
#: The sums of an `Inertia` that have a row for each equation, and all of them.
LOAD_SUMS = ("loads", "support_loads")
SUMS = (*LOAD_SUMS, "masses", "outputs")


@dataclass(frozen=True, eq=False)
class Inertia:
    """The inertia of the six rigid motions. R holds them as columns, in the original unknowns."""

    #: M R, in the system's equations and on this rank's rows.
    loads: Sum
    #: R^T M R.
    masses: Sum
    #: C R, with the coefficients of the terms of C.
    outputs: Sum
    #: Why these may be wrong, if there is a reason.
    doubt: str | None = None
    #: Why the columns of the rotations are not known, if they are not.
    why_no_rotations: str | None = None
    #: Why those columns may be wrong, if there is a reason.
    rotation_doubt: str | None = None
    #: What the mass that is coupled to held nodes adds to `loads` on a shaker. Effective masses leave it out.
    support_loads: Sum = ()
    #: Why that is incomplete, if it is.
    support_doubt: str | None = None

    def projected(self, transposed_times: Callable[[np.ndarray], np.ndarray]) -> Inertia:
        """For the equations W^T K, given the product with W^T."""
        return self._with_sums(LOAD_SUMS, lambda f, X: (f, transposed_times(X)))

    def placed(self, S: np.ndarray) -> Inertia:
        """For other axes, whose rigid motions are the columns of S in the present ones."""
        masses = tuple((f, S.T @ X @ S) for f, X in self.masses)
        return replace(self._with_sums([*LOAD_SUMS, "outputs"], lambda f, X: (f, X @ S)), masses=masses)

    def at(self, values: Mapping[str, float]) -> Inertia:
        return self._with_sums(SUMS, lambda f, X: (at_values(f, values), X))

    def _with_sums(self, names: Iterable[str], change: Callable[[Any, np.ndarray], Any]) -> Inertia:
        """A copy in which each term of these sums has been changed."""
        sums: dict[str, Any] = {name: tuple(change(*term) for term in getattr(self, name)) for name in names}
        return replace(self, **sums)


def total(terms: Sum) -> np.ndarray:
    """The matrix of a sum whose coefficients are numbers."""
    return weighted_sum((f(0) for f, _ in terms), (X for _, X in terms))


def rigid_motions(labels: Labels, points: np.ndarray) -> np.ndarray:
    """The value of each label in each of the six motions, given the position of its node."""
    R = np.where(labels.directions[:, None] == np.arange(1, 7), 1.0, 0.0)
    R[:, 3:] += np.cross(points, R[:, :3])
    return R


def motions_before(rotation: np.ndarray, translation: np.ndarray) -> np.ndarray:
    """The six motions of a part that was turned and then shifted, as columns in its earlier axes."""
    S = np.zeros((6, 6))
    S[:3, :3], S[3:, 3:] = rotation.T, np.sign(np.linalg.det(rotation)) * rotation.T
    S[:3, 3:] = rotation.T @ np.cross(np.eye(3), translation).T
    return S
