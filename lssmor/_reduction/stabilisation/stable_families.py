"""Further families of models, for when the most accurate ones are unstable."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import scipy.linalg as la

from ..error.resonances import resolve
from ..error.scale import error_scale
from ..error.sweep import Sweep
from ..problem.band import Band
from ..problem.requirement import Measure
from ..space.origin import Origin
from ..space.surrogate import Surrogate
from ..truncation.order import Choice
from ..truncation.rankings import ModelFamily, Snapshots, families
from ..truncation.reference import ReferenceModel

# The bands tried, as multiples of the user's: the wider, the likelier stable and the less accurate.
_WIDENINGS = 3.0, 30.0, 1e4
# The directions that are split into their fields are this many times a model's own, in case those fail.
_SPLIT_GROWTH = 3


def wide_band_families(
    reference: ReferenceModel, measure: Measure, galerkin: bool, static: bool
) -> Iterator[ModelFamily]:
    """Families ranked on wider bands, since Gramians of all frequencies keep stability [Moore 1981]."""
    surrogate, line = reference.middle.sweep.surrogate, reference.middle.sampled_line
    stable_part = _stable_part(surrogate) if not galerkin and not surrogate.pinned else None
    for widening in _WIDENINGS:
        low = line.low if surrogate.pinned else 0.0
        if line.low < 0:
            low = -widening * line.reach
        wide = Band(low, widening * line.reach, line.direction)
        for source in filter(None, (stable_part, surrogate)):
            sweep = Sweep(source, wide.s(resolve(source.model, wide.grid(), wide).omega))
            scale = error_scale(replace(measure, relative=False), source, source.model, sweep.s, sweep.H)
            snapshots = Snapshots(sweep, wide, scale, scale.divisors(sweep.s, sweep.H))
            yield from islice(families([snapshots], galerkin, static), 1)


def galerkin_families(origin: Origin, reference: ReferenceModel, static: bool) -> Iterator[ModelFamily]:
    """The families of Galerkin projections, which keep a dissipative model stable."""
    joined, snapshots = origin.galerkin_surrogate(reference.surrogate), reference.snapshots()
    if joined is None:
        return
    if joined is not reference.surrogate:
        for k, each in enumerate(snapshots):
            model = each.sweep.surrogate.model
            there = replace(joined, model=replace(joined.model, tables=model.tables, D=model.D))
            snapshots[k] = replace(each, sweep=Sweep(there, each.sweep.s))
    yield from families(snapshots, True, static)


def split_families(origin: Origin, first: Choice) -> Iterator[ModelFamily]:
    """The family that has each of this family's directions split into the two fields of a coupled model."""
    family = first.family
    if family.surrogate.pinned:
        return
    count = min(family.rank, _SPLIT_GROWTH * first.order)
    if split := origin.split_surrogate(family.surrogate.lift(family.V[:, :count], 0)):
        yield replace(ModelFamily.untruncated(split, galerkin=True), least_order=2 * family.least_order)


def _stable_part(surrogate: Surrogate) -> Surrogate | None:
    """A first-order surrogate projected onto the invariant subspaces of its stable poles."""
    model = surrogate.model
    powers = model.tables.square.quadratic
    if powers is None or powers[2].any():
        return None
    K0, E = np.tensordot(powers[:2], model.matrices, 1)

    def is_stable(alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
        return (alpha * beta.conj()).real <= 0

    try:
        output = "real" if surrogate.bases[0].dtype.kind == "f" else "complex"
        *_, alpha, beta, _, V = la.ordqz(-K0, model.centre * E, sort=is_stable, output=output)
        *_, W = la.ordqz(-K0.T, model.centre * E.T, sort=is_stable, output=output)
    except (ValueError, np.linalg.LinAlgError):
        return None
    count = int(is_stable(alpha, beta).sum())
    return surrogate.restricted(V[:, :count], W[:, :count]) if 0 < count < model.order else None
