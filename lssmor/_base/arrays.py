"""Small helpers on arrays."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .threads import product

EPS = float(np.finfo(float).eps)
TINY = float(np.finfo(float).tiny)


def multiply(A: Any, X: np.ndarray) -> np.ndarray:
    """A @ X for a 2-D X, without making a complex copy of a real A."""
    if A.dtype.kind != "c" and X.dtype.kind == "c":
        return np.ascontiguousarray(multiply(A, np.ascontiguousarray(X).view(float))).view(complex)
    return product(A, X) if type(A) is type(X) is np.ndarray and A.ndim == X.ndim == 2 else A @ X


def contract(A: np.ndarray, X: np.ndarray) -> np.ndarray:
    """A applied along the first axis of X."""
    columns = math.prod(X.shape[1:])
    return multiply(A, X.reshape(len(X), columns)).reshape(len(A), *X.shape[1:])


def weighted_sum(weights: Iterable[Any], parts: Iterable[Any]) -> Any:
    first, *others = (weight * part for weight, part in zip(weights, parts, strict=True))
    return sum(others, first)


def dense(A: Any) -> np.ndarray:
    return A.toarray() if sp.issparse(A) else np.asarray(A)


def nonzeros(A: Any) -> int:
    """Count the entries of a matrix.

    Parameters
    ----------
    A : ndarray, sparse array or distributed matrix
        For a distributed one, every rank must make the call.

    Returns
    -------
    int
        The nonzero entries of a dense matrix, or the stored ones of a sparse one.
    """
    return int(np.count_nonzero(A) if isinstance(A, np.ndarray) else A.nnz)


def squared(X: np.ndarray) -> np.ndarray:
    return X.real**2 + X.imag**2 if X.dtype.kind == "c" else X**2


def block_norms(X: np.ndarray) -> np.ndarray:
    """The Frobenius norm of each X[:, j, :]."""
    X = np.ascontiguousarray(X)
    flat = X.view(float).reshape(len(X), -1) if X.size else np.zeros((1, X.shape[1]))
    return np.sqrt(np.einsum("ij,ij->j", flat, flat).reshape(X.shape[1], -1).sum(axis=1))


def spectral_norms(H: np.ndarray) -> np.ndarray:
    """The 2-norm of each H[j]; infinity where it is not finite."""
    norms = np.sqrt(squared(H).sum(axis=(1, 2)))
    finite = np.isfinite(norms)
    norms[~finite] = np.inf
    if min(H.shape[1:]) == 2:
        # The larger eigenvalue of the 2 x 2 Gram matrix, which is of size 1 here.
        X = (H if H.shape[2] == 2 else H.transpose(0, 2, 1))[finite] / (norms[finite, None, None] + TINY)
        a, b = squared(X).sum(axis=1).T
        norms[finite] *= np.sqrt(
            (a + b) / 2 + np.hypot((a - b) / 2, abs((X[..., 0].conj() * X[..., 1]).sum(axis=1)))
        )
    elif min(H.shape[1:]) > 2:
        norms[finite] = np.linalg.svd(H[finite], compute_uv=False)[:, 0]
    return norms


def row_noise(rows: range, columns: int, seed: int = 0) -> np.ndarray:
    """Pseudo-random numbers in (-1, 1) that depend on the global row alone, not on who owns it.

    The mixing function is SplitMix64's.
    """
    state = np.arange(rows.start * columns, rows.stop * columns, dtype=np.uint64)
    state = (state + np.uint64((seed << 40) + 1)) * np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (((state >> np.uint64(12)) + 0.5) * 2.0**-51 - 1).reshape(len(rows), columns)


def local_maxima(values: np.ndarray) -> np.ndarray:
    """Indices of the local maxima, the highest first."""
    padded = np.concatenate([[-np.inf], values, [-np.inf]])
    peaks = np.flatnonzero((values >= padded[:-2]) & (values > padded[2:]))
    return peaks[np.argsort(-values[peaks], kind="stable")]


def listing(noun: str, items: Any, most: int = 6) -> str:
    """A short list for a message, such as "rows 3, 4 and 9" or "rows 0, 1, 2 and 80 more"."""
    words = [str(item) for item in items[:most]]
    if len(items) > most:
        words.append(f"{len(items) - most} more")
    return f"{noun} {words[0]}" if len(words) == 1 else f"{noun}s {', '.join(words[:-1])} and {words[-1]}"


def real_span(X: np.ndarray) -> np.ndarray:
    """Real columns that span the columns of X, and as few as will do."""
    if X.dtype.kind != "c" or not X.size:
        return X
    U, sizes, _ = np.linalg.svd(np.ascontiguousarray(X / np.linalg.norm(X, axis=0)).view(float), False)
    return U[:, : max(int(np.sum(sizes > 1e-6 * sizes[0])), 1)]


def probes(ports: int, most: int) -> np.ndarray:
    """Columns X with ||H X|| about ||H|| in the Frobenius norm: the identity, or `most` random ones."""
    return np.eye(ports) if ports <= most else np.sign(row_noise(range(ports), most, seed=8)) / np.sqrt(most)


def unit(vectors: np.ndarray) -> np.ndarray:
    """The vectors along the last axis, scaled to length 1. A zero vector stays zero."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(min=TINY)
