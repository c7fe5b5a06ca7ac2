"""An orthonormal basis that grows."""

from __future__ import annotations

import numpy as np

from .._base.arrays import EPS, TINY, row_noise
from .._base.ranks import RowLayout
from .._base.threads import product

# A vector whose new part is below this share of its length adds only rounding noise.
_NEGLIGIBLE = 1e-13
# The loss of orthogonality that is accepted in return for skipping a second pass of Gram-Schmidt.
_LARGEST_DRIFT = 1e-9
# A block with fewer entries always gets the second pass, which then costs nothing.
_SMALL_BLOCK = 10_000
# A Gram matrix holds half the digits, so directions below this share of its largest value wait for a pass.
_GRAM_RESOLUTION = 1e-10


class Basis:
    """Orthonormal vectors, extended by block Gram-Schmidt. They are the rows of `vectors`.

    Rows never change once added, so views stay valid. They are orthonormal after each entry is divided by
    its `units`, if there are any.
    """

    def __init__(
        self, layout: RowLayout, dtype: type, capacity: int, units: np.ndarray | None = None
    ) -> None:
        self.units = np.ones(len(layout.rows)) if units is None else units
        self._weights = None if units is None else units**-2.0
        self._layout = layout
        self._store: np.ndarray = np.empty((capacity, len(layout.rows)), dtype=dtype)
        self.size, self._drift = 0, EPS
        #: Counts the times that all rows were replaced.
        self.edition = 0

    @property
    def vectors(self) -> np.ndarray:
        return self._store[: self.size]

    def as_rows(self, columns: np.ndarray) -> np.ndarray:
        """Rows of the basis's type with the same span: a real basis takes real and imaginary parts."""
        if self._store.dtype.kind == "c" or columns.dtype.kind != "c":
            return np.array(columns.T, dtype=self._store.dtype, order="C")
        return np.ascontiguousarray(columns).view(float).T.copy()

    def add(self, rows: np.ndarray, limit: int | None = None) -> None:
        """Append what is new in the span of `rows`, up to `limit` vectors in all. Overwrites `rows`."""
        limit = self._layout.n if limit is None else limit
        flat = (rows if self._weights is None else rows / self.units).view(float)
        lengths = np.sqrt(self._layout.sum(np.einsum("ij,ij->i", flat, flat)))
        usable = np.isfinite(lengths) & (lengths > TINY**0.5)
        X = rows if usable.all() else rows[usable]
        X /= lengths[usable, None]
        done, first_pass = 0, X.size > _SMALL_BLOCK
        while len(X) and self.size < limit:
            X = self._remove(X, self.vectors[done:])
            done = self.size
            weights, directions = np.linalg.eigh(self.inner(X, X))
            weights, directions = weights[::-1], directions[:, ::-1].conj().T
            strong = int(np.sum(weights > max(_NEGLIGIBLE**2, _GRAM_RESOLUTION * weights[0])))
            strong = min(strong, limit - self.size)
            if not strong:
                break
            new = product(directions[:strong] / np.sqrt(weights[:strong, None]), X)
            # A second pass is needed only once cancellation has cost enough of the orthogonality.
            drift = self._drift * np.sqrt(max(weights[0], 1) / weights[strong - 1])
            if drift > _LARGEST_DRIFT or not first_pass:
                new = self._remove(new, self.vectors)
            else:
                self._drift = drift
            weights, rotation = np.linalg.eigh(self.inner(new, new))
            sound = weights > 0.25
            self._append(product((rotation[:, sound] / np.sqrt(weights[sound])).conj().T, new))
            X, first_pass = directions[strong:] @ X, False

    def inner(self, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
        X = X if self._weights is None else X * self._weights
        return self._layout.sum(product(X.conj(), Y.T)).conj()

    def _remove(self, X: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        if len(vectors):
            X -= product(self.inner(X, vectors), vectors)
        return X

    def _append(self, rows: np.ndarray) -> None:
        size = self.size + len(rows)
        if size > len(self._store):
            store = np.empty((2 * size, self._store.shape[1]), dtype=self._store.dtype)
            store[: self.size] = self.vectors
            self._store = store
        self._store[self.size : size] = rows
        self.size = size

    def replace_by(self, rows: np.ndarray) -> None:
        """Replace all vectors by rows that are orthonormal already."""
        self._store, self.size = np.array(rows, dtype=self._store.dtype, order="C"), len(rows)
        self.edition += 1

    def accepts(self, rows: np.ndarray) -> bool:
        """Whether a random combination shows the rows to be orthonormal."""
        weights = row_noise(range(1), len(rows), seed=33)
        misfit = self.inner(weights @ rows, rows) - weights
        return self._layout.all(abs(misfit).max() <= 1e3 * _LARGEST_DRIFT)

    def adopt(self, rows: np.ndarray) -> None:
        """Append rows that `accepts` has passed. How much orthogonality they have lost is not known."""
        self._append(rows)
        self._drift = _LARGEST_DRIFT
