"""Calling the user's script, and checking that all of its systems are the same model."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ..._base.errors import LssmorError
from ..._model.coefficients import Named
from ..._model.parameters.ranges import in_words
from ..._model.system import SystemData
from ..._model.table import CoefficientTable

Values = dict[str, float]
# Two functions of a user count as the same if they agree at these points.
_TRIAL_POINTS = 1j * np.geomspace(1.3e-6, 0.7e12, 7)


class BuildStore(Protocol):
    """Where builds are kept from one run to the next."""

    def holds(self, values: Values) -> bool: ...

    def get(self, values: Values, like: SystemData | None) -> SystemData | None:
        """The kept build, if there is one. `like` has the coefficients that a file cannot hold."""

    def put(self, values: Values, system: SystemData) -> None: ...


@dataclass(frozen=True)
class BuildStep:
    """The argument of the progress function, which is called before each build.

    `number` counts from 1, and `error` is the latest estimate of the interpolation's error, or infinity.
    """

    number: int
    values: Values
    error: float


class Builds:
    """Runs the user's script, or takes its builds from a store. All must have the form of `first`."""

    def __init__(
        self, script: Callable[..., Any], store: BuildStore | None, report: Callable[[BuildStep], None] | None
    ) -> None:
        self._script: Callable[..., Any] | None = script
        self._store, self._report = store, report
        self.first: SystemData | None = None
        self._first_values: Values = {}
        #: How many systems it has given, those from the store included.
        self.count = 0
        self._kept = 0

    def __getstate__(self) -> dict[str, Any]:
        """The state for pickling, without functions that cannot be pickled, since a result must be
        picklable.
        """
        return vars(self) | {name: _if_picklable(vars(self)[name]) for name in ("_script", "_report")}

    def is_kept(self, values: Values) -> bool:
        return self._store is not None and self._store.holds(values)

    @property
    def doubt(self) -> str | None:
        """A hint for errors when builds disagree: stored ones may be from an older script.

        None if none were used.
        """
        if not self._kept:
            return None
        return f"{self._kept} builds came from the folder, so empty it if the script has changed since"

    def at(self, values: Values, error: float = np.inf) -> SystemData:
        """The checked system at these values. `error` is for the report of progress."""
        kept = self._store.get(values, self.first) if self._store else None
        system = self._run_script(values, error) if kept is None else kept
        self._kept += kept is not None
        if self.first is None:
            self.first, self._first_values = system, values
        elif cause := _difference(system, self.first):
            origin = "build" if kept is None else "kept build"
            raise LssmorError(
                f"the {origin} at {in_words(values)} differs from that at {in_words(self._first_values)}: "
                f"{cause}. Only the entries of the matrices may change: move the nodes of one mesh, and "
                "do not mesh again" + (f". But {self.doubt}" if self.doubt else "")
            )
        if self._store and kept is None:
            self._store.put(values, system)
        self.count += 1
        return system

    def _run_script(self, values: Values, error: float) -> SystemData:
        if self._script is None:
            raise LssmorError(
                "this needs a fresh build, but the function build was lost when the system was pickled: "
                "define it at the top level of a module"
            )
        if self._report:
            self._report(BuildStep(self.count + 1, dict(values), error))
        subject = f"build({in_words(values).replace(' = ', '=')})"
        try:
            system = self._script(**values)
        except Exception as failure:
            raise LssmorError(f"{subject} raised {type(failure).__name__}: {failure}") from failure
        if not isinstance(system, SystemData):
            raise LssmorError(f"{subject} must return a StructuredSystem, but gave {type(system).__name__}")
        if system.ranges:
            raise LssmorError(
                f"{subject} gave a system with the Parameter {next(iter(system.ranges))!r}: add that to the "
                "ranges, and let build take its value as a number"
            )
        if system.layout.comm is not None:
            raise LssmorError(f"{subject} gave distributed matrices, which cannot be interpolated")
        return system


def _if_picklable(item: Any) -> Any:
    try:
        pickle.dumps(item)
    except Exception:  # a local function, a lambda, a handle
        return None
    return item


def _difference(system: SystemData, first: SystemData) -> str | None:
    """In words, how `system` differs from `first` in anything but its matrices."""
    for noun, count, expected in (
        ("unknowns", system.order, first.order),
        ("inputs", system.n_inputs, first.n_inputs),
        ("outputs", system.n_outputs, first.n_outputs),
    ):
        if count != expected:
            return f"it has {count} {noun}, and not {expected}"
    if system.structure != first.structure:
        return f"its structure is {system.structure}, and not {first.structure}"
    names, expected_names = ([term.name for term in x.all_terms] for x in (system, first))
    if names != expected_names:
        return f"its structure has the matrices {', '.join(names)}, and not {', '.join(expected_names)}"
    # Rayleigh damping is in the matrix E, and so it may change.
    for name in sorted({*system.parameters, *first.parameters} - {"rayleigh"}):
        number, expected_number = system.parameters.get(name), first.parameters.get(name)
        if not np.array_equal(np.array(number, dtype=object), np.array(expected_number, dtype=object)):
            return f"its structure has {name} = {number}, and not {expected_number}"
    for term, other in zip(system.all_terms, first.all_terms, strict=True):
        if not _same_but_for_scale(term.coefficient, other.coefficient):
            return f"its structure has another function of s as the coefficient of {term.name}"
    return _difference_of_labels(system, first)


def _same_but_for_scale(f: Any, g: Any) -> bool:
    if isinstance(f, Named) and isinstance(g, Named):
        return replace(f, scale=1.0) == replace(g, scale=1.0)
    if isinstance(f, Named) or isinstance(g, Named):
        return False
    values = CoefficientTable([f, g])(_TRIAL_POINTS)
    return np.allclose(values[:, 0], values[:, 1], rtol=1e-13, atol=0, equal_nan=True)


def _difference_of_labels(system: SystemData, first: SystemData) -> str | None:
    labels, expected = system.labels, first.labels
    if labels is None or expected is None:
        return None if labels is expected else "only one of the two has labels"
    rows = np.flatnonzero((labels.nodes != expected.nodes) | (labels.directions != expected.directions))
    if not len(rows):
        return None
    row = int(rows[0])
    return f"its labels differ, first in row {row}, which is {labels[row]} and not {expected[row]}"
