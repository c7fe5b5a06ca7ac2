"""Checks on arguments. Each returns the value in the one form that the rest of the code uses."""

from __future__ import annotations

import numbers
from collections.abc import Collection
from typing import Any

import numpy as np
import scipy.sparse as sp

from .errors import LssmorError


def real_number(name: str, value: Any, *, minimum: float | None = None, strict: bool = False) -> float:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
        raise LssmorError(f"{name} must be a finite real number, got {value!r}")
    number = float(value)
    if minimum is not None and (number <= minimum if strict else number < minimum):
        raise LssmorError(f"{name} must be {'above' if strict else 'at least'} {minimum:g}, got {number:g}")
    return number


def count(name: str, value: Any, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise LssmorError(f"{name} must be an integer of at least {minimum}, got {value!r}")
    return int(value)


def choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise LssmorError(f"unknown {name} {value!r}: choose from {', '.join(choices)}")
    return value


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise LssmorError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def no_unknown_options(function: str, unknown: Collection[str]) -> None:
    if unknown:
        raise LssmorError(f"{function} has no option {', '.join(map(repr, unknown))}")


def pairs(name: str, value: Any, form: str) -> list[tuple[Any, Any]]:
    if not isinstance(value, list | tuple) or not all(
        isinstance(pair, list | tuple) and len(pair) == 2 for pair in value
    ):
        raise LssmorError(f"{name} must be a list of pairs, [{form}, ...]")
    if not value:
        raise LssmorError(f"{name} is empty: give at least one pair {form}")
    return [(first, second) for first, second in value]


def array(name: str, value: Any) -> np.ndarray:
    """The value as an array: a float64 or complex128 copy, checked to be finite."""
    if value is None:
        raise LssmorError(f"{name} is missing")
    try:
        values = np.asarray(value.toarray() if sp.issparse(value) else value)
    except (ValueError, TypeError) as error:
        raise LssmorError(f"{name} is not an array of numbers: {error}") from None
    if values.dtype.kind not in "biufc":
        raise LssmorError(f"{name} must hold numbers, got {type(value).__name__} of type {values.dtype}")
    values = np.array(values, dtype=complex if values.dtype.kind == "c" else float, order="C")
    if not np.isfinite(values).all():
        place = tuple(int(i) for i in np.argwhere(~np.isfinite(np.atleast_1d(values)))[0])
        raise LssmorError(f"{name} holds NaN or infinity at index {place}")
    return values


def matrix(name: str, value: Any, first_row: int = 0) -> Any:
    """The value as a matrix: a finite, read-only copy, in CSR format if it is sparse and else a 2-D array."""
    if not sp.issparse(value):
        values = np.atleast_2d(real_if_possible(array(name, value)))
        if values.ndim != 2:
            raise LssmorError(f"{name} must be a matrix, but has shape {values.shape}")
        values.flags.writeable = False
        return values
    if len(value.shape) != 2:
        raise LssmorError(f"{name} must be a matrix, but has shape {value.shape}")
    result = widen_sparse(value)
    if not np.isfinite(result.data).all():
        entry = np.flatnonzero(~np.isfinite(result.data))[0]
        row = first_row + int(np.searchsorted(result.indptr, entry, side="right")) - 1
        raise LssmorError(f"{name} holds NaN or infinity at index {(row, int(result.indices[entry]))}")
    result.data = real_if_possible(result.data)
    result.data.flags.writeable = False
    return result


def widen_sparse(value: Any) -> sp.csr_array:
    """A canonical CSR copy in double precision."""
    if value.format not in ("csr", "csc", "coo"):
        value = value.tocoo()
    # Widen before the conversion, which sums duplicates and would overflow small integers.
    data = value.data.astype(complex if value.dtype.kind == "c" else float)
    if value.format == "coo":
        result = sp.csr_array((data, (value.row, value.col)), shape=value.shape)
    else:
        result = sp.csr_array(type(value)((data, value.indices.copy(), value.indptr.copy()), value.shape))
    result.sum_duplicates()
    return result


def real_if_possible(values: np.ndarray) -> np.ndarray:
    return values.real.copy() if values.dtype.kind == "c" and not values.imag.any() else values
