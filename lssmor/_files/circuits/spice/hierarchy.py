"""Flattening subcircuits into one list of elements. Nothing here recurses, so any depth will do."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from ...reading.stored import memory_limit
from .cards import BYTES_AN_ELEMENT, SpiceCard
from .elements import Element, ElementReader, Site
from .netlist import Instance, Netlist, Subcircuit

#: The parameter name under which an instance's m= is kept. No formula can use it, since it has blanks.
_COPIES = "number of copies"
#: The names of an element that begin with the path of its instance: its own and those of two nodes.
_NAMES_AN_ELEMENT = 3
_M_IS_A_PARAMETER = (
    "the subcircuit has a parameter m, so m= sets that and makes no copies, as in ngspice; "
    "another simulator may make copies too"
)


class _Size(NamedTuple):
    cards: int
    bytes: int


def flattened(netlist: Netlist, root: Subcircuit, reader: ElementReader) -> list[Element]:
    """The elements of the top level or of one subcircuit, with those of all instances."""
    _check_size(root)
    outer_wins = [word.text for word in netlist.options.get("parhier", [])] == ["global"]
    scope = netlist.scope if root is netlist.top else netlist.scope.instance(root.parameters, {}, outer_wins)
    elements: list[Element] = []
    stack = [(root, iter(root.body), Site("", netlist.global_nodes, scope, 1.0))]
    while stack:
        part, remaining, site = stack[-1]
        for item in remaining:
            if isinstance(item, Instance):
                inner = _called(part, item)
                stack.append((inner, iter(inner.body), _site(netlist, site, item, inner, outer_wins)))
                break
            elements += reader.read(item, site)
        else:
            stack.pop()
    return elements


def _called(caller: Subcircuit, instance: Instance) -> Subcircuit:
    if (inner := caller.find(instance.subcircuit)) is None:
        raise instance.card.error(f"there is no subcircuit {instance.subcircuit!r}")
    return inner


def _site(netlist: Netlist, outer: Site, instance: Instance, inner: Subcircuit, outer_wins: bool) -> Site:
    card, given = instance.card, dict(instance.given)
    if len(instance.nodes) != len(inner.pins):
        raise card.error(
            f"{inner.name!r} has {len(inner.pins)} pins, but {len(instance.nodes)} nodes are given"
        )
    if "m" in given and "m" not in inner.parameters:
        given[_COPIES] = given.pop("m")
    if unknown := [name for name in given if name not in inner.parameters and name != _COPIES]:
        raise card.error(f"{inner.name!r} has no parameter {unknown[0]!r}")
    scope = outer.scope.instance(inner.parameters, given, outer_wins)
    if "m" in given and scope.lookup("m", card) != 1:
        netlist.doubts.add(card, _M_IS_A_PARAMETER)
    copies = outer.times(scope.lookup(_COPIES, card), card) if _COPIES in given else outer.copies
    pins = {pin: outer.node(node) for pin, node in zip(inner.pins, instance.nodes, strict=True)}
    return Site(f"{outer.prefix}{instance.name}.", pins | netlist.global_nodes, scope, copies)


def _check_size(root: Subcircuit) -> None:
    """Raise LssmorError if a subcircuit calls itself, or if the flat netlist would not fit in memory.

    This counts before anything is expanded, since a few lines can ask for any number of elements.
    """
    sizes: dict[Subcircuit, _Size] = {}
    pending = {root: _measure(root, sizes)}
    while pending:
        if (needed := next(next(reversed(pending.values())), None)) is None:
            pending.popitem()
            continue
        inner, card = needed
        if inner in pending:
            raise card.error(f"the subcircuit {inner.name!r} calls itself")
        pending[inner] = _measure(inner, sizes)


def _measure(part: Subcircuit, sizes: dict[Subcircuit, _Size]) -> Iterator[tuple[Subcircuit, SpiceCard]]:
    """Put a subcircuit's size into `sizes`. It yields each subcircuit that must be measured first."""
    cards, needed, limit = len(part.body), BYTES_AN_ELEMENT * len(part.body), memory_limit()
    for item in part.body:
        if not isinstance(item, Instance):
            continue
        if (inner := _called(part, item)) not in sizes:
            yield inner, item.card
        cards += sizes[inner].cards
        needed += sizes[inner].bytes + _NAMES_AN_ELEMENT * (len(item.name) + 1) * sizes[inner].cards
        if needed > limit:
            raise item.card.error(
                f"the netlist expands to {cards:,} elements or more, which take {needed / 2**30:.3g} GiB; "
                f"the limits are set by half of the memory that there is, {limit / 2**30:.3g} GiB"
            )
    sizes[part] = _Size(cards, needed)
