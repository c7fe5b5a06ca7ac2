"""CalculiX's shells and beams, whose nodes it expands into several that all keep the one label."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..._model.meaning.labels import Labels


@dataclass(frozen=True)
class MidSurface:
    """A change of unknowns, x = T z, that gives each repeated label one unknown: that of the mid-surface.

    The label's first row becomes the mean of its layers, and the other rows the layers' motion relative
    to that mean. The response is unchanged. `relative` marks those other rows.
    """

    T: sp.csr_array
    relative: np.ndarray

    @classmethod
    def of(cls, pairs: np.ndarray) -> MidSurface | None:
        """The change of unknowns for rows labelled `pairs` (node, direction), or None if no label repeats."""
        n = len(pairs)
        _, firsts, group = np.unique(Labels(*pairs.T).keys, return_index=True, return_inverse=True)
        if len(firsts) == n:
            return None
        first = firsts[group]
        relative = first != np.arange(n)
        others = np.flatnonzero(relative)
        # The layers of a node follow each other. A row that stands apart from them is the node's own, which
        # CalculiX keeps where a load, a spring or a solid element acts on it: the mid-surface already.
        run = np.cumsum(np.diff(pairs[:, 0], prepend=pairs[0, 0]) != 0)
        averaged = others[run[others] == run[first[others]]]
        rows = np.concatenate([np.arange(n), others, first[averaged]])
        columns = np.concatenate([np.arange(n), first[others], averaged])
        values = np.concatenate([np.ones(n + len(others)), -np.ones(len(averaged))])
        return cls(
            sp.csr_array((values, (rows.astype(np.int32), columns.astype(np.int32))), (n, n)), relative
        )
