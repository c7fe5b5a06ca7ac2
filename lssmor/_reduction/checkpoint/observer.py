"""The state of a search space, to and from a checkpoint."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from ..._base.paths import as_path, check_output_file
from ..._base.ranks import fail_together
from ..._model.system import SystemData
from ..pipeline import Observer
from ..problem.band import DEFAULT_DECADES
from ..problem.prepare import Problem
from ..space.findings import Confirmation, Stop
from ..space.search_space import DirectSolve, SearchSpace
from . import keys
from .lock import reserved
from .store import GrowingArray, Store

# The findings of the deflation that are saved under their own names.
_FLAGS = ("slow_modes_sought", "null_space", "static", "resonant")


class Checkpoint(Observer):
    """Saves the search space after each step, and starts from what the file holds.

    For the same request the search space is put back as it was. For another, the saved vectors are ordinary
    samples, and the deflation starts again.
    """

    def __init__(self, path: Any, system: SystemData) -> None:
        self._path, self._system, self._cleanup = as_path("checkpoint", path), system, ExitStack()
        self._store: Store | None = None
        self._written: Any = None

    def start(self, problem: Problem, space: SearchSpace) -> None:
        comm = problem.solver.comm
        with fail_together(comm):
            if comm is None or comm.rank == 0:
                self._cleanup.enter_context(reserved(check_output_file(self._path, self._system.files)))
        self._store = store = Store(self._path, self._system, problem.domain.band, comm)
        self._cleanup.callback(store.close)
        self._keys = {"question": keys.request_key(problem), "plan": keys.plan_key(problem)}
        self._repeatable = not problem.domain.damping.varies
        if (record := store.record) is None:
            return
        bases = [np.vstack(store.read(name, space.operator.layout)) for name in record["bases"]]
        same = all(keys.plain(record[name]) == key for name, key in self._keys.items())
        pins = (record["kept"], record["rigid"], np.array(record["null"], dtype=bool)) if same else None
        if space.resume(bases, record["earlier"], pins):
            _restore_findings(space, record)
        responses = [H for block in store.read("responses") for H in block]
        values = None if problem.plan.variation.modes_move else ()
        solves = [
            DirectSolve(s, values, H) for s, H in zip(_points(record["points"]), responses, strict=True)
        ]
        space.record_earlier_solves(solves, _points(record["shifts"]))

    def step(self, space: SearchSpace) -> None:
        self._save(space, forced=False)

    def settled(self, space: SearchSpace) -> None:
        self._save(space, forced=True)

    def close(self) -> None:
        self._cleanup.close()

    def _save(self, space: SearchSpace, forced: bool) -> None:
        """Write the search space if it has changed, and if that is `forced` or writing has been cheap."""
        assert self._store is not None
        surrogate, notes = space.surrogate, _notes(space, bool(self._repeatable))
        mark = space.edition, space.size, len(space.direct_solves), notes
        if not space.size or mark == self._written or not (forced or self._store.is_due):
            return
        bases = dict(zip("V" if space.plan.shared else "VW", surrogate.bases, strict=False))
        state = {
            **self._keys,
            "bases": list(bases),
            "earlier": space.earlier.model.order,
            "kept": surrogate.pinned,
            "rigid": surrogate.slow,
            "null": space.null.tolist(),
            "lowest": space.deflation.lowest and float(space.deflation.lowest),
            "points": _pairs(space.points),
            "shifts": _pairs(space.shifts),
            "notes": notes,
        }
        stacks = {name: GrowingArray(rows, tall=True) for name, rows in bases.items()}
        stacks["responses"] = GrowingArray([solve.H for solve in space.direct_solves], tall=False)
        self._store.write(state, stacks, space.edition, space.operator.layout)
        self._written = mark


def _notes(space: SearchSpace, with_confirmations: bool) -> dict[str, Any]:
    deflation = space.deflation
    notes: dict[str, Any] = {
        "unstable": _pairs(deflation.unstable),
        "unstable at": [list(pair) for pair in deflation.unstable_at],
        "refuted": _pairs(deflation.refuted),
        "exactly rigid": deflation.rigid,
        "decades": deflation.decades,
        **{name: bool(getattr(deflation, name)) for name in _FLAGS},
    }
    if stop := deflation.natural_frequencies:
        notes["modes"] = stop.name
    for question, x in space.confirmations.items() if with_confirmations else ():
        if x.noise is not None:
            notes[keys.question_key(question)] = [x.size, float(x.error), float(x.target), float(x.noise)]
    return notes


def _restore_findings(space: SearchSpace, record: dict[str, Any]) -> None:
    """Put the saved findings back. A note that the format does not require has a default."""
    notes = record["notes"]
    # Older files name the values at which a model is unstable only in words.
    words = [part.split(" = ") for part in notes.get("where", "").split(", ") if part]
    space.record_deflation(
        lowest=record["lowest"],
        rigid=notes.get("exactly rigid", record["rigid"]),
        decades=notes.get("decades", DEFAULT_DECADES),
        unstable=tuple(_points(notes.get("unstable", ()))),
        unstable_at=tuple((name, float(value)) for name, value in notes.get("unstable at", words)),
        refuted=tuple(_points(notes.get("refuted", ()))),
        # Older files have None for a search that was cut off. Its vectors are then ordinary samples.
        natural_frequencies=Stop[notes["modes"]] if notes.get("modes") else None,
        **{name: notes[name] for name in _FLAGS if name in notes},
    )
    for key, note in notes.items():
        if question := keys.question_of(key):
            space.record_confirmation(question, Confirmation(*note))


def _pairs(points: Iterable[complex]) -> list[list[float]]:
    return [[float(s.real), float(s.imag)] for s in points]


def _points(pairs: Sequence[Sequence[float]]) -> list[complex]:
    return [complex(*pair) for pair in pairs]
