"""Tables of the coefficients' values f_i(s_j), which are all that the numerical code knows of a structure."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._base.errors import LssmorError
from .coefficients import Named, degree_of

_REMEMBERED_FROM = 8


@dataclass(frozen=True, eq=False)
class CoefficientTable:
    """Maps points s to rows of coefficients.

    With `mixing`, the columns belong to a subset of the matrices that spans the rest:
    A_i = sum_k mixing[i, k] A_subset[k].
    """

    functions: Sequence[Callable[..., Any]]
    mixing: np.ndarray | None = None
    _latest: dict[bytes, np.ndarray] = field(default_factory=dict, init=False, repr=False)

    def __call__(self, s: np.ndarray) -> np.ndarray:
        """The coefficients at the points s, as a read-only array of shape (points, terms).

        Sweeps ask for one grid again and again, so the latest large result is cached.
        """
        if len(s) <= _REMEMBERED_FROM:
            return self._evaluate(s)
        key = s.astype(complex, copy=False).tobytes()
        if (rows := self._latest.get(key)) is None:
            rows = self._evaluate(s)
            rows.flags.writeable = False
            self._latest.clear()
            self._latest[key] = rows
        return rows

    def _evaluate(self, s: np.ndarray) -> np.ndarray:
        if (powers := self.quadratic) is not None:
            column = s[:, None] + 0j
            return powers[0] + column * (powers[1] + column * powers[2])
        rows = np.empty((len(s), len(self.functions)), dtype=complex)
        with np.errstate(all="ignore"):
            for i, f in enumerate(self.functions):
                rows[:, i] = f(s) if isinstance(f, Named) else [_call(f, i, point) for point in s]
            return rows if self.mixing is None else rows @ self.mixing

    def at(self, s: complex) -> np.ndarray:
        return self._evaluate(np.array([s], dtype=complex))[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return CoefficientTable, (self.functions, self.mixing)

    @cached_property
    def condensed(self) -> tuple[CoefficientTable, np.ndarray] | None:
        """An equivalent table of fewer columns and the real weights that sum the matrices for it, or None.

        At one value of the parameters, many terms differ only in their scale.
        """
        count = len(self.functions)
        mixing = np.eye(count) if self.mixing is None else self.mixing
        shapes: dict[Any, Any] = {}
        for i, f in enumerate(self.functions):
            scale = f.scale if isinstance(f, Named) else 1.0
            turn = scale / abs(scale) * np.sign(scale.real or scale.imag) if scale else 1.0
            shape = replace(f, scale=complex(np.round(turn, 15))) if isinstance(f, Named) else partial(f)
            shapes[shape] = shapes.get(shape, 0) + (scale / turn).real * mixing[i]
        shapes = {shape: row for shape, row in shapes.items() if row.any()}
        if not 0 < len(shapes) < mixing.shape[1]:
            return None
        return CoefficientTable(list(shapes)), np.array(list(shapes.values()))

    @cached_property
    def quadratic(self) -> np.ndarray | None:
        """The rows that multiply 1, s and s^2, or None if some coefficient is not one of these powers."""
        rows = np.zeros((3, len(self.functions)), dtype=complex)
        for i, f in enumerate(self.functions):
            degree = degree_of(f)
            if degree is None or degree > 2:
                return None
            rows[degree, i] = f(1)
        rows = rows if self.mixing is None else rows @ self.mixing
        return rows if rows.imag.any() else rows.real


def _call(f: Callable[..., Any], term: int, s: complex) -> complex:
    # One point at a time: a user's function need not be vectorised.
    try:
        return complex(np.asarray(f(np.complex128(s))).item())
    except ZeroDivisionError:
        return complex(np.nan)
    except Exception as error:
        raise LssmorError(
            f"the coefficient of term {term + 1} gave no number at s = {s:.6g}: {error!r}"
        ) from error


@dataclass(frozen=True, eq=False)
class Point:
    """A point s to solve at, with the coefficients there: `row` for K, and `weights` for B and for C."""

    s: complex
    row: np.ndarray
    weights: tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class Tables:
    """The coefficient tables of a system: `square` for K, `ports[0]` for B and `ports[1]` for C."""

    square: CoefficientTable
    ports: tuple[CoefficientTable, CoefficientTable]

    def point(self, s: complex) -> Point:
        return Point(s, self.square.at(s), (self.ports[0].at(s), self.ports[1].at(s)))

    def points(self, s: np.ndarray) -> list[Point]:
        rows = zip(s, self.square(s), *(table(s) for table in self.ports), strict=True)
        return [Point(z, row, (inputs, outputs)) for z, row, inputs, outputs in rows]

    def finite(self, s: np.ndarray) -> np.ndarray:
        """A mask of the points s at which every coefficient is finite."""
        return np.isfinite(np.hstack([table(s) for table in (self.square, *self.ports)])).all(axis=1)
