"""A fingerprint of a system, to match it with a checkpoint.

It does not depend on the number of ranks or on rounding.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._base.arrays import TINY, row_noise
from ..._base.errors import LssmorError
from ..._base.ranks import RowLayout, fail_together
from ..._model.fixing import with_values
from ..._model.parameters.design_space import DesignSpace
from ..._model.system import SystemData
from ..._model.table import CoefficientTable

# Ranks that assemble a matrix together add in another order when there are more of them.
_ROUNDING = 1e-12


def of(system: SystemData, omega: list[float]) -> dict[str, Any]:
    """The fingerprint, with the coefficients at the frequencies `omega`. All ranks must call it."""
    layout, space = system.layout, DesignSpace(system.ranges)
    tall = [(term.name, term.matrix, layout.rows) for term in system.square_terms]
    tall += [(term.name, term.matrix, range(system.n_inputs)) for term in system.input_terms]
    tall += [(term.name, term.matrix.T, range(system.n_outputs)) for term in system.output_terms]
    sums = {name: _checksums(A, columns, layout) for name, A, columns in tall}
    with fail_together(layout.comm):
        fixed = with_values(system, space.values(space.draws(1, seed=0)[0]) if system.ranges else {})
        table = CoefficientTable([term.coefficient for term in fixed.all_terms])
        try:
            values = np.nan_to_num(table(1j * np.array(omega)))
        except LssmorError:
            values = np.zeros(0, complex)  # a callable of another system, away from its own band
    sums["D"] = _checksums(fixed.D, range(system.n_inputs), RowLayout.even(system.n_outputs))
    return {
        "sizes": [system.order, system.n_inputs, system.n_outputs],
        "structure": system.structure,
        "ranges": {name: list(ends) for name, ends in system.ranges.items()},
        "matrices": sums,
        "omega": omega,
        "coefficients": np.concatenate([values.real, values.imag]).ravel().tolist(),
    }


def _checksums(A: Any, columns: range, layout: RowLayout) -> list[float]:
    """Random sums in which every row counts alike, so that penalty springs do not hide the rest."""
    sizes = abs(A) @ (2 + row_noise(columns, 1, seed=30))
    shares = (A @ row_noise(columns, 1, seed=31)) / (sizes + TINY)
    parts = np.hstack([shares.real, shares.imag, np.log(np.where(sizes > 0, sizes, 1e-100)) / 10])
    return layout.sum((parts * row_noise(layout.rows, 3, seed=32)).sum(axis=0)).tolist()


def difference(saved: dict[str, Any], own: dict[str, Any]) -> str | None:
    """How the saved system differs from this one, in words, or None if it is the same."""
    if saved["sizes"] != own["sizes"]:
        return "it has {} unknowns, {} inputs and {} outputs".format(*saved["sizes"])
    if saved["structure"] != own["structure"] or list(saved["matrices"]) != list(own["matrices"]):
        return f"it is {saved['structure']}, with the matrices {', '.join(saved['matrices'])}"
    if saved["ranges"] != own["ranges"]:
        return f"the ranges of its parameters are {saved['ranges']}"
    slack = _ROUNDING * np.sqrt(max(own["sizes"]))
    for name, sums in own["matrices"].items():
        if not np.allclose(sums, saved["matrices"][name], rtol=0, atol=slack):
            return f"its {name} differs"
    a, b = saved["coefficients"], own["coefficients"]
    return None if len(a) == len(b) and np.allclose(a, b, _ROUNDING, 0) else "its coefficients differ"
