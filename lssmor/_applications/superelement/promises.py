"""`keep` for a superelement. One basis keeps a part's stability and passivity, which is checked here."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._analysis.stability.passivity import is_passive
from ..._analysis.stability.poles import Stability, growing_poles, stability
from ..._analysis.stability.sectors import has_no_growing_motion
from ..._base.errors import LssmorError
from ..._linalg.rigid import are_rigid_poles
from ..._model.coefficients import Power, degree_of
from ..._model.fixing import with_values
from ..._model.parameters.design_space import DesignSpace
from ..._model.system import SystemData
from .part import with_ports

# A promise over ranges of parameters is checked at so many random values, beside the training values.
_FRESH_VALUES = 12

_CAUSES = {
    Stability.MARGINAL: "the part has poles on the imaginary axis, as a free or undamped one does, and they "
    "are kept: it is only marginally stable",
    Stability.UNSTABLE: "the superelement is unstable with its interface free: check the part's matrices. "
    "The few digits of an export can also make the rigid motions of a free, slender part grow slowly",
    None: "stability cannot be told for these coefficients: lssmor finds no poles for them, and the terms "
    "are not semidefinite with coefficients in one half-plane",
}


def check_promise(rom: SystemData, interface: int, keep: str, top: float) -> tuple[bool | None, str | None]:
    """Whether the superelement is stable, and why it lacks what was to be kept, if it does.

    Its first `interface` unknowns are the physical ones, and `top` is the top of its band.
    """
    space = DesignSpace(rom.ranges)
    models = [with_values(rom, space.values(x)) for x in [*space.training(), *space.draws(_FRESH_VALUES, 27)]]
    at_interface = [_with_interface_ports(model, interface) for model in models]
    verdicts = (_stability(model, top) for model in at_interface)
    worst = next((x for x in verdicts if x is not Stability.STABLE), Stability.STABLE)
    stable = None if worst is None else worst is Stability.STABLE
    if keep == "stability":
        return stable, _CAUSES.get(worst)
    try:
        if not all(map(is_passive, at_interface)):
            return stable, "the superelement is not passive: it generates power at its interface"
        if rom.D.size and not all(map(is_passive, models)):
            return stable, "the superelement is not passive at the part's own inputs and outputs"
    except LssmorError as error:
        return stable, str(error)
    return stable, None


def _stability(rom: SystemData, top: float) -> Stability | None:
    found = stability(rom, thorough=True)
    if found is None and has_no_growing_motion(rom, top):
        return Stability.STABLE
    # Rounding moves a free body's poles to both sides of the axis.
    growing = growing_poles(rom) if found is Stability.UNSTABLE else None
    if growing is not None and are_rigid_poles(growing, top, _degree(rom), few_digits=True).all():
        return Stability.MARGINAL
    return found


def _degree(rom: SystemData) -> int:
    """2 for a model with mass, and else 1."""
    return 2 if any(degree_of(term.coefficient) == 2 for term in rom.square_terms) else 1


def _with_interface_ports(rom: SystemData, interface: int) -> SystemData:
    """The model with loads on its interface as inputs, and its velocities or temperatures as outputs."""
    loads = np.eye(rom.order, interface)
    ported = with_ports(rom, loads, loads, np.zeros((interface, interface))).without_structure()
    outputs = [replace(term, coefficient=Power(_degree(rom) - 1)) for term in ported.output_terms]
    return ported.with_terms(ported.square_terms, ported.input_terms, outputs)
