"""The names of a system's unknowns, written "node:direction"."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base.errors import LssmorError

#: Directions that may be written as words, with ANSYS's numbers for them.
DIRECTIONS = {
    **{
        stem + axis: 1 + 3 * j + k
        for j, stem in enumerate(("U", "ROT", "A", "V"))
        for k, axis in enumerate("XYZ")
    },
    **{name: k for k, name in enumerate(("PRES", "TEMP", "VOLT", "MAG", "ENKE", "ENDS", "EMF", "CURR"), 19)},
}
#: The directions that CalculiX, Abaqus and ANSYS give a temperature.
TEMPERATURES = (0, 11, DIRECTIONS["TEMP"])
#: The direction of an unknown that has no label.
UNLABELLED = -1
# With these many digits a label fits one 64-bit key, and a node's number is exact as a float in a file.
_LABEL = re.compile(r"\s*(-?[0-9]{1,15}):([0-9]{1,3}|[A-Za-z]+)\s*")
_KEYS_PER_NODE = 1000
_NODE_LIMIT = 10**15


def parse_label(option: str, label: Any) -> tuple[int, int]:
    """The node and the direction of a label. `option` names the argument in an error."""
    found = _LABEL.fullmatch(label) if isinstance(label, str) else None
    if found is None:
        raise LssmorError(f"{option}: {label!r} is not a label 'node:direction', such as '17:3'")
    node, direction = found.groups()
    if direction.isdigit():
        return int(node), int(direction)
    if direction.upper() not in DIRECTIONS:
        raise LssmorError(f"{option}: the direction of {label!r} is no number, nor a name like UX or TEMP")
    return int(node), DIRECTIONS[direction.upper()]


class Labels(Sequence):
    """The labels of a system's unknowns, in their order: a read-only sequence of "node:direction".

    An unknown without a label, such as an inner unknown of a superelement, has None. The labels are held
    as numbers, so that millions of them cost little.

    Attributes
    ----------
    nodes, directions : ndarray of int
        The two numbers of each label. An unknown without a label has the direction -1.
    """

    def __init__(self, nodes: Any, directions: Any) -> None:
        self.directions = np.array(directions, dtype=np.int64)
        self.nodes = np.where(self.directions == UNLABELLED, 0, nodes).astype(np.int64)
        self.nodes.flags.writeable = self.directions.flags.writeable = False

    @classmethod
    def parse(cls, option: str, given: Any) -> Labels:
        """Labels from strings and Nones, or from an integer array with the rows (node, direction)."""
        if isinstance(given, Labels):
            return given
        if isinstance(given, np.ndarray) and given.ndim == 2 and given.dtype.kind in "iu":
            return cls._from_pairs(option, given)
        given = [given] if isinstance(given, str) else given
        if not isinstance(given, Iterable) or isinstance(given, set | frozenset):
            raise LssmorError(f"{option} must be a list of labels 'node:direction', got {given!r:.60}")
        pairs = [(0, UNLABELLED) if label is None else parse_label(option, label) for label in given]
        return cls(*np.array(pairs, dtype=np.int64).reshape(-1, 2).T)

    @classmethod
    def _from_pairs(cls, option: str, pairs: np.ndarray) -> Labels:
        if pairs.shape[1] != 2:
            raise LssmorError(f"{option} must have the two columns node and direction, not {pairs.shape[1]}")
        nodes, directions = pairs.T
        odd = (abs(nodes) >= _NODE_LIMIT) | (directions < UNLABELLED) | (directions >= _KEYS_PER_NODE)
        if odd.any():
            raise LssmorError(
                f"{option}: {nodes[odd][0]}:{directions[odd][0]} is no label: a node has up to 15 digits, "
                "and a direction lies between 0 and 999"
            )
        return cls(nodes, directions)

    @classmethod
    def exported(cls, pairs: np.ndarray, *, second_order: bool) -> Labels | None:
        """The labels of an export whose rows are `pairs` (node, direction), or None if that leaves none.

        What the exporting program numbered for its own use gets no label, so it never joins another part:
        negative nodes, a structure's scalar points (direction 0), and rows that share one name.
        """
        nodes, directions = np.asarray(pairs, dtype=np.int64).T
        private = (nodes < 0) | (nodes >= _NODE_LIMIT) | (directions >= _KEYS_PER_NODE)
        private |= directions < (1 if second_order else 0)
        labels = cls(nodes, np.where(private, UNLABELLED, directions))
        labels = cls(nodes, np.where(labels.repeated, UNLABELLED, labels.directions))
        return labels if labels.named.any() else None

    @classmethod
    def joined(cls, parts: Sequence[Labels]) -> Labels:
        """The labels of several parts, concatenated."""
        return cls(np.concatenate([x.nodes for x in parts]), np.concatenate([x.directions for x in parts]))

    def padded(self, n: int) -> Labels:
        """These labels, followed by unknowns without one, `n` in all."""
        extra = n - len(self)
        return Labels.joined([self, Labels(np.zeros(extra), np.full(extra, UNLABELLED))])

    @property
    def named(self) -> np.ndarray:
        """Whether each unknown has a label."""
        return self.directions != UNLABELLED

    @property
    def keys(self) -> np.ndarray:
        """One integer for each label. It has no meaning where `named` is false."""
        return self.nodes * _KEYS_PER_NODE + self.directions

    @cached_property
    def _sorted(self) -> tuple[np.ndarray, np.ndarray]:
        """The keys in ascending order, and their rows."""
        rows = np.flatnonzero(self.named)
        keys = self.keys[rows]
        order = np.argsort(keys, kind="stable")
        return keys[order], rows[order]

    @property
    def repeated(self) -> np.ndarray:
        """For each unknown, whether another one has the same label."""
        keys, rows = self._sorted
        twins, mask = np.flatnonzero(keys[1:] == keys[:-1]), np.zeros(len(self), dtype=bool)
        mask[rows[twins]] = mask[rows[twins + 1]] = True
        return mask

    def check_distinct(self, option: str) -> None:
        """Raise LssmorError if a label is given twice."""
        if len(rows := np.flatnonzero(self.repeated)):
            first, second = rows[self.keys[rows] == self.keys[rows[0]]][:2]
            raise LssmorError(f"{option}: {self[first]} is given twice, at index {first} and {second}")

    def find(self, wanted: Labels) -> np.ndarray:
        """The row of each wanted label, and -1 for one that is not here."""
        keys, rows = self._sorted
        if not len(keys):
            return np.full(len(wanted), -1)
        places = np.searchsorted(keys, wanted.keys).clip(max=len(keys) - 1)
        return np.where((keys[places] == wanted.keys) & wanted.named, rows[places], -1)

    def index(self, value: Any, start: int = 0, stop: int | None = None) -> int:
        """The row of a label. Raises ValueError if it is not here, as a list does."""
        if value is None:
            rows = np.flatnonzero(~self.named)
        else:
            try:
                rows = self.find(Labels.parse("label", [value]))
            except LssmorError as error:
                raise ValueError(str(error)) from None
        allowed = range(len(self))[start:stop]
        rows = rows[(rows >= allowed.start) & (rows < allowed.stop)]
        if not len(rows):
            raise ValueError(f"{value!r} is not among the labels")
        return int(rows[0])

    def __contains__(self, value: Any) -> bool:
        try:
            self.index(value)
        except ValueError:
            return False
        return True

    def __len__(self) -> int:
        return len(self.nodes)

    def __getitem__(self, item: Any) -> Any:
        nodes, directions = self.nodes[item], self.directions[item]
        return Labels(nodes, directions) if np.ndim(nodes) else _text(nodes, directions)

    def __iter__(self) -> Iterator[str | None]:
        return map(_text, self.nodes.tolist(), self.directions.tolist())

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Labels):
            return np.array_equal(self.keys, other.keys) and np.array_equal(self.named, other.named)
        return isinstance(other, list | tuple) and list(self) == list(other)

    __hash__ = None  # type: ignore[assignment]

    def __repr__(self) -> str:
        shown = [*map(repr, self[:3]), "...", repr(self[-1])] if len(self) > 12 else map(repr, self)
        return f"[{', '.join(shown)}]"


def _text(node: int, direction: int) -> str | None:
    return None if direction == UNLABELLED else f"{node}:{direction}"


def checked_labels(given: Any, n: int) -> Labels | None:
    """The argument `labels` of a system with n unknowns, parsed and checked."""
    if given is None:
        return None
    labels = Labels.parse("labels", given)
    if len(labels) != n:
        raise LssmorError(f"labels has {len(labels)} entries, but the system has {n} unknowns")
    labels.check_distinct("labels")
    return labels


def rows_of(option: str, wanted: Any, labels: Labels | None) -> np.ndarray:
    """The rows of one label or of several, in their order. `option` names the argument in an error."""
    if labels is None:
        raise LssmorError(f"{option} needs a system with labels: build it with labels=['17:1', ...]")
    wanted = Labels.parse(option, wanted)
    if not len(wanted):
        raise LssmorError(f"{option} is empty: give at least one label")
    rows = labels.find(wanted)
    if len(absent := wanted[rows < 0]):
        others = f", nor {len(absent) - 1} more of those given" if len(absent) > 1 else ""
        raise LssmorError(f"{option}: the system has no unknown with the label {absent[0]}{others}")
    return rows


def unit_columns(rows: np.ndarray, n: int) -> sp.csc_array:
    """The columns `rows` of the identity of order n."""
    return sp.csc_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=(n, len(rows)))


def is_label_list(value: Any) -> bool:
    """Whether the value is a label or a list of labels, rather than a matrix."""
    if isinstance(value, np.ndarray):
        value = value[:1].tolist() if value.dtype.kind == "U" and value.ndim == 1 else None
    first = value[0] if isinstance(value, list | tuple) and value else value
    return isinstance(value, Labels) or (isinstance(first, str) and ":" in first)
