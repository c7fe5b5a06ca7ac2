"""Files that say what another's rows are: ANSYS's .mapping, and CalculiX's .dof."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from ..._model.meaning.labels import DIRECTIONS
from ..reading.source import Entry
from ..reading.stored import SOLE, FormatError, Stored, from_entries
from ..reading.triangles import holds_one_triangle, mirrored

_CALCULIX = ("sti", "mas", "con", "sph")


def with_companions(entry: Entry, contents: dict[str, Stored]) -> dict[str, Stored]:
    stem, _, suffix = re.sub(r"\.(gz|bz2|xz)$", "", entry.name).rpartition(".")
    item = contents.get(SOLE)
    if item is None or item.labels is not None or not hasattr(item.value, "tocoo"):
        return contents
    if suffix.lower() in _CALCULIX and item.open_ended:
        item = replace(item, value=mirrored(item.value)) if holds_one_triangle(item) else item
        if dofs := entry.sibling(f"{stem}.dof"):
            labels, A = _labels(dofs, r"(\d{1,9})\.(\d{1,3})"), item.value.tocoo()
            # A label may come several times: once for each layer of a shell or a beam.
            if len(labels) < max(A.shape):
                raise _miscounted(dofs, len(labels), max(A.shape))
            item = Stored(from_entries(A.row, A.col, A.data, (len(labels), len(labels))), labels)
        return {SOLE: item}
    if mapping := entry.sibling(f"{stem}.mapping") or entry.sibling(f"{stem}.MAPPING"):
        labels = _labels(mapping, r"\d+[\s,;]+(-?\d{1,9})[\s,;]+([A-Za-z]\w*)")
        _check_count(mapping, labels, item.value.shape[0])
        return {name: replace(x, labels=labels) if x.is_matrix else x for name, x in contents.items()}
    return contents


def _labels(entry: Entry, form: str) -> np.ndarray:
    pairs, pattern = [], re.compile(form)
    for number, line in enumerate(entry.text().split("\n"), 1):
        if found := pattern.fullmatch(line.strip()):
            pairs.append(found.groups())
        elif line.strip() and (pairs or line.strip()[0].isdigit()):
            raise FormatError(
                f"{entry.name}, line {number}: {line.strip()[:40]!r} names no degree of freedom"
            )
    others = sorted({dof.upper() for _, dof in pairs if not dof.isdigit()} - set(DIRECTIONS))
    numbers = DIRECTIONS | {name: k for k, name in enumerate(others, 100)}
    return np.array([(int(node), numbers.get(dof.upper()) or int(dof)) for node, dof in pairs]).reshape(-1, 2)


def _check_count(entry: Entry, labels: np.ndarray, rows: int) -> None:
    if (count := len(np.unique(labels, axis=0))) != rows or len(labels) != rows:
        raise _miscounted(entry, count, rows)


def _miscounted(entry: Entry, count: int, rows: int) -> FormatError:
    return FormatError(f"{entry.name} names {count} different degrees of freedom, but there are {rows} rows")
