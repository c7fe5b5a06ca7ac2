"""An orthonormal basis that grows."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._base.arrays import EPS, TINY, row_noise
from .._base.ranks import RowLayout
from .._base.threads import product

Map = Callable[[np.ndarray], np.ndarray]

# A vector whose new part is below this share of its length adds only rounding noise.
_NEGLIGIBLE = 1e-13
# The loss of orthogonality that is accepted in return for skipping a second pass of Gram-Schmidt.
_LARGEST_DRIFT = 1e-9
# A block with fewer entries always gets the second pass, which then costs nothing.
_SMALL_BLOCK = 10_000
# A Gram matrix holds half the digits, so directions below this share of its largest value wait for a pass.
_GRAM_RESOLUTION = 1e-10
# A negative squared length of this size, in a vector of length 1, is more than rounding.
_NEGATIVE = 1e-6


class Basis:
    """Orthonormal vectors, extended by block Gram-Schmidt. They are the rows of `vectors`.

    Rows never change once added, so views stay valid. The inner product is the plain one after each entry is
    divided by its `units`, or else that of the semidefinite matrix which `weigh` applies to columns.
    """

    def __init__(
        self,
        layout: RowLayout,
        dtype: type,
        capacity: int,
        units: np.ndarray | None = None,
        weigh: Map | None = None,
    ) -> None:
        self.units = np.ones(len(layout.rows)) if units is None else units
        self._weights, self._weigh = None if units is None else units**-2.0, weigh
        self._layout = layout
        self._store: np.ndarray = np.empty((capacity, len(layout.rows)), dtype=dtype)
        # Products with a matrix round by more than the drift accounts for, so they always get a second pass.
        self.size, self._drift = 0, EPS if weigh is None else np.inf
        #: Whether the inner product has given a direction a negative length. Such directions are left out.
        self.is_indefinite = False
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

    def add(self, rows: np.ndarray, limit: int | None = None, negligible: float = _NEGLIGIBLE) -> None:
        """Append what is new in the span of `rows`, up to `limit` vectors in all. Overwrites `rows`.

        A direction is new if more than the share `negligible` of its length lies outside the basis.
        """
        limit = self._layout.n if limit is None else limit
        squares = np.einsum("ij,ij->i", rows.conj(), self._weighed(rows)).real
        lengths = np.sqrt(abs(self._layout.sum(squares)))
        usable = np.isfinite(lengths) & (lengths > TINY**0.5)
        X = rows if usable.all() else rows[usable]
        X /= lengths[usable, None]
        done, first_pass = 0, X.size > _SMALL_BLOCK
        while len(X) and self.size < limit:
            self.take_out(X, done)
            done = self.size
            weights, directions = np.linalg.eigh(self.inner(X, X))
            weights, directions = weights[::-1], directions[:, ::-1].conj().T
            self.is_indefinite |= bool(weights[-1] < -_NEGATIVE)
            strong = int(np.sum(weights > max(negligible**2, _GRAM_RESOLUTION * weights[0])))
            strong = min(strong, limit - self.size)
            if not strong:
                break
            new = product(directions[:strong] / np.sqrt(weights[:strong, None]), X)
            # A second pass is needed only once cancellation has cost enough of the orthogonality.
            drift = self._drift * np.sqrt(max(weights[0], 1) / weights[strong - 1])
            if drift > _LARGEST_DRIFT or not first_pass:
                self.take_out(new)
            else:
                self._drift = drift
            weights, rotation = np.linalg.eigh(self.inner(new, new))
            sound = weights > 0.25
            self._append(product((rotation[:, sound] / np.sqrt(weights[sound])).conj().T, new))
            X, first_pass = directions[strong:] @ X, False

    def inner(self, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
        """The inner products of the rows of X with those of Y: their coordinates, if Y is orthonormal."""
        return self._layout.sum(product(self._weighed(X).conj(), Y.T)).conj()

    def _weighed(self, X: np.ndarray) -> np.ndarray:
        if self._weigh is not None:
            return self._weigh(X.T).T
        return X if self._weights is None else X * self._weights

    def take_out(self, X: np.ndarray, first: int = 0) -> np.ndarray:
        """Subtract from the rows X their parts along the vectors from `first` on. Returns the coordinates."""
        vectors = self.vectors[first:]
        if not len(vectors):
            return np.zeros((len(X), 0))
        coordinates = self.inner(X, vectors)
        X -= product(coordinates, vectors)
        return coordinates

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
        """Append rows that are orthonormal already. How much orthogonality they have lost is not known."""
        self._append(rows)
        self._drift = np.inf


def orthonormal(
    X: np.ndarray,
    layout: RowLayout,
    units: np.ndarray | None = None,
    weigh: Map | None = None,
    beside: np.ndarray | None = None,
    negligible: float = _NEGLIGIBLE,
) -> np.ndarray:
    """Orthonormal columns that span X, or what X adds to the orthonormal columns `beside`. See `Basis`."""
    if not X.shape[1]:
        return X
    known = X[:, :0] if beside is None else beside
    basis = Basis(layout, np.result_type(X, known).type, known.shape[1] + X.shape[1], units, weigh)
    if known.shape[1]:
        basis.adopt(known.T)
    basis.add(basis.as_rows(X), negligible=negligible)
    return basis.vectors[known.shape[1] :].T.copy()
