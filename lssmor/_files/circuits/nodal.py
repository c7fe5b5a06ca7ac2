"""Modified nodal analysis, in the passive form: E is symmetric, and the branch rows mirror their columns."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import scipy.sparse as sp

from ..._base.errors import LssmorError
from .spice.elements import Element
from .spice.groups import GROUND, Groups
from .spice.requests import probed
from .spice.waveforms import Shape

_Pair = tuple[int, int]


class _Stamps:
    """Builds a sparse matrix from stamps.

    Each couples two differences of unknowns, and index -1 is ground.
    """

    def __init__(self) -> None:
        self._entries: list[tuple[int, int, int, int, float]] = []

    def add(self, rows: _Pair, columns: _Pair, value: float) -> None:
        self._entries.append((*rows, *columns, value))

    def matrix(self, shape: _Pair) -> sp.csr_array:
        table = np.reshape(self._entries, (-1, 5))
        rows, columns = (table[:, k].astype(int).ravel() for k in ([0, 0, 1, 1], [2, 3, 2, 3]))
        values, kept = np.outer(table[:, 4], [1, -1, -1, 1]).ravel(), (rows >= 0) & (columns >= 0)
        A = sp.coo_array((values[kept], (rows[kept], columns[kept])), shape).tocsr()
        A.eliminate_zeros()
        return A


class NodalForm:
    """The nodal equations of a circuit. The unknowns are the node voltages, and then the branch currents.

    A source of 0 V joins its nodes, unless its current is `sensed`. Without `driven`, every source is off.
    """

    def __init__(self, elements: Sequence[Element], sensed: Iterable[str], driven: bool) -> None:
        self._elements, self._shorts = elements, Groups()
        self._by_name = _by_name(elements)
        _check_topology(elements)
        sensed = {*sensed, *(name for x in elements if x.kind in "fh" for name in x.others)}
        branches = []
        for x in elements:
            is_zero_source = x.kind == "v" and not (driven and x.value)
            is_zero_resistor = x.kind == "r" and not x.value
            if is_zero_resistor or (is_zero_source and x.name not in sensed):
                self._shorts.join(*x.nodes)
            elif x.kind in "vleh":
                branches.append(x.name)
        places, self._nodes = {GROUND: -1}, {GROUND: -1}
        for node in dict.fromkeys(node for x in elements for node in x.nodes):
            self._nodes[node] = places.setdefault(self._shorts.find(node), len(places) - 1)
        self._branches = {name: k for k, name in enumerate(branches, len(places) - 1)}
        self.size = len(places) - 1 + len(branches)

    def _across(self, nodes: Sequence[str]) -> _Pair:
        return self._nodes[nodes[0]], self._nodes[nodes[1]]

    def _current(self, name: str) -> _Pair:
        return self._branches[name], -1

    def _named(self, x: Element, kinds: str) -> list[Element]:
        for name in x.others:
            if name not in self._by_name or self._by_name[name].kind not in kinds:
                raise x.card.error(f"there is no {'inductor' if kinds == 'l' else 'voltage source'} {name!r}")
        return [self._by_name[name] for name in x.others]

    def matrices(self) -> tuple[sp.csr_array, sp.csr_array]:
        """The matrices E and A. A branch's unknown is the current of all its parallel copies together."""
        E, G = _Stamps(), _Stamps()
        for x in self._elements:
            pair = self._across(x.nodes) if x.nodes else (-1, -1)
            own = self._current(x.name) if x.name in self._branches else pair
            if x.name in self._branches:
                G.add(pair, own, 1)
                G.add(own, pair, -1)
            if x.kind == "r" and x.value:
                G.add(pair, pair, x.copies / x.value)
            elif x.kind in "cl":
                E.add(own, own, x.value * x.copies if x.kind == "c" else x.value / x.copies)
            elif x.kind in "ge":
                G.add(own, self._across(x.nodes[2:]), x.value * (x.copies if x.kind == "g" else 1))
            elif x.kind in "fh":
                (source,) = self._named(x, "vleh")
                G.add(
                    own,
                    self._current(source.name),
                    x.value * (x.copies if x.kind == "f" else 1) / source.copies,
                )
            elif x.kind == "k":
                a, b = self._named(x, "l")
                if abs(x.value) > 1 or a is b or a.value * b.value < 0:
                    raise x.card.error("a coupling lies between -1 and 1, and joins two different inductors")
                for i, j in ((a, b), (b, a)):
                    mutual = x.value * np.sqrt(a.value * b.value / a.copies / b.copies)
                    E.add(self._current(i.name), self._current(j.name), mutual)
        return E.matrix((self.size, self.size)), -G.matrix((self.size, self.size))

    def sources(self) -> tuple[sp.csr_array, list[Shape], list[str]]:
        """The matrix B with a column for each distinct waveform, the waveforms, and a name for each input."""
        B = _Stamps()
        shapes: dict[Shape, tuple[int, str]] = {}
        for x in self._elements:
            if x.kind in "vi" and x.value:
                rows, factor = (
                    (self._current(x.name), -1) if x.kind == "v" else (self._across(x.nodes), -x.copies)
                )
                for shape, size in ((("dc", ()), x.value.offset), (x.value.shape, x.value.amplitude)):
                    if size:
                        column, _ = shapes.setdefault(
                            shape, (len(shapes), "dc" if shape[0] == "dc" else x.name)
                        )
                        B.add(rows, (column, -1), factor * size)
        return B.matrix((self.size, len(shapes))), list(shapes), [name for _, name in shapes.values()]

    def ports(self, names: Sequence[str]) -> sp.csr_array:
        """A matrix with a column for each name, which is a node, v(a), v(a,b) or i(branch)."""
        X = _Stamps()
        for k, name in enumerate(names):
            kind, *nodes = probed(name)
            nodes = [GROUND if node == "gnd" else node for node in nodes]
            known = self._nodes if kind == "v" else self._branches
            if missing := [node for node in nodes[: 1 + (kind == "v")] if node not in known]:
                what = "node" if kind == "v" else "voltage source or inductor"
                raise LssmorError(f"there is no {what} {missing[0]!r}{_with_a_path(missing[0], known)}")
            X.add((known[nodes[0]], known[nodes[1]] if kind == "v" else -1), (k, -1), 1)
        return X.matrix((self.size, len(names)))


