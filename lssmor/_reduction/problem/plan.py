"""Which projection to use, and which subspaces to sample for it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..._base.ranks import fail_together
from ..._model.coefficients import tables_in
from ..._model.structures import prefers_galerkin
from ..._solvers.operator import Operator
from ..._solvers.scaling import Scales, equilibrate
from .band import Band
from .requirement import Measure
from .supports import Supports
from .variation import Variation

# Rows of K that differ by more than this are scaled, or the norms would see only the large ones.
_TOLERATED_SPREAD = 1e3
# Sampling the second side squares the error. That pays unless it has over this many times the ports.
_LOPSIDED = 3
# A side with more ports than this, such as a whole field, is replaced by a `PortBasis`.
_MOST_PLAIN_PORTS = 200
# With more ports than this on both sides, sweeps solve for a few random combinations of them.
_MOST_SWEPT_PORTS = 12


@dataclass(frozen=True)
class Needs:
    """What a stopping rule asks of the surrogate."""

    #: The typical size of the points s at which it is evaluated.
    centre: float
    #: The relative residual that its small solves may have.
    accuracy: float
    #: Whether the outputs' solutions join a Galerkin basis where that pays.
    both_sides: bool
    #: Whether each entry of H is held to its own peak, so that small ports matter as much as large ones.
    per_channel: bool = False
    #: The relative error that its H may have, in return for faster sweeps.
    slack: float = 0.0
    #: Whether the error is to be bounded, which takes one basis with both sides in it, and every port.
    certified: bool = False

    @classmethod
    def for_output_error(cls, band: Band, measure: Measure, tol: float | None) -> Needs:
        """Sweeps stay several digits below tol. A relative error needs all digits near the zeros of H."""
        accuracy = 1e-14 if measure.relative else 1e-5 * min(tol or 1e-7, 1e-4)
        slack = 0.0 if measure.per_channel else 1e-3 * min(tol or 1e-9, 1e-3)
        return cls(band.centre, accuracy, True, measure.per_channel, slack)


@dataclass(frozen=True)
class Plan:
    """How the search space is built. Side 0 samples K^-1 B, and side 1 samples K^-T C^T."""

    needs: Needs
    #: The sides that are sampled.
    sides: tuple[int, ...]
    #: Whether one basis holds both sides, so that the surrogate is a Galerkin projection.
    shared: bool
    #: Whether the reduced models are Galerkin projections too.
    galerkin: bool
    #: Whether the bases are real.
    real: bool
    #: The scaling of rows and columns after which norms are taken.
    scales: Scales | None
    #: A side with so many ports that the surrogate has a `PortBasis` in their place.
    wide: int | None
    #: Whether sweeps solve for random combinations of the ports.
    probed: bool
    #: Whether the solutions of one side serve the other too.
    collocated: bool
    #: Whether the model has penalty springs or multipliers. The full model then cannot be the surrogate.
    supported: bool
    #: Whether a port acts on one of those.
    driven: bool
    #: The rows that residuals leave out.
    ignored_rows: np.ndarray | None
    variation: Variation


def choose_plan(operator: Operator, galerkin: bool | None, needs: Needs) -> Plan:
    """Choose the projection and the sides to sample. `galerkin` is the user's choice, or None."""
    system, variation = operator.system, Variation.of(operator.given)
    with fail_together(operator.team.comm):
        row = np.nan_to_num(operator.tables.square.at(1j * needs.centre), nan=1, posinf=1, neginf=1)
    # The paper's methods use the residuals of the unscaled model, so they scale only at a larger spread.
    scales = equilibrate(operator, row, _TOLERATED_SPREAD ** (1 if needs.both_sides else 2))
    supports, collocated = Supports(operator, row, scales), operator.symmetric and _is_collocated(operator)

    narrow = 1 if system.n_outputs < system.n_inputs else 0
    few, more = operator.ports(narrow), operator.ports(1 - narrow)
    # With a third matrix one side's steps are several columns wide anyway.
    spare = _LOPSIDED if len(operator.matrices) > 2 and not variation.sweeps_are_costly else 0
    lopsided, many = more > _LOPSIDED * few + spare and not needs.certified, few > _MOST_SWEPT_PORTS
    wide = lopsided and more > _MOST_PLAIN_PORTS and not operator.given.feedthrough_terms

    if galerkin is None:
        # The causal fit of a table has poles far outside the band, which two bases often make unstable.
        has_table = bool(tables_in(f for f, _ in system.terms))
        keeps_form = (prefers_galerkin(system) or has_table) and not _has_complex_mass(operator)
        one_sided = variation.prefers_galerkin or keeps_form
        symmetry_suffices = collocated or (operator.symmetric and one_sided)
        galerkin = wide or (symmetry_suffices and not supports.driven)
    galerkin = galerkin or (supports.driven and needs.certified)
    if supports.driven and not galerkin:
        scales = supports.scales_for_two_bases()

    one_side_is_better = lopsided or collocated or (many and not operator.symmetric)
    second_side_pays = needs.both_sides and not one_side_is_better
    sides = (narrow,) if wide or (galerkin and not second_side_pays) else (0, 1)
    # A real basis keeps definiteness; a complex one halves the order of a complex two-sided model.
    real = galerkin or system.has_real_matrices or needs.certified
    # Two bases that lie in different parts of a mesh give a nearly singular W^T K V, and with parameters
    # they give spurious poles. One basis for both avoids that, but may converge slowly without symmetry.
    prefers_one_basis = operator.symmetric or variation.modes_move
    two_bases_are_risky = prefers_one_basis and real and not supports.driven
    shared = galerkin or len(sides) == 1 or two_bases_are_risky
    needs_every_port = needs.per_channel or wide or needs.certified
    return Plan(
        needs,
        sides,
        shared,
        galerkin,
        real,
        scales,
        wide=1 - narrow if wide and not needs.per_channel else None,
        probed=many and needs.both_sides and not needs_every_port,
        collocated=collocated,
        supported=supports.present,
        driven=supports.driven,
        ignored_rows=supports.reacting_rows() if shared else None,
        variation=variation,
    )


def _has_complex_mass(operator: Operator) -> bool:
    """Whether a mass matrix is complex, as with an absorbing layer or a lossy medium.

    Its waves are then complex. A real basis would need three times the order, and keeps no definiteness.
    """
    powers = operator.tables.square.quadratic
    inertias = [] if powers is None else [operator.matrices[i] for i in np.flatnonzero(powers[2])]
    return any(A.dtype.kind == "c" for A in inertias)


def _is_collocated(operator: Operator) -> bool:
    """Whether C is a multiple of B^T."""
    inputs, outputs = ([X for X in terms if operator.layout.sum(abs(X).sum())] for terms in operator.sources)
    if len(inputs) != 1 or len(outputs) != 1 or operator.ports(0) != operator.ports(1):
        return False
    if not operator.system.has_real_matrices:
        return False
    B, C = (sp.csr_array(X) for X in inputs + outputs)
    bb, bc = operator.layout.sum([(B * B).sum(), (B * C).sum()])
    return bool(bb) and operator.layout.all(np.all((abs(C - bc / bb * B) - 1e-12 * abs(C)).data <= 0))
