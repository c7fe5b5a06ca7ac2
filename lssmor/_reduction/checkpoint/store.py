"""A checkpoint as all ranks see it. Only the first touches the file, and whole vectors pass through it."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.errors import LssmorError, warn
from ..._base.ranks import RowLayout, Team, fail_together
from ..._model.system import SystemData
from ..problem.band import Band
from . import archive, fingerprint

# Vectors are written in blocks of this size, which is what the first rank must hold of the others' rows.
_BLOCK_BYTES = 2**26
# Steps are skipped while writing has taken more than this share of the run, and more than a moment.
_LARGEST_SHARE, _MOMENT = 0.07, 0.1
# The file is synced to disk only once the run has taken so many seconds. A shorter one is cheap to repeat.
_WORTH_SYNCING = 30.0


@dataclass(frozen=True)
class GrowingArray:
    """Arrays of one shape, to which more are added. If they are `tall`, a rank holds its rows of each."""

    items: Any
    tall: bool


class Store:
    """Reads and writes a checkpoint, collectively. `record` is what an earlier run wrote last, or None."""

    def __init__(self, path: Path, system: SystemData, band: Band, comm: Any) -> None:
        self._started, self._team = time.perf_counter(), Team(comm)
        self._first, self.path, record = comm is None or comm.rank == 0, path, None
        with fail_together(comm):
            if self._first:
                record = archive.read_record(self.path)
        self.record = record = self._team.agree(record)
        omega = record["system"]["omega"] if record else band.grid(5)[1:4].tolist()
        self._system = fingerprint.of(system, omega)
        if record and (cause := self._team.agree(fingerprint.difference(record["system"], self._system))):
            raise LssmorError(
                f"{self.path} is the checkpoint of another system: {cause}. Remove it, or choose another name"
            )
        self._spent = 0.0
        #: What the file holds: which edition, the length of each stack, and the names of its blocks.
        self._edition: Any = None
        self._lengths: dict[str, int] = {}
        self._blocks: dict[str, list[str]] = {}
        self._writer: archive.Writer | None = None
        self._failure: str | None = None
        self._warned = False

    def read(self, name: str, layout: RowLayout | None = None) -> list[np.ndarray]:
        """The blocks of a stack. With a `layout`, this rank's rows of them."""
        assert self.record is not None
        names, found = self.record["blocks"][name], []
        blocks = archive.read_blocks(self.path, names)
        for _ in names:
            with fail_together(self._team.comm):
                block = next(blocks) if self._first else np.empty((0, 0))
            if layout is not None and layout.split:
                found.append(layout.comm.scatter([block[:, a:b] for a, b in pairwise(layout.offsets)]))
            else:
                found.append(self._team.agree(block))
        return found

    @property
    def is_due(self) -> bool:
        return self._team.agree(
            self._spent <= max(_LARGEST_SHARE * (time.perf_counter() - self._started), _MOMENT)
        )

    def write(
        self, state: dict[str, Any], stacks: dict[str, GrowingArray], edition: Any, layout: RowLayout
    ) -> None:
        """Write the state, and the items that are new since the last `edition`. A failure only warns."""
        began, anew = time.perf_counter(), self._edition != edition
        if anew:
            # The writer may have been cut short, and its spare copy is of no use.
            self.close()
            self._lengths, self._blocks = dict.fromkeys(stacks, 0), {name: [] for name in stacks}
        self._failure = self._edition = None
        self._attempt(lambda writer: writer.begin(anew))
        for name, stack in stacks.items():
            self._add(name, stack, layout)
        age = began - self._started + (self.record["seconds"] if self.record else 0)
        record = {"system": self._system, "seconds": age, "blocks": self._blocks, **state}
        self._attempt(lambda writer: writer.publish(record, durable=age > _WORTH_SYNCING))
        if failure := self._team.agree(self._failure):
            self.close()
            if not self._warned:
                warn(f"cannot write the checkpoint {self.path}: {failure}. The reduction goes on")
            self._warned = True
        else:
            self._edition = edition
        self._spent += time.perf_counter() - began

    def _add(self, name: str, stack: GrowingArray, layout: RowLayout) -> None:
        items: Sequence[np.ndarray] = stack.items
        size = (layout.n if stack.tall else items[0].size) if len(items) else 1
        count = max(1, _BLOCK_BYTES // (16 * size))
        for start in range(self._lengths[name], len(items), count):
            block = np.asarray(items[start : start + count])
            if stack.tall and layout.split:
                parts = layout.comm.gather(block)
                block = np.hstack(parts) if self._first else block
            self._blocks[name].append(member := f"{name}/{start}.npy")
            self._attempt(lambda writer: writer.add(member, block))  # noqa: B023  (it is called at once)
        self._lengths[name] = len(items)

    def _attempt(self, action: Callable[[archive.Writer], None]) -> None:
        """Run the action on the first rank. A failure is recorded, so that the ranks stay in step."""
        if self._first and not self._failure:
            try:
                self._writer = self._writer or archive.Writer(self.path)
                action(self._writer)
            except OSError as error:
                self._failure = error.strerror or repr(error)

    def close(self) -> None:
        if self._writer:
            self._writer.close()
        self._writer = None