def _with_a_path(name: str, known: Iterable[str]) -> str:
    """A hint for an error, if a known name is this one inside an instance or a sheet (KiCad's /out)."""
    found = next((other for other in known if other.endswith((f"/{name}", f".{name}"))), None)
    return f"; is it {found!r}?" if found else ""


def _by_name(elements: Sequence[Element]) -> dict[str, Element]:
    found: dict[str, Element] = {}
    for x in elements:
        if (first := found.setdefault(x.name, x)) is not x:
            raise x.card.error(f"this name is taken, on line {first.card.line}")
    return found


def current_paths(elements: Sequence[Element]) -> Groups:
    """The groups of nodes between which a current can flow that depends on their voltages."""
    paths = Groups()
    watched = {node for x in elements if x.kind in "eg" for node in x.nodes[2:]}
    for x in elements:
        # A controlled current holds a node only if something reacts to that node's voltage.
        if x.kind in "rclveh" or (x.kind in "gf" and watched & set(x.nodes[:2])):
            paths.join(*x.nodes[:2])
    return paths


def _check_topology(elements: Sequence[Element]) -> None:
    """Raise LssmorError for a loop of voltage sources or a floating node, which make K(s) singular."""
    sources, paths = Groups(), current_paths(elements)
    for x in elements:
        if x.kind in "veh" and not sources.join(*x.nodes[:2]):
            raise x.card.error("it closes a loop of voltage sources")
    for x in elements:
        for node in x.nodes:
            if paths.find(node) != GROUND:
                raise x.card.error(f"the node {node!r} is floating: no path leads from it to ground")
