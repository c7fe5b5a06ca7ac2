"""A second-order model as Nastran DMIG cards.

An unknown with a label lies on that grid point and component, and every other on a scalar point.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ..._base import checks
from ..._base.errors import LssmorError, warn
from ..._base.version import __version__
from ..._model.coefficients import Power
from ..._model.meaning.labels import Labels
from ..._systems.system import StructuredSystem

FIRST_POINT = 9_000_001
_LAST_POINT = 99_999_999
_PORTS = {"B": ("PAX", 0), "C": ("CAX", 0), "Cv": ("CVAX", 1), "Ca": ("CAAX", 2)}
_SQUARE, _SYMMETRIC, _NUMBERED_COLUMNS = 1, 6, 9

#: A grid or scalar point, and a component.
Point = tuple[int, int]


def punch(system: StructuredSystem, first_scalar_point: int | None = None) -> str:
    """The text of the file. Unknowns without a label get the scalar points from `first_scalar_point` on."""
    if system.structure != "second-order":
        raise LssmorError(f"DMIG takes a second-order model, but this one is {system.structure}")
    first = FIRST_POINT if first_scalar_point is None else first_scalar_point
    points = _points(system, checks.count("first_scalar_point", first))
    lines = [f"$ order {system.order}, written by lssmor {__version__}", *_scalar_point_cards(points)]
    return "\n".join([*lines, *_square_cards(system, points), *_port_cards(system, points), ""])


def _points(system: StructuredSystem, first: int) -> list[Point]:
    labels = Labels([], []).padded(system.order) if system.labels is None else system.labels
    named, nodes = labels.named, labels.nodes.copy()
    if len(odd := labels[named & ((nodes < 1) | (nodes > _LAST_POINT) | (labels.directions > 6))]):
        raise LssmorError(
            f"DMIG has no place for the label {odd[0]}: Nastran's points go from 1 to {_LAST_POINT}, and "
            "their components to 6. Rename it with lssmor.place"
        )
    last = first + int(np.sum(~named)) - 1
    if last > _LAST_POINT or np.any(named & (nodes >= first) & (nodes <= last)):
        clash = f"go beyond {_LAST_POINT}" if last > _LAST_POINT else "include one of the model's own nodes"
        raise LssmorError(
            f"the scalar points {first} to {last} {clash}: choose another first_scalar_point "
            "(--first-scalar-point)"
        )
    nodes[~named] = np.arange(first, last + 1)
    return list(zip(nodes.tolist(), labels.directions.clip(0).tolist(), strict=True))


def _scalar_point_cards(points: list[Point]) -> Iterator[str]:
    """One card for each run of numbers. The form with THRU needs at least two."""
    numbers = np.sort([node for node, component in points if not component])
    for run in np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1) if len(numbers) else ():
        yield f"SPOINT  {run[0]:8}" + (f"    THRU{run[-1]:8}" if len(run) > 1 else "")


def _square_cards(system: StructuredSystem, points: list[Point]) -> Iterator[str]:
    M, E, K = (sp.csc_array(system.matrices[name]) for name in "MEK")
    # Nastran takes structural damping as a real matrix of its own.
    K = K * (1 + 1j * system.parameters.get("loss_factor", 0))
    lopsided = []
    for name, A in {"KAAX": K.real, "MAAX": M, "BAAX": E, "K4AAX": K.imag}.items():
        if name in ("KAAX", "MAAX") or abs(A).max():
            is_symmetric = abs(A - A.T).max() <= 1e-13 * abs(A).max()
            if not is_symmetric:
                lopsided.append(name)
            yield from _cards(name, sp.csc_array(A), _SYMMETRIC if is_symmetric else _SQUARE, points)
    if lopsided:
        warn(
            f"{', '.join(lopsided)} is not symmetric, so Nastran will reject it as K2GG, M2GG or B2GG. Use "
            "it as K2PP, M2PP or B2PP, which act in dynamic response and complex eigenvalues only"
        )


def _port_cards(system: StructuredSystem, points: list[Point]) -> Iterator[str]:
    lost = ["D"] if system.D.any() else []
    for term in system.input_terms + system.output_terms:
        name, degree = _PORTS.get(term.name, ("", 0))
        A = sp.csc_array(term.matrix if term.name.startswith("B") else term.matrix.T)
        if not A.count_nonzero():
            continue
        if name and term.coefficient == Power(degree):
            yield from _cards(name, A, _NUMBERED_COLUMNS, points)
        else:
            lost.append(term.name)
    if lost:
        warn(f"DMIG has no place for {', '.join(lost)}, which is left out")


def _cards(name: str, A: sp.csc_array, form: int, points: list[Point]) -> Iterator[str]:
    is_complex = A.dtype.kind == "c"
    yield f"DMIG    {name:8}{0:8}{form:8}{4 if is_complex else 2:8}{0:8}{'':16}{A.shape[1]:8}"
    for j in range(A.shape[1]):
        part = slice(A.indptr[j], A.indptr[j + 1])
        # A diagonal entry for every point, if only a zero, gives all square matrices one size.
        entries = {} if form == _NUMBERED_COLUMNS else {points[j]: 0.0}
        for i, x in zip(A.indices[part].tolist(), A.data[part], strict=True):
            if form != _SYMMETRIC or points[i] >= points[j]:
                entries[points[i]] = x
        if entries:
            node, component = (j + 1, 0) if form == _NUMBERED_COLUMNS else points[j]
            yield f"DMIG*   {name:16}{node:16}{component:16}"
        for (node, component), x in sorted(entries.items()):
            yield f"*       {node:16}{component:16}{_field(np.real(x))}{_field(np.imag(x)) * is_complex}"


def _field(x: float) -> str:
    """A number with as many digits as 16 characters hold."""
    texts = (f"{x:.{digits}E}".partition("E") for digits in range(12, 6, -1))
    return next(text for front, _, power in texts if len(text := f"{front}D{int(power):+}") <= 16).rjust(16)
