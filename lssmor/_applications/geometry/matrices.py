"""The matrices of a system that are interpolated, and the system that their sums make."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..._base.arrays import EPS
from ..._base.errors import LssmorError
from ..._model.coefficients import Named, Power, times
from ..._model.system import SystemData, Term, checked_terms
from .span import MatrixSpan

#: The parts of H = C K^-1 B + D in which a matrix can stand.
SQUARE, INPUT, OUTPUT, FEEDTHROUGH = range(4)
#: Pairs of a number or an expression, and a matrix.
Sum = list[tuple[Any, Any]]


@dataclass(frozen=True, eq=False)
class Slot:
    """One matrix, such as K, across all builds. `uses` has the name and coefficient of each term with it.

    M and K have a second use in Rayleigh damping, which then needs no interpolation of its own.
    """

    part: int
    uses: tuple[tuple[str, Any], ...]
    span: MatrixSpan

    @property
    def name(self) -> str:
        return self.uses[0][0]

    def matrix_in(self, system: SystemData) -> Any:
        """The slot's matrix in a build, rescaled if the build's coefficient has another scale than the
        slot's.
        """
        term, own = _terms_of(system)[self.name][1], self.uses[0][1]
        f = term.coefficient
        ratio = f.scale / own.scale if isinstance(f, Named) else 1
        return term.matrix if ratio == 1 else ratio * term.matrix


class Slots:
    """All the `Slot`s of one script's systems, set up from its first few builds."""

    def __init__(self, builds: Sequence[SystemData]) -> None:
        self._first = first = builds[0]
        rayleigh = first.parameters.get("rayleigh")
        self._rayleigh = rayleigh if all(_has_damping(system, rayleigh) for system in builds) else None
        damping = dict(zip("MK", self._rayleigh or (), strict=False))
        self.all: list[Slot] = []
        for name, (part, term) in _terms_of(first).items():
            if name == "E" and self._rayleigh:
                continue
            f = term.coefficient
            uses = [(name, replace(f, scale=1.0) if isinstance(f, Named) and not f.scale else f)]
            uses += [("E", Power(1, scale=damping[name]))] if damping.get(name) else []
            self.all.append(Slot(part, tuple(uses), MatrixSpan(term.matrix, part == SQUARE)))

    def add(self, system: SystemData, where: str) -> None:
        """Add a build's matrices to the spans. `where` names its values."""
        if self._rayleigh and not _has_damping(system, self._rayleigh):
            raise LssmorError(
                f"the build at {where} has other Rayleigh damping than the first ones, which all had "
                f"{self._rayleigh}: let build give it as the matrix E"
            )
        for slot in self.all:
            slot.span.add(slot.matrix_in(system))

    def system(self, sums: Sequence[Sum]) -> SystemData:
        """The system in which each slot's matrix is replaced by its sum."""
        first = self._first
        pairs: dict[str, Sum] = {name: [] for name in _terms_of(first)}
        for slot, parts in zip(self.all, sums, strict=True):
            for name, f in slot.uses:
                pairs[name] += [(f if x == 1 else times(Power(0, scale=x), f), A) for x, A in parts]
        groups: list[list[Term]] = [[], [], [], []]
        ports: Counter[str] = Counter()
        for name, (part, term) in _terms_of(first).items():
            parts = pairs[name] or [(term.coefficient, term.matrix)]
            for k, (f, A) in enumerate(parts, start=1):
                # The names are those that the builders give: K_1, K_2, ... and B, B2, ...
                if part == SQUARE:
                    label = name if [f for f, _ in parts] == [term.coefficient] else f"{name}_{k}"
                else:
                    stem = re.sub(r"\d+$", "", name)
                    ports[stem] += 1
                    label = f"{stem}{ports[stem]}" if ports[stem] > 1 else stem
                groups[part].append(Term(label, f, A))
        numbers = {key: x for key, x in first.parameters.items() if key != "rayleigh" or self._rayleigh}
        layout, square = checked_terms(groups[SQUARE])
        D = [(term.coefficient, term.matrix) for term in groups[FEEDTHROUGH]] if first.D.size else None
        system = first.of(
            first.structure, numbers, layout, square, groups[INPUT], groups[OUTPUT], D, first.labels
        )
        # The notes tell how one build was read, perhaps from the folder that keeps it.
        return system.described_as(first).replace(
            information={key: x for key, x in first.information.items() if key != "notes"}
        )


def _terms_of(system: SystemData) -> dict[str, tuple[int, Term]]:
    groups = (*system.groups, [Term("D", Power(0), system.D)])
    return {term.name: (part, term) for part, terms in enumerate(groups) for term in terms}


def _has_damping(system: SystemData, rayleigh: Any) -> bool:
    """Whether its E is a M + b K for that pair (a, b)."""
    matrices = {term.name: term.matrix for term in system.square_terms}
    if not rayleigh or system.parameters.get("rayleigh") != rayleigh or set(matrices) != {"M", "E", "K"}:
        return False
    rest = matrices["E"] - rayleigh[0] * matrices["M"] - rayleigh[1] * matrices["K"]
    return bool(abs(rest).sum() <= 100 * EPS * abs(matrices["E"]).sum())
