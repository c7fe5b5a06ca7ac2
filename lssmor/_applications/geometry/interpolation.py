"""The loop that chooses builds until their interpolant is accurate enough."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._base.arrays import EPS
from ..._base.errors import LssmorError
from ..._model.parameters.chebyshev import Axis, ChebyshevSeries
from ..._model.parameters.expressions import Expression, raised
from ..._model.parameters.ranges import Range, in_words
from ..._model.system import SystemData
from .builds import Builds, Values
from .fit import Errors, Fit
from .matrices import Slot, Slots, Sum
from .meaning import BuildRecords
from .power_sums import PowerSum, power_sum
from .sensitivity import Entries, Weighing
from .smoothness import RefinementHistory, roughest_stretch
from .sparse_grid import SparseGrid

# The limit on the checks, which are one more than the parameters. Each costs a build and a reduction.
_MOST_CHECKS = 6
# The share of the goal that the polynomial may use. Dropping terms gets what is left.
_POLYNOMIAL_SHARE = 0.8
# A round refines the polynomial terms whose effect is at least this share of the largest.
_REFINED_SHARE = 0.3
# If the error at the checks exceeds the grid's own estimate by this factor, the grid has missed something.
_UNEXPLAINED = 30.0
# Errors in the entries that stay above _ROUGH show a lack of smoothness. Below _ROUNDING, more builds cannot
# help.
_ROUGH, _ROUNDING = 1e-5, 50 * EPS


@dataclass(frozen=True)
class Interpolant:
    """A system with parameters, its estimated error against fresh builds, and why it missed its goal, if
    so.
    """

    system: SystemData
    error: float
    shortfall: str | None


class Interpolation:
    """The builds of one script, and the interpolation between them. It only grows, so no build is repeated.

    `checks` holds builds that lie off the grid, with their values. They measure the error of the polynomial.
    """

    def __init__(self, builds: Builds, parameters: Sequence[Range], max_builds: int) -> None:
        self._builds, self.parameters, self._max_builds = builds, parameters, max_builds
        self._grid = SparseGrid(parameters)
        self._estimate = np.inf
        self._given_out: SystemData | None = None
        self._values: list[Values] = []
        self._verified: list[Values] = []
        off_grid = [self._grid.off_grid(k) for k in range(_check_count(len(parameters)))]
        self.checks = [(values, builds.at(values)) for values in off_grid]
        self._slots = Slots([system for _, system in self.checks])
        self._records = BuildRecords(parameters, self.checks[0][1])
        self._exact: dict[Slot, PowerSum | None] = dict.fromkeys(self._slots.all)
        for values, system in self.checks:
            self._add(values, system)

    def __len__(self) -> int:
        """The number of builds that the interpolation uses."""
        return len(self._values)

    def attached_to(self, system: SystemData) -> SystemData:
        """A copy of an interpolated system that refers to this object, so that `reduce` can make more
        builds.
        """
        self._given_out = system
        return system.labelled({"builds": len(self)}, interpolation=self)

    def describes(self, system: SystemData) -> bool:
        """Whether the system is still the one from `attached_to`, and was not fixed, placed or joined
        since.
        """
        own = self._given_out
        if own is None or own.labels is not system.labels or len(own.all_terms) != len(system.all_terms):
            return False
        return all(a is b for a, b in zip(own.all_terms, system.all_terms, strict=True))

    def fresh_build(self, values: Values) -> tuple[Values, SystemData]:
        """A new build at values right beside the given ones, with those values.

        The given values themselves are avoided, since the grid may need them later.
        """
        beside = (self._grid.beside(values, steps) for steps in itertools.count(1))
        used = [*self._values, *self._verified]
        values = next(x for x in beside if x not in used and not self._builds.is_kept(x))
        system = self._builds.at(values, self._estimate)
        self._verified.append(values)
        return values, system

    @property
    def doubt(self) -> str | None:
        """A hint for errors when a fresh build disagrees, or None. See `Builds.doubt`."""
        return self._builds.doubt

    def refined(self, goal: float, weighings: Sequence[Weighing]) -> Interpolant:
        """Build until the error is below `goal`, as weighed at each of the checks."""
        history, shortfall = RefinementHistory(), None
        entries: list[Errors] = []
        while True:
            is_complete = self._build_what_is_wanted()
            fit = Fit(self._grid, self._value_table, len(self.checks), dict(self._exact))
            errors = fit.errors(weighings)
            self._estimate = errors.estimate
            if errors.estimate <= _POLYNOMIAL_SHARE * goal:
                break
            entries.append(fit.errors([Entries()] * len(self.checks)))
            if (
                self.is_exact
                or entries[-1].estimate < _ROUNDING
                or history.has_stalled(self._grid, errors.estimate)
            ):
                shortfall = self._noise_or_error(entries)
                break
            if not is_complete:
                shortfall = (
                    f"it has used all of max_builds={self._max_builds}: allow more, or narrow the ranges"
                )
                break
            self._refine_grid(errors)
        sums, added = fit.sums(
            weighings, max(goal - errors.estimate, (1 - _POLYNOMIAL_SHARE) * errors.estimate)
        )
        error = errors.estimate + added
        return Interpolant(self._system(sums), error, shortfall if error > goal else None)

    @property
    def idle_parameters(self) -> list[Range]:
        """The parameters on which no matrix depends. This is known only if every matrix is an exact sum."""
        sums = [found for found in self._exact.values() if found]
        used = np.any([found.powers.any(axis=0) for found in sums], axis=0) if self.is_exact else None
        return (
            []
            if used is None
            else [x for x, is_used in zip(self.parameters, used, strict=True) if not is_used]
        )

    @property
    def is_exact(self) -> bool:
        """Whether every matrix is a recognised sum of powers."""
        return all(self._exact.values())

    @property
    def _value_table(self) -> np.ndarray:
        return np.array([list(values.values()) for values in self._values])

    def _add(self, values: Values, system: SystemData) -> None:
        self._slots.add(system, in_words(values))
        self._records.add(values, system)
        self._values.append(values)
        # One build always looks constant.
        for slot, earlier in self._exact.items() if len(self) > len(self.checks) else ():
            self._exact[slot] = power_sum(self.parameters, self._value_table, slot.span.coordinates, earlier)

    def _build_what_is_wanted(self) -> bool:
        """Make the builds that the grid wants. Returns False if `max_builds` stops it early."""
        for degrees in self._grid.wanted:
            if self.is_exact:
                break
            if len(self) >= self._max_builds:
                return False
            values = self._grid.values_of(degrees)
            self._add(values, self._builds.at(values, self._estimate))
            self._grid.degrees.append(degrees)
        return True

    def _refine_grid(self, errors: Errors) -> None:
        """Refine the polynomial terms that matter most, until the grid wants a new build."""
        frontier, worth = np.array(self._grid.frontier), errors.frontier.copy()
        if errors.checks.max() > _UNEXPLAINED * errors.on_grid:
            # The frontier is no guide, so the lowest degrees go first.
            worth = (_REFINED_SHARE / 2) ** np.sum(self._grid.degrees, axis=1)[frontier].astype(float)
        while not self._grid.wanted:
            chosen = worth >= _REFINED_SHARE * worth.max()
            self._grid.refine(frontier[chosen])
            worth[chosen] = -1

    def _noise_or_error(self, rounds: Sequence[Errors]) -> str:
        """A message that says why more builds cannot help, from the errors of the entries in each round.

        Raises LssmorError if the cause is not noise, but matrices that do not depend smoothly on the
        parameters.
        """
        entries, on_grid = rounds[-1], max(errors.on_grid for errors in rounds[-3:])
        if entries.estimate < _ROUGH:
            return (
                f"the entries of the builds scatter by about {max(entries.estimate, EPS):.0e}, which more "
                "builds cannot mend: write the nodes and the matrices with more digits, or allow a larger tol"
            )
        tables = [slot.span.coordinates[len(self.checks) :] for slot in self._slots.all]
        where = roughest_stretch(self._grid, np.hstack([X / (np.linalg.norm(X) or 1.0) for X in tables]))
        if where is None or entries.checks.max() > _UNEXPLAINED * on_grid:
            where = f"near {in_words(self.checks[entries.checks.argmax()][0])}"
        raise LssmorError(
            f"the matrices do not depend smoothly on the parameters {where}: after {len(self)} builds they "
            f"still differ from their interpolant by {entries.estimate:.0e}. A script that meshes again, "
            "renumbers or rounds does that, and so does a shape that nearly degenerates. Move the nodes of "
            "one mesh, or split the range there" + (f". But {self.doubt}" if self.doubt else "")
        )

    def _system(self, sums: list[Sum]) -> SystemData:
        for parameter in self.idle_parameters:
            # A factor of 1 keeps the parameter in the model.
            one: Expression = raised(ChebyshevSeries([Axis(parameter, logarithmic=False)], [(0,)], [1.0]))
            sums[0] = [(one * x, A) for x, A in sums[0]]
        system = self._records.described(self._slots.system(sums))
        ranges = {x.name: (x.low, x.high) for x in self.parameters}
        return system.replace(parameter_ranges=ranges)


def fewest_builds(parameters: int) -> int:
    """The least number of builds: the checks, the middle of the ranges, and one along each axis."""
    return _check_count(parameters) + 1 + parameters


def _check_count(parameters: int) -> int:
    return min(parameters + 1, _MOST_CHECKS)
