"""A structure on a shaker: the acceleration of its supports is the input.

With x relative to the base and r a rigid motion, M x'' + E x' + K x = -M r a(t).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base import checks
from .._base.errors import LssmorError, warn
from .coefficients import Power, degree_of
from .meaning.inertia import MOTIONS, Inertia, Sum
from .ports import made_unique, shaker_rows, with_more_inputs
from .rigid_motion import constant_factor, inertia_in, inertia_of, mass_terms
from .system import System, SystemData, feedthrough_of, is_sum, ranges_of

_NO_MASS = "base_acceleration needs a structure with mass, and this model has none"


def on_shaker(system: System, given: Any, absolute: bool, D: Any = None, masses: Sum | None = None) -> System:
    """The system with a further input for each motion that the argument `base_acceleration` gives.

    With `absolute`, the base's own acceleration is added to the outputs Ca. `D` is a feedthrough from all
    inputs, these included. `masses` is as in `inertia_of`.
    """
    if given is None:
        if absolute and shaker_rows(system).any():
            raise LssmorError(
                "absolute accelerations must be asked for together with base_acceleration, and a part has "
                "its moving base already: give output_kind where that part got it, or give both to "
                "assemble, with parts that are not shaken"
            )
        if absolute:
            raise LssmorError(
                "absolute accelerations need base_acceleration: other models have no moving base"
            )
        return system
    axes = [given] if isinstance(given, str) else given
    if isinstance(axes, list | tuple) and all(isinstance(axis, str) for axis in axes):
        axes = [checks.choice("base_acceleration", axis.lower(), MOTIONS) for axis in axes]
        inertia = _inertia_along(system, axes, masses)
        motion_of_input = np.eye(6)[:, list(map(MOTIONS.index, axes))]
        names = made_unique((f"base_{axis}" for axis in axes), set(system.meaning.input_names or ()))
        shakers = motion_of_input.T
        _warn_if_shaken(system, axes, absolute)
    else:
        if not (masses or mass_terms(system)):
            raise LssmorError(_NO_MASS)
        motions = _given_motions(given, system)
        inertia, motion_of_input = inertia_in(system, motions, masses), np.eye(motions.shape[1])
        names, shakers = [], None
    earlier_inputs = system.n_inputs
    loads = [(f, -X @ motion_of_input) for f, X in (*inertia.loads, *inertia.support_loads)]
    system = with_more_inputs(system, loads, names, shakers)
    if D is not None:
        system = _with_feedthrough_added(system, D if is_sum(D) else [(Power(0), D)])
    if absolute:
        _check_sensors(system)
        motions = np.pad(motion_of_input, ((0, 0), (earlier_inputs, 0)))
        of_base = [(constant_factor(f), X @ motions) for f, X in inertia.outputs if degree_of(f) == 2]
        system = _with_feedthrough_added(system, of_base)
    return system


def check_only_input(base_acceleration: Any, B: Any) -> None:
    """For a builder or a file, whose shaker takes the place of B."""
    if base_acceleration is not None and B is not None:
        raise LssmorError("base_acceleration and B both set the inputs: give one of them")


def warn_of_shared_shakers(system: SystemData, psd: Any) -> None:
    """Warn if random inputs without cross-densities include the same motion of the base twice."""
    if system.meaning.shakers is None or checks.array("psd", psd).ndim == 3:
        return
    motions = system.meaning.shakers[system.meaning.shakers.any(axis=1)]
    if len(np.unique(motions.round(6), axis=0)) < len(motions):
        warn(
            "several inputs are the same motion of the base, one for each part, and count as independent "
            "here. For one shaker, give base_acceleration to assemble and not to its parts"
        )


def _warn_if_shaken(system: SystemData, axes: list[str], absolute: bool) -> None:
    """Warn if earlier inputs move the base along these axes too, or are left out of absolute outputs."""
    earlier = shaker_rows(system).round(6)
    advice = "Give base_acceleration only once, to the last assemble"
    if again := [axis for axis in axes if earlier[:, MOTIONS.index(axis)].any()]:
        warn(
            f"a part is already shaken in {', '.join(again)} and keeps its own input for that, so driving "
            f"the new input as well shakes it twice. {advice}"
        )
    elif absolute and earlier.any():
        warn(f"a part is already shaken, and for its input the outputs stay relative to the base. {advice}")


def _inertia_along(system: SystemData, axes: list[str], masses: Sum | None) -> Inertia:
    """The system's inertia, if it is known for these motions."""
    if not axes:
        raise LssmorError("base_acceleration is empty: give at least one of x, y, z, rx, ry and rz")
    if (inertia := inertia_of(system, masses=masses)) is None:
        if system.labels is not None:
            raise LssmorError(_NO_MASS)
        raise LssmorError(
            f"base_acceleration={axes[0]!r} needs labels, to tell which unknowns point that way. Without "
            "them, give the vector of the unknowns when the base moves by 1"
        )
    directions = system.recovery.nodal.labels.directions
    for axis in axes:
        direction = MOTIONS.index(axis) + 1
        if direction > 3 and inertia.why_no_rotations:
            raise LssmorError(f"the base cannot rotate, since {inertia.why_no_rotations}")
        if direction <= 3 and direction not in directions:
            raise LssmorError(f"base_acceleration: no unknown has the direction {axis}, which is {direction}")
    if doubt := inertia.doubt or inertia.support_doubt:
        warn(doubt)
    if inertia.rotation_doubt and set(axes) & set(MOTIONS[3:]):
        warn(inertia.rotation_doubt)
    return inertia


def _given_motions(given: Any, system: SystemData) -> np.ndarray:
    """This rank's rows of the user's own motions, with a column for each input."""
    motions, layout = checks.array("base_acceleration", given), system.layout
    if motions.ndim not in (1, 2) or len(motions) != layout.n:
        raise LssmorError(
            f"base_acceleration must be 'x', 'y', 'z', 'rx', 'ry' or 'rz', a list of those, or the motion of "
            f"all {layout.n} unknowns when the base moves by 1, but has shape {motions.shape}"
        )
    return motions.reshape(layout.n, -1)[layout.local]


def _check_sensors(system: SystemData) -> None:
    sensors = [term for term in system.output_terms if term.name.startswith("Ca")]
    if not sensors or any(degree_of(term.coefficient) != 2 for term in sensors):
        raise LssmorError("absolute_acceleration needs outputs Ca, with factors that do not depend on s")


def _with_feedthrough_added(system: System, extra: Any) -> System:
    own = [(term.coefficient, term.matrix) for term in system.feedthrough_terms] or [(Power(0), system.D)]
    terms, constant = feedthrough_of([*own, *extra], *system.D.shape)
    ranges = {**system.ranges, **ranges_of([*system.all_terms, *terms])}
    return system.replace(D=constant, feedthrough_terms=terms, parameter_ranges=ranges)
