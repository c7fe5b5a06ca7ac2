"""What the unknowns and the ports of an assembly mean, from the records of its parts."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base.errors import warn
from ..._base.sparse import block_diagonal
from ..._model.coefficients import Named, Power
from ..._model.meaning.inertia import Inertia, Sum
from ..._model.meaning.labels import Labels
from ..._model.meaning.mesh import Mesh
from ..._model.meaning.products import LazyProduct
from ..._model.meaning.record import Meaning
from ..._model.meaning.recovery import Gap, NodalValues, Recovery
from ..._model.ports import port_names, shaker_rows
from ..._model.projection import eliminated_labels
from ..._model.rigid_motion import has_inner_unknowns, inertia_of, mass_terms
from ..._model.system import SystemData
from .meshes import brought_together, first_appearances, joined_mesh, with_distinct_inner_nodes
from .unknowns import labels_of_part


def joined_meaning(parts: Sequence[SystemData], labels: Labels, pick: sp.csr_array) -> Meaning:
    """`pick` takes the assembly's unknowns, which have these labels, to those of all parts in a row."""
    records = brought_together([replace(part.meaning, recovery=part.recovery) for part in parts])
    eliminated = eliminated_labels(records, labels)
    records = with_distinct_inner_nodes(records)
    mesh, motion = joined_mesh(records)
    parts = [part.replace(meaning=record) for part, record in zip(parts, records, strict=True)]
    shakers = [shaker_rows(part) for part in parts]
    return Meaning(
        labels=labels,
        mesh=mesh,
        mesh_motion=motion,
        recovery=_joined_recovery(parts, pick),
        inertia=_joined_inertia(parts, pick, mesh),
        eliminated=eliminated,
        input_names=_joined_names([port_names(part.input_names, part.n_inputs) for part in parts]),
        output_names=_joined_names([port_names(part.output_names, part.n_outputs) for part in parts]),
        shakers=np.vstack(shakers) if any(x.any() for x in shakers) else None,
        modal_damping=_common_modal_damping(parts),
        ambient=_common_ambient(parts),
        omits_decay_rates=any(part.meaning.omits_decay_rates for part in parts),
        is_placed=any(part.meaning.is_placed for part in parts),
    )


def _joined_recovery(parts: Sequence[SystemData], pick: sp.csr_array) -> Recovery:
    maps = [part.recovery for part in parts]
    right = left = LazyProduct.of_blocks([x.right for x in maps]).followed_by(pick)
    if any(x.left is not x.right for x in maps):
        left = LazyProduct.of_blocks([x.left for x in maps]).followed_by(pick)
    gaps: dict[str, list[np.ndarray]] = {}
    for gap in (gap for x in maps for gap in x.nodal.gaps):
        gaps.setdefault(gap.cause, []).append(gap.nodes)
    nodal = NodalValues(
        Labels.joined([x.nodal.labels for x in maps]),
        block_diagonal([x.nodal.matrix for x in maps]),
        np.concatenate([x.nodal.implied for x in maps]),
        tuple(Gap(np.concatenate(nodes), cause) for cause, nodes in gaps.items()),
    )
    # Where several parts have a row for one label, that of a part in which it is an unknown is kept.
    is_unknown = np.concatenate(
        [
            labels_of_part("a part", part).find(x.nodal.labels) >= 0
            for part, x in zip(parts, maps, strict=True)
        ]
    )
    order = np.lexsort((nodal.implied, ~is_unknown))
    rows = np.sort(order[first_appearances(nodal.labels.keys[order])[0]])
    is_reduced, is_lost = any(x.is_reduced for x in maps), any(x.is_lost for x in maps)
    return Recovery(right, left, nodal.only(rows), is_reduced, is_lost)


