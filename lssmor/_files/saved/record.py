"""A system's record of meaning in a saved model: entries of the JSON text, and the arrays that they name."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base.arrays import dense
from ..._base.errors import LssmorError
from ..._model.meaning.inertia import SUMS, Inertia, Sum
from ..._model.meaning.labels import Labels
from ..._model.meaning.mesh import Mesh
from ..._model.meaning.products import LazyProduct
from ..._model.meaning.record import Meaning
from ..._model.meaning.recovery import Gap, NodalValues, Recovery
from ..._model.system import System, SystemData

_REASONS = ("doubt", "why_no_rotations", "rotation_doubt", "support_doubt")


def as_saved(system: System, fields: bool) -> System:
    """The system with only what a file is to hold. With `fields`, ranks that share a basis must all call."""
    meaning, recovery = system.meaning, system.meaning.recovery
    if not fields:
        # Only a system with labels can be a part on a shaker.
        inertia = None if system.labels is None else meaning.inertia
        # That a reduced model's map is lost goes without saying, but an assembly's file must say it.
        has_reduced_part = recovery and (recovery.is_reduced or recovery.is_lost)
        lost = _lost_map(system) if has_reduced_part and not system.validity.is_reduced else None
        return system.with_meaning(mesh=None, mesh_motion=(), recovery=lost, inertia=inertia, eliminated=None)
    if recovery and recovery.right.is_split:
        right, left = (_product(x.block_sizes, x.matrix()) for x in (recovery.right, recovery.left))
        recovery = replace(recovery, right=right, left=right if recovery.left is recovery.right else left)
    return system.with_meaning(recovery=recovery)


def _lost_map(system: SystemData) -> Recovery:
    return Recovery.of(NodalValues.of(system.labels, system.order), is_lost=True)


def _product(block_sizes: list[int], matrix: Any) -> LazyProduct:
    return LazyProduct.of_blocks(list(map(LazyProduct.identity, block_sizes))).followed_by(matrix)


class RecordWriter:
    """`entries` describe a record, and name its `arrays`. `describe` gives the entry of a coefficient."""

    def __init__(self, meaning: Meaning, describe: Callable[[Any], dict[str, Any] | None]) -> None:
        self.arrays: dict[str, Any] = {}
        self.entries: dict[str, Any] = {}
        self._describe = describe
        if meaning.shakers is not None:
            self.entries["shakers"] = meaning.shakers.tolist()
        if meaning.ambient is not None:
            self.entries["ambient"] = meaning.ambient
        if meaning.omits_decay_rates:
            self.entries["omits_decay_rates"] = True
        if (gone := meaning.eliminated) is not None:
            self.entries["eliminated"] = self._array(np.column_stack([gone.nodes, gone.directions]))
        inertia = meaning.inertia
        if inertia and all(describe(f) for name in SUMS for f, _ in getattr(inertia, name)):
            sums = {name: self._sum(getattr(inertia, name)) for name in SUMS}
            self.entries["inertia"] = sums | {name: getattr(inertia, name) for name in _REASONS}
        if meaning.mesh:
            self.entries["mesh"] = {**self._mesh(meaning.mesh), "motion": self._sum(meaning.mesh_motion)}
        if meaning.recovery and meaning.recovery.is_lost and not meaning.mesh:
            self.entries["has_lost_map"] = True
        elif meaning.recovery:
            self.entries["recovery"] = self._recovery(meaning.recovery)

    def _array(self, X: Any) -> Any:
        """The name of an array of at least one column, or the shape of an empty one."""
        X = X if sp.issparse(X) else np.asarray(X)[:, None] if np.ndim(X) == 1 else np.asarray(X)
        if 0 in X.shape:
            return list(X.shape)
        name = f"lssmor_{len(self.arrays) + 1}"
        # Whole numbers are stored as reals, which every format can hold.
        self.arrays[name] = (sp.csr_array(X) if sp.issparse(X) else X).astype(np.result_type(X.dtype, float))
        return name

    def _sum(self, terms: Sum) -> list[dict[str, Any]]:
        return [{"matrix": self._array(X), "factor": self._describe(f)} for f, X in terms]

    def _mesh(self, mesh: Mesh) -> dict[str, Any]:
        return {
            "nodes": self._array(mesh.nodes),
            "points": self._array(mesh.points),
            "cells": {shape: self._array(cells) for shape, cells in mesh.cells.items()},
            "set_sizes": {name: len(nodes) for name, nodes in mesh.node_sets.items()},
            "set_nodes": self._array(np.concatenate([np.empty(0), *mesh.node_sets.values()])),
            "dependent_nodes": self._array(mesh.dependent_nodes),
        }

    def _recovery(self, recovery: Recovery) -> dict[str, Any]:
        nodal, right, left = recovery.nodal, recovery.right, recovery.left
        return {
            "part_sizes": right.block_sizes,
            "right": self._array(right.matrix()),
            "left": None if left is right else self._array(left.matrix()),
            "is_reduced": recovery.is_reduced,
            "labels": self._array(
                np.column_stack([nodal.labels.nodes, nodal.labels.directions, nodal.implied])
            ),
            "values": self._array(nodal.matrix),
            "gaps": [{"nodes": self._array(gap.nodes), "cause": gap.cause} for gap in nodal.gaps],
        }


class RecordReader:
    """The inverse of `RecordWriter`. `coefficient` makes one from its entry."""

    def __init__(self, arrays: Mapping[str, Any], coefficient: Callable[[Any], Any]) -> None:
        self._arrays, self._coefficient = arrays, coefficient

    def restored(self, system: System, entries: Mapping[str, Any]) -> System:
        """The system with the record that the entries describe."""
        found: dict[str, Any] = {"omits_decay_rates": bool(entries.get("omits_decay_rates"))}
        if "shakers" in entries:
            found["shakers"] = _fitting(
                "shakers", np.array(entries["shakers"], dtype=float), system.n_inputs, 6
            )
        if "ambient" in entries:
            found["ambient"] = float(entries["ambient"])
        if "eliminated" in entries:
            found["eliminated"] = Labels(*self._integers(entries["eliminated"]).T)
        if inertia := entries.get("inertia"):
            rows = {"masses": 6, "outputs": system.n_outputs}
            sums: dict[str, Any] = {x: self._sum(inertia[x], rows.get(x, system.order), 6) for x in SUMS}
            found["inertia"] = Inertia(**sums, **{name: inertia[name] for name in _REASONS})
        if mesh := entries.get("mesh"):
            found["mesh"] = self._mesh(mesh)
            found["mesh_motion"] = self._sum(mesh["motion"], *found["mesh"].points.shape)
        if recovery := entries.get("recovery"):
            found["recovery"] = self._recovery(recovery, system.order)
        elif entries.get("has_lost_map"):
            found["recovery"] = _lost_map(system)
        return system.with_meaning(**found)

    def _array(self, entry: Any) -> Any:
        if isinstance(entry, str):
            return self._arrays[entry]
        if 0 not in entry:
            raise LssmorError(f"the saved fields are damaged: an empty array cannot have the shape {entry}")
        return np.zeros(entry)

    def _integers(self, entry: Any) -> np.ndarray:
        return whole_numbers(str(entry), dense(self._array(entry)))

    def _sum(self, terms: list[dict[str, Any]], rows: int, columns: int) -> Sum:
        return tuple(
            (
                self._coefficient(term["factor"]),
                _fitting(term["matrix"], dense(self._array(term["matrix"])), rows, columns),
            )
            for term in terms
        )

    def _mesh(self, entries: Mapping[str, Any]) -> Mesh:
        nodes, sizes = self._integers(entries["nodes"]).ravel(), entries["set_sizes"]
        cells = {shape: self._integers(entry) for shape, entry in entries["cells"].items()}
        if any(np.any((rows < 0) | (rows >= len(nodes))) for rows in cells.values()):
            raise LssmorError("the saved fields are damaged: an element has a node that the mesh has not")
        members = _fitting("the sets", self._integers(entries["set_nodes"]), sum(sizes.values()), 1).ravel()
        return Mesh(
            nodes,
            _fitting("the points", dense(self._array(entries["points"])), len(nodes), 3),
            cells,
            dict(zip(sizes, np.split(members, np.cumsum(list(sizes.values()), dtype=int)), strict=False)),
            self._integers(entries["dependent_nodes"]).ravel(),
        )

    def _recovery(self, entries: Mapping[str, Any], order: int) -> Recovery:
        sizes, (nodes, directions, implied) = entries["part_sizes"], self._integers(entries["labels"]).T
        right, left = (
            entries[side]
            and _product(sizes, _fitting("the map", self._array(entries[side]), sum(sizes), order))
            for side in ("right", "left")
        )
        # With no labels, the shape is all that there is of the matrix.
        values = self._array(entries["values"]) if len(nodes) else (0, sum(sizes))
        nodal = NodalValues(
            Labels(nodes, directions),
            _fitting("the nodal values", sp.csr_array(values), len(nodes), sum(sizes)),
            implied > 0,
            tuple(Gap(self._integers(gap["nodes"]).ravel(), gap["cause"]) for gap in entries["gaps"]),
        )
        return Recovery(right, left or right, nodal, bool(entries["is_reduced"]))


def _fitting(name: Any, X: Any, rows: int, columns: int) -> Any:
    if X.shape != (rows, columns):
        raise LssmorError(
            f"the saved fields are damaged: the shape of {name} is {X.shape}, not {rows, columns}"
        )
    return X


def whole_numbers(name: str, stored: np.ndarray) -> np.ndarray:
    """The integers that a matrix of reals holds, as for nodes and labels."""
    is_whole = stored.dtype.kind != "c" and np.all((abs(stored) < 2**53) & (stored.round() == stored))
    if stored.ndim != 2 or not is_whole:
        raise LssmorError(f"{name} must be a matrix of whole numbers")
    return stored.astype(np.int64)
