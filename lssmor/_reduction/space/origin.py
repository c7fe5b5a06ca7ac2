"""The full system and the plan that a surrogate came from, in a form that a result can keep."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base.arrays import weighted_sum
from ..._model.system import SystemData
from ..._solvers.operator import Operator
from ..problem.plan import Plan
from .subspaces import Subspaces
from .surrogate import Surrogate


@dataclass(frozen=True)
class Origin:
    """The full system, its plan and its operator. A distributed `operator` is dropped by pickling."""

    system: SystemData
    plan: Plan
    operator: Operator | None

    def galerkin_surrogate(self, surrogate: Surrogate) -> Surrogate | None:
        """The Galerkin projection onto both bases of a surrogate together.

        It is None if the operator was dropped by pickling, or if two separate bases have pinned vectors.
        """
        if self.plan.shared:
            return surrogate
        if self.operator is None or surrogate.pinned:
            return None
        both = Subspaces(self.operator, replace(self.plan, shared=True, real=True))
        both.add({side: basis.T for side, basis in enumerate(surrogate.bases)})
        return both.surrogate

    def split_surrogate(self, V: np.ndarray) -> Surrogate | None:
        """The Galerkin projection onto V with each column split into its two fields, or None without two.

        A piezoelectric model is symmetric, with a positive energy in its displacements and a negative one in
        its potentials. A basis that keeps them apart keeps that form, and with it stability.
        """
        if (operator := self.operator) is None or not operator.symmetric or not operator.has_real_matrices:
            return None
        row = np.nan_to_num(operator.real_row(self.plan.needs.centre + 0j))
        negative = weighted_sum(row, (A.diagonal() for A in operator.matrices)) < 0
        if not 0 < operator.layout.sum(negative.sum()) < operator.size:
            return None
        split = Subspaces(operator, replace(self.plan, shared=True, real=True))
        for column in V.real.T:
            for field in (~negative, negative):
                split.add({0: (column * field)[:, None]})
        return split.surrogate

    def __reduce__(self) -> tuple[Any, ...]:
        travels = self.operator is not None and self.operator.layout.comm is None
        return Origin, (portable(self.system), self.plan, self.operator if travels else None)


def portable(system: SystemData) -> SystemData:
    """The system, or only its outline if its matrices must stay with their ranks."""
    return system if system.layout.comm is None else system.outline()
