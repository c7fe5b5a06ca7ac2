"""The ports that `assemble` adds: a shaker, and loads and readings at labels."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._base.arrays import listing
from ..._base.errors import LssmorError, warn
from ..._base.sparse import blocks
from ..._model.coefficients import Power, degree_of
from ..._model.meaning.inertia import Sum
from ..._model.meaning.labels import Labels, unit_columns
from ..._model.ports import OUTPUT_KINDS, with_more_inputs, with_more_outputs
from ..._model.rigid_motion import motions_of_labels
from ..._model.system import System, SystemData, Term, numbered
from .meshes import first_appearances
from .unknowns import chosen_rows, names_several


class _LabelledPorts(NamedTuple):
    labels: Labels
    #: The columns of B, or of C^T.
    columns: sp.csr_array


def with_inputs_at(system: System, wanted: Any) -> System:
    """The system with a further input for a load on each label."""
    ports = _ports("inputs", wanted, system)
    return with_more_inputs(system, [(Power(0), ports.columns)], list(map(str, ports.labels)))


def with_outputs_at(system: System, wanted: Any) -> System:
    """The system with a further output for the value of each label."""
    ports, inertia = _ports("outputs", wanted, system), system.meaning.inertia
    if inertia:
        motions, unplaced = motions_of_labels(ports.labels, system.mesh)
        own = ((f, np.pad(X, ((0, len(motions)), (0, 0)))) for f, X in inertia.outputs)
        outputs: Sum = (*own, (Power(0), np.pad(motions, ((system.n_outputs, 0), (0, 0)))))
        inertia = replace(inertia, outputs=outputs, why_no_rotations=inertia.why_no_rotations or unplaced)
    system = system.with_meaning(inertia=inertia)
    return with_more_outputs(system, [(Power(0), ports.columns)], list(map(str, ports.labels)))


def with_outputs_as(system: System, kind: str) -> System:
    """The system whose outputs, which read displacements, read their derivative of that `output_kind`."""
    (stem, power), inertia = OUTPUT_KINDS[kind], system.meaning.inertia
    if not power:
        return system
    terms = [term for term in system.output_terms if abs(term.matrix).sum()]
    if not terms:
        raise LssmorError("output_kind is given, but there are no outputs: choose some with outputs=")
    if any(degree_of(term.coefficient) != 0 for term in terms) or system.feedthrough_terms or system.D.any():
        raise LssmorError("output_kind is given, but a part says itself what its outputs measure: drop one")

    def derivative(f: Any) -> Any:
        return Power(power) * f

    zero = Term("C", Power(0), sp.csr_array(terms[0].matrix.shape))
    named = zip(numbered(stem, len(terms)), terms, strict=True)
    outputs = (zero, *(Term(name, derivative(term.coefficient), term.matrix) for name, term in named))
    if inertia:
        inertia = replace(
            inertia, outputs=tuple((derivative(f), X) for f, X in inertia.outputs if not degree_of(f))
        )
    return system.replace(output_terms=outputs).with_meaning(inertia=inertia)


def _ports(option: str, wanted: Any, system: SystemData) -> _LabelledPorts:
    """The ports at unknowns of the system, or through its recovery map at any label of its parts."""
    assert system.labels is not None
    labels, recovery, is_output = _port_labels(option, wanted, system), system.recovery, option == "outputs"
    rows = system.labels.find(labels)
    own, inner = np.flatnonzero(rows >= 0), np.flatnonzero(rows < 0)
    recovery.nodal.warn_of_gaps(f"{option} there are incomplete", labels.nodes[inner])
    columns = [unit_columns(rows[own], system.order)]
    if len(inner):
        columns.append(sp.csr_array(recovery.ports(recovery.nodal.labels.find(labels[inner]), is_output)))
        if not is_output:
            _warn_of_loads(labels[inner], columns[-1], recovery.is_reduced)
    return _LabelledPorts(labels, blocks([columns])[:, np.argsort(np.concatenate([own, inner]))])


def _warn_of_loads(labels: Labels, columns: sp.csr_array, is_reduced: bool) -> None:
    """Warn of loads on labels that are no unknowns, if they are held or may lie inside a reduced part."""
    acts = np.ravel(abs(columns).sum(axis=0)) > 0
    if not acts.all():
        warn(f"inputs: a support holds the {listing('label', labels[~acts])}, so a load there moves nothing")
    if is_reduced and acts.any():
        warn(
            f"inputs: the {listing('label', labels[acts])} may lie inside a reduced part, which then misses "
            "the local deformation under the load. Give that part the input, or put it into the interface"
        )


def _port_labels(option: str, wanted: Any, system: SystemData) -> Labels:
    """A node or a set stands for its unknowns, or if it has none for its recovered values."""
    assert system.labels is not None
    nodal, own = system.recovery.nodal, system.labels[system.labels.named]
    every = Labels.joined([own, nodal.labels[own.find(nodal.labels) < 0]])
    is_implied = nodal.labels[nodal.implied].find(every) >= 0
    items = list(wanted) if isinstance(wanted, list | tuple) and wanted else [wanted]
    if not any(map(names_several, items)):
        return every[chosen_rows(option, wanted, every, system.mesh)]
    # This raises an error if a label is given twice. Its result is not needed.
    chosen_rows(option, wanted, every, system.mesh)
    chosen = []
    for item in items:
        rows = chosen_rows(option, item, every, system.mesh)
        if names_several(item) and ":" not in item and not is_implied[rows].all():
            rows = rows[~is_implied[rows]]
        if names_several(item) and np.any(rows < len(own)):
            rows = rows[rows < len(own)]
        chosen.append(rows)
    rows = np.concatenate(chosen)
    return every[rows[first_appearances(rows)[0]]]
