"""K(s) in the forms that PETSc's solvers need."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from lssmor import LssmorError
from lssmor.backend import RowLayout

_SAMPLED_ROWS = 600


def check_precision(scalar: Any) -> None:
    if np.dtype(scalar) not in (np.float64, np.complex128):
        raise LssmorError(
            f"this PETSc computes in {np.dtype(scalar).name}, but the solves need double precision: "
            "use a build with --with-precision=double"
        )


def check_indices(rows: int, entries: int, integer: Any) -> None:
    """Raise LssmorError if PETSc's integers cannot count all `rows`, or the `entries` of the fullest rank."""
    advice = "a PETSc that is built --with-64-bit-indices"
    if rows > np.iinfo(integer).max:
        raise LssmorError(f"K(s) has {rows} rows, more than this PETSc can count: use {advice}")
    if entries > np.iinfo(integer).max:
        raise LssmorError(
            f"K(s) has {entries} entries on a rank, too many for this PETSc: use more ranks, or {advice}"
        )


def node_size(K: sp.csr_array, layout: RowLayout) -> int:
    """How many consecutive unknowns share their neighbours, as those of a finite-element node do."""
    count = min(K.shape[0], _SAMPLED_ROWS)
    rows = layout.rows.start + np.repeat(np.arange(count), np.diff(K.indptr[: count + 1]))
    columns = K.indices[: K.indptr[count]]
    for size in (6, 3, 2):
        blocks = len(np.unique(rows // size * layout.n + columns // size))
        entries, padded = layout.sum([len(rows), blocks * size**2])
        if layout.n % size == 0 and padded <= 1.25 * entries:
            return size
    return 1


def real_equivalent(K: sp.csr_array, symmetric: bool) -> sp.csr_array:
    """The real matrix of twice the size that is equivalent to a complex K.

    Each entry p + iq becomes the block [[p, -q], [q, p]], or [[p, -q], [-q, -p]] to stay symmetric.
    """
    p, q, sign = K.data.real, K.data.imag, -1 if symmetric else 1
    blocks = np.stack([p, -q, sign * q, sign * p], axis=1).reshape(-1, 2, 2)
    return sp.csr_array(sp.bsr_array((blocks, K.indices, K.indptr), (2 * K.shape[0], 2 * K.shape[1])))


class GatheredFactors:
    """SuperLU's factors of K on the first rank. It pivots, where PETSc's own LU does not."""

    def __init__(self, K: sp.csr_array, layout: RowLayout) -> None:
        from scipy.sparse.linalg import splu

        self._layout, self._lu = layout, None
        parts, failure = layout.comm.gather(K) if layout.split else [K], None
        try:
            self._lu = parts and splu(sp.csc_array(sp.vstack(parts)))
        except (RuntimeError, MemoryError) as error:
            singular = "singular" in str(error)
            failure = np.linalg.LinAlgError() if singular else LssmorError(f"SuperLU failed: {error!r}")
        if failure := layout.agree(failure):
            raise failure

    def solve(self, rhs: np.ndarray, transpose: bool) -> np.ndarray:
        layout = self._layout
        parts = layout.comm.gather(rhs) if layout.split else [rhs]
        if self._lu:
            X = self._lu.solve(np.vstack(parts), "T" if transpose else "N")
            parts = [X[a:b] for a, b in pairwise(layout.offsets)]
        return layout.comm.scatter(parts) if layout.split else parts[0]
