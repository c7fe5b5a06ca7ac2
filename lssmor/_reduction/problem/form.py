"""Bringing a system into the form whose properties a Galerkin projection keeps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._analysis.stability.dissipation import dissipative_form, with_row_signs
from ..._model.system import SystemData
from ..._statespace.rounded_masses import without_rounded_masses
from .supports import with_symmetric_supports
from .variation import in_the_middle

# With so many ports a second basis costs more than the order that it saves.
_MANY_PORTS = 8


@dataclass(frozen=True)
class Form:
    """A system with the same H as the user's, and the projection that it calls for."""

    system: SystemData
    galerkin: bool | None
    #: The signs by which this rank's equations were multiplied, if any were.
    signs: np.ndarray | None = None
    #: Whether it has the form of a passive network or structure.
    passive: bool = False


def best_form(system: SystemData, galerkin: bool | None, keep: str | None) -> Form:
    """A passive model is projected so that it stays passive, unless the user chose the projection."""
    system = with_symmetric_supports(without_rounded_masses(system))
    middle = in_the_middle(system)
    form = dissipative_form(middle, only_if_passive=not keep) if keep or galerkin is None else None
    if form is None:
        return Form(system, galerkin)
    if galerkin is None and (form.passive or min(system.D.shape) >= _MANY_PORTS):
        galerkin = True
    signed = with_row_signs(system, form.signs)
    return Form(signed, galerkin, None if signed is system else form.signs, form.passive)
