"""Bringing the matrices of one model onto one numbering, by their labels and their sizes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..._base.errors import LssmorError
from ..._model.meaning.labels import Labels
from ..reading.stored import Stored, from_entries


def aligned(matrices: dict[str, Stored], notes: list[str]) -> tuple[dict[str, Stored], np.ndarray | None]:
    """The matrices on one numbering, and its labels if they carry any."""
    labelled = {name: item for name, item in matrices.items() if item.labels is not None}
    result, labels = dict(matrices), None
    every = [np.asarray(item.labels) for item in labelled.values()]
    if any(Labels(*own.T).repeated.any() for own in every):
        labels = every[0]
        for name, own in zip(labelled, every, strict=True):
            if not np.array_equal(own, labels):
                raise LssmorError(
                    f"{name} has other labels than {next(iter(labelled))}, and they cannot be aligned: "
                    "shells or beams have several rows for one label. Take all matrices from one run"
                )
    elif labelled:
        labels, where = np.unique(np.concatenate(every), axis=0, return_inverse=True)
        n, places = len(labels), np.split(where.ravel(), np.cumsum([len(own) for own in every]))
        whole = next((place for place in places if len(place) == n), None)
        # If one matrix has every label, its order stays: indices and unlabelled files refer to it.
        keeps_order = whole is not None and np.any(np.diff(whole) < 0)
        if whole is not None and keeps_order:
            labels, places = labels[whole], [np.argsort(whole)[place] for place in places]
        for (name, item), place in zip(labelled.items(), places, strict=False):
            A, square = sp.coo_array(item.value), item.value.shape[0] == item.value.shape[1] and not item.tall
            shape = (n, n if square else A.shape[1])
            moved = from_entries(place[A.row], place[A.col] if square else A.col, A.data, shape)
            result[name] = replace(item, value=moved)
        order = "in the order of the file" if keeps_order else "sorted by node and component"
        notes.append(f"the matrices are aligned by label: {n} degrees of freedom, {order}")
    squares = [item.value.shape for item in result.values()]
    n = max((shape[0] for shape in squares if len(shape) == 2 and shape[0] == shape[1]), default=0)
    for name, item in result.items():
        if item.open_ended and (size := max(item.value.shape)) < n:
            if name in ("K", "A"):
                raise LssmorError(
                    f"{item.origin} ends at row {size}, but other matrices have {n}: is it cut short?"
                )
            A, (rows, columns) = sp.coo_array(item.value), item.value.shape
            shape = (
                (n, columns)
                if name == "B"
                else (rows, n)
                if name in ("C", "Cv", "Ca") and rows != columns
                else (n, n)
            )
            result[name] = replace(item, value=from_entries(A.row, A.col, A.data, shape))
            notes.append(f"{name} has no entries after row {size}; the rest, to {n}, is taken as zero")
    return result, labels
