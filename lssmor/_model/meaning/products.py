"""Large matrices that are held as products of their factors, and never multiplied out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base.arrays import multiply
from ..._base.errors import LssmorError
from ..._base.sparse import block_diagonal, identity


class LazyBasis:
    """The basis of a reduction, formed once when it is first needed. The result and its model share it.

    After a distributed reduction each rank of `comm` holds its own rows.
    """

    def __init__(self, make: Callable[[], np.ndarray], shape: tuple[int, int], comm: Any = None) -> None:
        self._source: Callable[[], np.ndarray] | np.ndarray = make
        self.shape, self._comm = shape, comm

    def __getstate__(self) -> dict[str, Any]:
        return {"_source": self.rows, "shape": self.shape, "_comm": None}

    @property
    def rows(self) -> np.ndarray:
        """This rank's rows."""
        if callable(self._source):
            self._source = self._source()
        return self._source

    @property
    def is_split(self) -> bool:
        return len(self.rows) != self.shape[0]

    def _from_all_ranks(self, own: Any) -> list[Any]:
        if not self.is_split:
            return [own]
        if self._comm is None:
            raise LssmorError("the basis of this model was distributed, and stayed with its ranks: ask there")
        return self._comm.allgather(own)

    def times(self, X: np.ndarray) -> np.ndarray:
        return np.vstack(self._from_all_ranks(multiply(self.rows, X)))

    def transposed_times(self, Y: np.ndarray) -> np.ndarray:
        """Y has all rows, or this rank's."""
        if len(Y) != len(self.rows):
            start = sum(self._from_all_ranks(len(self.rows))[: self._comm.rank])
            Y = Y[start : start + len(self.rows)]
        return np.sum(self._from_all_ranks(multiply(self.rows.T, Y)), axis=0)

    def matrix(self) -> np.ndarray:
        return np.vstack(self._from_all_ranks(self.rows))


@dataclass(frozen=True, eq=False)
class LazyProduct:
    """The product of `factors`, or the identity if there are none.

    A factor is a matrix or a `LazyBasis`. The first may also be the `Blocks` of an assembly's parts.
    """

    shape: tuple[int, int]
    factors: tuple[Any, ...] = ()

    @classmethod
    def identity(cls, n: int) -> LazyProduct:
        return cls((n, n))

    @classmethod
    def of_blocks(cls, blocks: list[LazyProduct]) -> LazyProduct:
        """The block-diagonal matrix of other products."""
        rows, columns = np.sum([block.shape for block in blocks], axis=0).tolist()
        return cls((rows, columns), (Blocks(tuple(blocks)),))

    def followed_by(self, factor: Any) -> LazyProduct:
        """This product times one more factor."""
        return LazyProduct((self.shape[0], factor.shape[1]), (*self.factors, factor))

    @property
    def is_split(self) -> bool:
        """Whether ranks hold parts of it, so that they must all take part in `times` and `matrix`."""
        return any(factor.is_split for factor in self.factors if isinstance(factor, LazyBasis | Blocks))

    def times(self, X: np.ndarray) -> np.ndarray:
        for factor in reversed(self.factors):
            X = factor.times(X) if isinstance(factor, LazyBasis | Blocks) else multiply(factor, X)
        return X

    def transposed_times(self, Y: np.ndarray) -> np.ndarray:
        for factor in self.factors:
            Y = (
                factor.transposed_times(Y)
                if isinstance(factor, LazyBasis | Blocks)
                else multiply(factor.T, Y)
            )
        return Y

    def times_by_block(self, X: np.ndarray) -> list[np.ndarray]:
        """The product with X, cut into the rows of each block. Of a split block they are this rank's rows."""
        first = self.factors[0] if self.factors else None
        if not isinstance(first, LazyBasis | Blocks):
            return [self.times(X)]
        X = LazyProduct(self.shape, self.factors[1:]).times(X)
        if isinstance(first, LazyBasis):
            return [multiply(first.rows, X)]
        return [Y for block, own in first.cut(X, axis=1) for Y in block.times_by_block(own)]

    @property
    def block_sizes(self) -> list[int]:
        """The number of rows in each of those blocks."""
        if self.factors and isinstance(self.factors[0], Blocks):
            return [size for block in self.factors[0].blocks for size in block.block_sizes]
        return [self.shape[0]]

    def matrix(self) -> Any:
        """The product multiplied out, for a file. It is sparse unless a dense factor spans all of it."""
        total: Any = identity(self.shape[1])
        for factor in reversed(self.factors):
            total = (factor.matrix() if isinstance(factor, LazyBasis | Blocks) else factor) @ total
        return total


@dataclass(frozen=True, eq=False)
class Blocks:
    """A block-diagonal matrix, with a product for each part of an assembly."""

    blocks: tuple[LazyProduct, ...]

    @property
    def is_split(self) -> bool:
        return any(block.is_split for block in self.blocks)

    def cut(self, X: np.ndarray, axis: int) -> list[tuple[LazyProduct, np.ndarray]]:
        """Each block with the rows of X that belong to its rows, for axis 0, or to its columns."""
        ends = pairwise(np.cumsum([0, *(block.shape[axis] for block in self.blocks)]))
        return [(block, X[start:stop]) for block, (start, stop) in zip(self.blocks, ends, strict=True)]

    def times(self, X: np.ndarray) -> np.ndarray:
        return np.vstack([block.times(own) for block, own in self.cut(X, axis=1)])

    def transposed_times(self, Y: np.ndarray) -> np.ndarray:
        return np.vstack([block.transposed_times(own) for block, own in self.cut(Y, axis=0)])

    def matrix(self) -> sp.csr_array:
        return block_diagonal([sp.csr_array(block.matrix()) for block in self.blocks])
