"""The consistent mass of a deck's elements, of which an export lacks the part that belongs to held nodes."""

from __future__ import annotations

import numpy as np

from .cards import Card
from .deck import Deck
from .elements import Elements
from .shapes import Shape

_SECTIONS = ("SOLIDSECTION", "SHELLSECTION", "MEMBRANESECTION", "BEAMSECTION", "BEAMGENERALSECTION", "MASS")
#: This card gives elements another material, and leaves their section's size as it is.
_NEW_MATERIAL = "CHANGESOLIDSECTION"


def mass_times(deck: Deck, U: np.ndarray) -> tuple[np.ndarray, list[Elements]]:
    """The mass matrix times U, which has a row for each node and is zero at most of them.

    Elements whose mass is not known count as massless. Those that U moves are returned too.
    """
    loads, unknown, moves = np.zeros_like(U), [], np.asarray(U.any(axis=1))
    densities = _densities(deck)
    sections = [
        (card, np.array(deck.elements_of(card.head, card.required("ELSET")), dtype=np.int64))
        for card in deck.cards_of(*_SECTIONS, _NEW_MATERIAL)
    ]
    for block in deck.elements:
        rows = deck.mesh.find(block.nodes)
        chosen = moves[rows].any(axis=1)
        if not chosen.any() or (block.family == "discrete" and block.kind != "MASS"):
            continue
        rows = rows[chosen]
        density, size = np.full((2, len(rows)), np.nan)
        for card, members in sections:
            if (own := np.isin(block.numbers[chosen], members)).any():
                density[own] = densities.get(card.options.get("MATERIAL"), np.nan)
                if card.keyword != _NEW_MATERIAL:
                    size[own] = _size(card, block)
        scales = density * size
        if np.isnan(scales).any():
            unknown.append(block)
        if block.kind == "MASS" or Shape.is_known(block.shape):
            masses = np.nan_to_num(scales)[:, None, None] * _unit_masses(block, deck.mesh.points[rows])
            np.add.at(loads, rows, masses @ U[rows])
    return loads, unknown


def _densities(deck: Deck) -> dict[str | None, float]:
    """The density of each material. A point mass has no material."""
    densities: dict[str | None, float] = {None: 1.0}
    name = ""
    for card in deck.cards_of("MATERIAL", "DENSITY"):
        name = card.options.get("NAME", name)
        densities[name] = card.line(0).reals(0, 1)[0]
    return densities


def _size(card: Card, block: Elements) -> float:
    """The thickness or the area of a section, a point's mass, or 1 for a solid. NaN if it is not known."""
    if {"COMPOSITE", "NODALTHICKNESS"} & set(card.options):
        return np.nan
    if block.family == "solid" or block.is_axisymmetric:
        return 1.0
    a, b = card.line(0).reals(0, 2)
    if block.family != "beam":
        return a or 1.0
    areas = {"RECT": a * b, "CIRC": np.pi * a * (b or a) / 4, "PIPE": np.pi * b * (2 * a - b)}
    if card.options.get("SECTION") == "BOX":
        walls = card.line(0).reals(2, 4)
        return a * b - (a - walls[0] - walls[2]) * (b - walls[1] - walls[3])
    return areas.get(card.options.get("SECTION", "")[:4], np.nan)


def _unit_masses(block: Elements, points: np.ndarray) -> np.ndarray:
    """The integrals of the products of two shape functions, for elements with these points."""
    if block.kind == "MASS":
        return np.ones((1, 1, 1))
    shape = Shape(block.shape)
    places, weights = shape.quadrature(is_reduced=block.kind.endswith("R"))
    N, tangents = shape.values(places), shape.slopes(places) @ points[:, None]
    measures = weights * np.sqrt(abs(np.linalg.det(tangents @ tangents.swapaxes(2, 3))))
    if block.is_axisymmetric:
        measures *= 2 * np.pi * points[:, :, 0] @ N.T
    return (N.T * measures[:, None]) @ N
