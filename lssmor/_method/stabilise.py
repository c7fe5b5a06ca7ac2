"""Further families of models, for when the best ones are unstable."""

from __future__ import annotations

from .candidates import Family
from .estimate import Sweep
from .reference import Reference
from .subspaces import Subspaces


def stabler_families(subspaces: Subspaces, sweep: Sweep, reference: Reference, known: list[Family]) -> list[Family]:
    return []
