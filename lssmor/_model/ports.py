"""Giving a system further inputs and outputs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.sparse import blocks
from .coefficients import Power
from .system import System, SystemData, Term, numbered

#: The name and the power of s of the output matrix for each `output_kind`.
OUTPUT_KINDS = {
    "displacement": ("C", 0),
    "velocity": ("Cv", 1),
    "acceleration": ("Ca", 2),
    "absolute-acceleration": ("Ca", 2),
}
#: The coefficient of each of those matrices.
OUTPUT_COEFFICIENTS = {name: Power(degree) for name, degree in OUTPUT_KINDS.values()}
#: Further ports as a sum of terms: pairs of a coefficient and columns on this rank's rows.
Columns = Sequence[tuple[Callable[..., Any], Any]]


def with_more_inputs(
    system: System, columns: Columns, names: Sequence[str] = (), shakers: np.ndarray | None = None
) -> System:
    """The system with these columns of B after its own. `shakers` are their rows of `Meaning.shakers`."""
    count, meaning = columns[0][1].shape[1], system.meaning
    if meaning.shakers is not None or shakers is not None:
        shakers = np.vstack([shaker_rows(system), np.zeros((count, 6)) if shakers is None else shakers])
    names_now = _joined_names(meaning.input_names, system.n_inputs, names, count)
    system = system.with_meaning(input_names=names_now, shakers=shakers)
    return _padded(system, 0, count).replace(input_terms=_with_columns("B", system.input_terms, columns))


def with_more_outputs(system: System, columns: Columns, names: Sequence[str] = ()) -> System:
    """The system with these columns of C^T after its own. The caller completes any `Inertia`."""
    count = columns[0][1].shape[1]
    terms = _transposed(_with_columns("C", _transposed(system.output_terms), columns))
    system = system.with_meaning(
        output_names=_joined_names(system.output_names, system.n_outputs, names, count)
    )
    return _padded(system, count, 0).replace(output_terms=terms)


def made_unique(names: Iterable[str], taken: set[str]) -> list[str]:
    """Put a number after each name that is taken already. The results are added to `taken`."""
    results = []
    for name in names:
        result, number = name, 1
        while result in taken:
            number += 1
            result = f"{name}_{number}"
        taken.add(result)
        results.append(result)
    return results


def port_names(names: Sequence[str] | None, count: int) -> tuple[str, ...]:
    """A name for each of `count` ports, which is empty where the `names` have none."""
    return (*(names or ()), *[""] * count)[:count]


def shaker_rows(system: SystemData) -> np.ndarray:
    """`Meaning.shakers`, with zeros for a system that has no shaker."""
    return np.zeros((system.n_inputs, 6)) if system.meaning.shakers is None else system.meaning.shakers


def _joined_names(
    own: Sequence[str] | None, ports: int, names: Sequence[str], count: int
) -> tuple[str, ...] | None:
    joined = port_names(own, ports) + port_names(names, count)
    return joined if any(joined) else None


def _padded(system: System, outputs: int, inputs: int) -> System:
    """The system with zeros in D for so many further ports."""
    margins = (0, outputs), (0, inputs)
    terms = tuple(replace(term, matrix=np.pad(term.matrix, margins)) for term in system.feedthrough_terms)
    return system.replace(D=np.pad(system.D, margins), feedthrough_terms=terms)


def _with_columns(stem: str, terms: Sequence[Term], extra: Columns) -> tuple[Term, ...]:
    """Extra columns join the term that has their coefficient, or else make a new one."""
    (rows, own), count = terms[0].matrix.shape, extra[0][1].shape[1]
    is_sparse = sp.issparse(terms[0].matrix if own else extra[0][1])
    zeros: Callable[[tuple[int, int]], Any] = sp.csr_array if is_sparse else np.zeros
    terms = list(terms) if own else []
    added: list[Any] = [zeros((rows, count)) for _ in terms]
    for f, columns in extra:
        if f not in (functions := [term.coefficient for term in terms]):
            taken = [term.name for term in terms]
            name = next(name for name in numbered(stem, len(terms) + 1) if name not in taken)
            terms, added = [*terms, Term(name, f, zeros((rows, own)))], [*added, zeros((rows, count))]
        k = functions.index(f) if f in functions else -1
        added[k] = added[k] + (sp.csr_array(columns) if is_sparse else columns)
    return tuple(replace(term, matrix=_beside(term.matrix, X)) for term, X in zip(terms, added, strict=True))


def _beside(left: Any, right: Any) -> Any:
    if sp.issparse(left) or sp.issparse(right):
        return blocks([[sp.csr_array(left), sp.csr_array(right)]]) if left.shape[1] else sp.csr_array(right)
    return np.hstack([left, right])


def _transposed(terms: Sequence[Term]) -> tuple[Term, ...]:
    return tuple(
        replace(term, matrix=sp.csr_array(term.matrix.T) if sp.issparse(term.matrix) else term.matrix.T)
        for term in terms
    )
