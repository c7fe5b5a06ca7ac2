"""Recognising a matrix that is exactly a short sum of powers of the parameters, such as t A + t^3 B.

The builds of a sum of r terms span only r dimensions. The values that each of its r products of powers
takes at the builds then lie in the column space of the builds' coordinates, and those of no other product do.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..._base.arrays import EPS
from ..._model.parameters.ranges import Range

# The second moment of an area holds a fourth power.
_HIGHEST_POWER = 4
# A sum is exact if it misses each build by less than this share. Programs export twelve digits or more.
_EXACT = 1e-11
# The least and the most by which the builds outnumber the terms in a search. With fewer, any sum would fit.
_FEWEST_SPARE, _MOST_SPARE = 2, 12
# These bound the time of a search. With many parameters, products of only a few of them are tried.
_MOST_TERMS, _MOST_CANDIDATES = 40, 50_000


@dataclass(frozen=True)
class PowerSum:
    """The sum over k of ``prod((values / units) ** powers[k])`` times the matrix with ``coordinates[k]``."""

    units: np.ndarray
    powers: np.ndarray
    coordinates: np.ndarray

    def at(self, values: np.ndarray) -> np.ndarray:
        """The matrix's coordinates in the span of the builds, for each row of parameter values."""
        return _products(values / self.units, self.powers) @ self.coordinates


def power_sum(
    parameters: Sequence[Range], values: np.ndarray, coordinates: np.ndarray, earlier: PowerSum | None
) -> PowerSum | None:
    """The sum that gives each row of `coordinates` at its row of `values`, if there is one.

    Some of the builds must lie off the axes of any grid. `earlier` is what fewer builds gave.
    """
    units = np.array([max(-x.low, x.high) for x in parameters])
    sizes = np.linalg.norm(coordinates, axis=1, keepdims=True)
    sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
    builds = coordinates / sizes

    def fitted(powers: np.ndarray) -> PowerSum | None:
        table = _products(values / units, powers) / sizes
        lengths = np.linalg.norm(table, axis=0)
        weights = np.linalg.lstsq(table / lengths, builds, rcond=None)[0] / lengths[:, None]
        misses = np.linalg.norm(table @ weights - builds, axis=1)
        return PowerSum(units, powers, weights) if misses.max() <= _EXACT else None

    if not coordinates.size or np.ptp(builds * sizes, axis=0).max() <= 4 * EPS * sizes.max():
        return PowerSum(units, np.zeros((1, len(units)), dtype=int), coordinates[:1])
    if earlier and (same := fitted(earlier.powers)):
        return same
    U, singular, _ = np.linalg.svd(builds, full_matrices=False)
    rank = int(np.sum(singular > _EXACT * singular[0]))
    if rank > _MOST_TERMS or not _FEWEST_SPARE <= len(builds) - rank <= _MOST_SPARE:
        return None
    candidates = _candidates(tuple(x.low > 0 or x.high < 0 for x in parameters))
    table = _products(values / units, candidates) / sizes
    table /= np.linalg.norm(table, axis=0)
    distances = np.linalg.norm(table - U[:, :rank] @ (U[:, :rank].T @ table), axis=0)
    # Noise turns the space by its own size over that of the weakest term.
    noise = singular[rank:].max(initial=EPS * singular[0])
    inside = distances <= 100 * noise / singular[rank - 1]
    return fitted(candidates[inside]) if inside.sum() == rank else None


def _products(values: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """The products of powers, with a row for each row of `values` and a column for each row of `powers`."""
    table = np.ones((len(values), len(powers)))
    for column, own in zip(values.T, powers.T, strict=True):
        distinct, places = np.unique(own, return_inverse=True)
        table *= (column[:, None] ** distinct)[:, places]
    return table


@cache
def _candidates(invertible: tuple[bool, ...]) -> np.ndarray:
    """The powers to try, as rows with a power for each parameter.

    Only `invertible` ones get negative powers.
    """
    choices = [[n for n in range(-_HIGHEST_POWER if x else 0, _HIGHEST_POWER + 1) if n] for x in invertible]
    found = [[0] * len(choices)]
    for count in range(1, len(choices) + 1):
        groups = list(itertools.combinations(range(len(choices)), count))
        if len(found) + len(groups) * (2 * _HIGHEST_POWER) ** count > _MOST_CANDIDATES:
            break
        for group in groups:
            found += map(list, itertools.product(*(x if k in group else [0] for k, x in enumerate(choices))))
    return np.array(found)