def _joined_inertia(parts: Sequence[SystemData], pick: sp.csr_array, mesh: Mesh | None) -> Inertia | None:
    """None if it follows from the assembly's own labels, mesh and mass."""
    if not any(part.meaning.inertia or has_inner_unknowns(labels_of_part("a part", part)) for part in parts):
        return None
    records = [inertia_of(part, mesh, masses=mass_terms(part) or _no_mass(part)) for part in parts]
    found = [record for record in records if record]
    heavy = [(k, x) for k, x in enumerate(found) if any(X.any() for _, X in x.loads)]
    if not heavy:
        return None
    # Only a part with a mesh is moved to meet its joints.
    unplaced = [x.rotation_doubt for _, x in heavy if x.rotation_doubt] + [
        f"parts[{k}] has no mesh, so a rotating base takes it to lie where it was made or placed, and not "
        "where its joints are. To be sure of its place, save it with fields=True (--fields)"
        for k, _ in heavy
        if len(parts) > 1 and parts[k].meaning.inertia and parts[k].mesh is None
    ]
    # A part without supports gets zeros, so that it has its rows.
    at_supports = [x.support_loads or ((x.loads[0][0], 0 * x.loads[0][1]),) for x in found]
    has_supports = any(x.support_loads for x in found)
    return Inertia(
        loads=tuple((f, pick.T @ X) for f, X in _stacked([x.loads for x in found])),
        masses=tuple((f, X.reshape(-1, 6, 6).sum(axis=0)) for f, X in _stacked([x.masses for x in found])),
        outputs=_stacked([x.outputs for x in found]),
        support_loads=tuple((f, pick.T @ X) for f, X in _stacked(at_supports)) if has_supports else (),
        doubt=next((f"in parts[{k}], {x.doubt}" for k, x in heavy if x.doubt), None),
        why_no_rotations=next((x.why_no_rotations for _, x in heavy if x.why_no_rotations), None),
        rotation_doubt=next(iter(unplaced), None),
        support_doubt=next((x.support_doubt for _, x in heavy if x.support_doubt), None),
    )


def _no_mass(part: SystemData) -> Any:
    return ((Power(0), sp.csr_array((part.order, part.order))),)


def _stacked(sums: Sequence[Sum]) -> Sum:
    """One sum whose rows are those of all, with a term for each coefficient."""
    ends = np.cumsum([0, *(len(terms[0][1]) for terms in sums)])
    totals: dict[Any, tuple[Any, np.ndarray]] = {}
    for k, terms in enumerate(sums):
        for f, X in terms:
            key = f if isinstance(f, Named) else id(f)
            if key not in totals or not np.can_cast(X.dtype, totals[key][1].dtype):
                totals[key] = f, np.zeros((ends[-1], 6), dtype=X.dtype) + totals.get(key, (f, 0))[1]
            totals[key][1][ends[k] : ends[k + 1]] += X
    return tuple(totals.values())


def _joined_names(parts: Sequence[Sequence[str]]) -> tuple[str, ...] | None:
    """The names of all ports, from those of each part. A name that several parts have gets their numbers."""
    names = [(k, name) for k, own in enumerate(parts) for name in own]
    owners = Counter(name for _, name in set(names))
    joined = tuple(f"part{k}_{name}" if name and owners[name] > 1 else name for k, name in names)
    return joined if any(joined) else None


def check_own_shakers(parts: Sequence[SystemData]) -> None:
    """Warn if parts bring shakers whose inputs, driven alike, do not shake the assembly as one."""
    motions = [x.meaning.shakers for x in parts]
    motions = [None if x is None else x[x.any(axis=1)] for x in motions]
    first = next((k for k, x in enumerate(motions) if x is not None), None)
    if first is None:
        return
    wanted = motions[first]
    for k, (part, own) in enumerate(zip(parts, motions, strict=True)):
        if own is None and any(abs(M).sum() for _, M in mass_terms(part)):
            cause = f"the mass of parts[{k}] is not shaken"
        elif (
            own is not None
            and wanted is not None
            and not (own.shape == wanted.shape and np.allclose(own, wanted))
        ):
            cause = f"parts[{k}] is shaken in other directions"
        else:
            continue
        warn(
            f"the base_acceleration of parts[{first}] moves that part alone, and {cause}. To shake the "
            "assembly as one, give base_acceleration to assemble and not to its parts"
        )
        return


def _common_modal_damping(parts: Sequence[SystemData]) -> float | None:
    """The modal damping that all parts share, or None with a warning if they differ.

    A ratio that only some parts have cannot be given to the assembly's modes.
    """
    ratios = [part.meaning.modal_damping for part in parts]
    if len(set(ratios)) == 1:
        return ratios[0]
    k = next(k for k, ratio in enumerate(ratios) if ratio)
    warn(
        f"parts[{k}] has a modal damping of {ratios[k]:g} that the other parts do not share, so the assembly "
        "is without it: reduce that part with interface= first, or give modal_damping to reduce"
    )
    return None


def _common_ambient(parts: Sequence[SystemData]) -> float | None:
    """The temperature that the parts' surroundings share, or None with a warning if they differ."""
    owners = {part.meaning.ambient: k for k, part in enumerate(parts) if part.meaning.ambient is not None}
    if len(owners) < 2:
        return next(iter(owners), None)
    (one, j), (other, k), *_ = owners.items()
    warn(
        f"the held nodes and sinks of parts[{j}] are at {one:g}, and those of parts[{k}] at {other:g}. That "
        "difference is not applied: the assembly gives the rise above its solution without heat sources"
    )
    return None
