"""A model as equations in time: each term is a matrix, a rational function of d/dt, a delay and a scale."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base import checks
from ..._base.errors import LssmorError, warn
from ..._model.coefficients import Named, named_if_possible, product, ranges_in
from ..._model.fixing import feedthrough_at, varying_names, warn_outside, with_values
from ..._model.parameters.expressions import checked_values, evaluated
from ..._model.system import SystemData, Term
from ..._statespace.causal import causal_form
from ..._statespace.rational import TimeForm, check_causal, time_forms
from .grid import TimeGrid
from .signals import Signal, interpolated


class Schedule:
    """The parameters' values over time. Each is a number, a function of time, or samples on the grid."""

    def __init__(self, system: SystemData, grid: TimeGrid, given: Mapping[str, Any]) -> None:
        if not given and (names := list(system.ranges)):
            wanted = ", ".join(f"{name}=..." for name in names)
            by_keyword = "" if {"t", "u"} & set(names) else f"simulate(t, u, {wanted}), or "
            raise LssmorError(f"the parameter {names[0]!r} has no value: use {by_keyword}system.at({wanted})")
        arrays = checked_values(system.ranges, {name: 0 if callable(x) else x for name, x in given.items()})
        self._numbers: dict[str, float] = {}
        self.changing: dict[str, Signal] = {}
        for name, values in arrays.items():
            if callable(given[name]):
                self.changing[name] = called(f"{name}(t)", given[name], 1, "a parameter is one number")
            elif values.size == 1:
                self._numbers[name] = values.item()
            elif values.shape == grid.t.shape:
                self.changing[name] = interpolated(grid, values[:, None])
            else:
                raise LssmorError(
                    f"the parameter {name!r} has shape {values.shape}: give a number, a function of time, "
                    f"or a sample for each of the {len(grid.t)} times"
                )
        self._extremes: dict[str, list[float]] = {name: [] for name in arrays}
        self._system = system
        for name in [name for name in self.changing if name not in varying_names(system)]:
            warn(
                f"the parameter {name!r} changes in time, but was not declared with varying=True. A reduced "
                "model then holds only for fixed values, and its error can be many times its tol"
            )

    def at(self, times: np.ndarray) -> list[dict[str, float]]:
        columns = {name: np.full(len(times), value) for name, value in self._numbers.items()}
        columns |= {name: signal(times)[:, 0] for name, signal in self.changing.items()}
        for name, column in columns.items():
            if column.dtype.kind == "c":
                raise LssmorError(f"the parameter {name!r} must be real")
            self._extremes[name] += [column.min(), column.max()]
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        return [dict(zip(columns, row, strict=True)) for row in rows] or [{}] * len(times)

    def warn_of_values_outside(self) -> None:
        warn_outside(self._system, {name: np.array(seen) for name, seen in self._extremes.items()})


def called(name: str, function: Callable[[float], Any], size: int, why: str) -> Signal:
    """A user's function of one time as a signal of `size` channels."""

    def signal(times: np.ndarray) -> np.ndarray:
        values, time = [], 0.0
        try:
            for time in times.tolist():
                value = function(time)
                # It may hand out one array again and again.
                values.append(value if isinstance(value, float) else np.array(value))
        except Exception as error:
            raise LssmorError(f"{name} raised {error!r} at t = {time:g}") from error
        try:
            return checks.array(name, values).reshape(len(times), size)
        except (LssmorError, ValueError):
            return np.array([checked(time, value) for time, value in zip(times, values, strict=True)])

    def checked(time: float, value: Any) -> np.ndarray:
        if np.ndim(value) == 0 and np.asarray(value).item() is None:
            raise LssmorError(f"{name} returned None at t = {time:g}")
        array = checks.array(f"{name} at t = {time:g}", value)
        if array.size != size:
            raise LssmorError(f"{name} has shape {array.shape} at t = {time:g}, but {why}")
        return array.ravel()

    return signal


@dataclass(frozen=True, eq=False)
class Equations:
    """The equations that a simulation solves.

    `system` has no parameters. A term whose scale changes in time has the scale 1 in it.
    `forms` are those of K, B and C. `changing` lists the terms whose scales `scales_at` gives, by their
    place among all three.
    """

    system: SystemData
    forms: tuple[list[TimeForm], ...]
    changing: list[int]
    schedule: Schedule
    _given: SystemData

    @classmethod
    def of(cls, system: SystemData, schedule: Schedule, start: float) -> Equations:
        (values,) = schedule.at(np.array([start]))
        frozen, groups, changing, place = with_values(system, values), [], [], 0
        for given, terms in zip(system.groups, frozen.groups, strict=True):
            groups.append(list(terms))
            for k, term in enumerate(given):
                if schedule.changing and _names_in(term.coefficient) & set(schedule.changing):
                    groups[-1][k] = replace(term, coefficient=_shape(term, values, schedule))
                    changing.append(place + k)
            place += len(terms)
        causal = causal_form(frozen.with_terms(*groups) if changing else frozen)
        forms = tuple(time_forms(terms, "cannot simulate") for terms in causal.groups)
        equations = cls(causal, forms, changing, schedule, system)
        scales = equations.scales(equations.scales_at(np.array([start])))[0]
        check_causal(causal, [replace(form, scale=x) for form, x in zip(forms[0], scales, strict=False)])
        return equations

    def scales_at(self, times: np.ndarray) -> np.ndarray:
        """The scales of the `changing` terms, as (times, terms)."""
        terms = [self._given.all_terms[place] for place in self.changing]
        rows = [[_scale(term, values) for term in terms] for values in self.schedule.at(times)]
        return checks.real_if_possible(checks.array("a coefficient", rows))

    def scales(self, changing: np.ndarray) -> np.ndarray:
        """The scales of all terms, as (times, terms), from those of the `changing` ones."""
        fixed = np.array([form.scale for forms in self.forms for form in forms])
        scales = np.tile(fixed.astype(np.result_type(fixed, changing)), (len(changing), 1))
        scales[:, self.changing] *= changing
        return scales

    def fed_through(self, times: np.ndarray, u: np.ndarray) -> np.ndarray:
        """D u, for inputs (times, inputs, runs)."""
        if self._given.feedthrough_terms and self.schedule.changing:
            return np.array([feedthrough_at(self._given, values) for values in self.schedule.at(times)]) @ u
        return self.system.D @ u


def _names_in(f: Callable[..., Any]) -> set[str]:
    return {parameter.name for parameter in ranges_in(f)}


def _shape(term: Term, values: Mapping[str, float], schedule: Schedule) -> Named:
    """The coefficient without its scale, which is all that may change."""
    named = named_if_possible(term.coefficient, values)
    inside = {name for part in getattr(term.coefficient, "parts", ()) for name in _names_in(part)}
    if named is None or inside & set(schedule.changing):
        raise _not_a_factor(term)
    return product(named.parts)


def _scale(term: Term, values: Mapping[str, float]) -> complex:
    if isinstance(term.coefficient, Named):
        return evaluated(term.coefficient.scale, values)
    named = named_if_possible(term.coefficient, values)
    if named is None:
        raise _not_a_factor(term)
    return named.scale


def _not_a_factor(term: Term) -> LssmorError:
    return LssmorError(
        f"a parameter that changes in time must multiply its term, but in that of {term.name} it changes how "
        "the coefficient depends on s, as in a delay or a relaxation time. Give it a fixed value"
    )
