"""Solves with a symmetric K that is not definite, from the multigrid cycle of one that is.

With semidefinite A_i, the matrix sum |f_i| A_i is close to K(s) = sum f_i A_i on any mesh, unless terms
cancel. Multigrid on a complex K itself fails at high frequencies, and in real form takes four times the room.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from lssmor.backend import RowLayout


class ShiftedGradients:
    """Conjugate gradients in the bilinear form x^T y (COCG), which PETSc has for complex scalars only.

    K is `parts`[0] + i `parts`[1]. The preconditioner and the tolerances are those of `ksp`.
    """

    def __init__(self, parts: list[Any], ksp: Any, layout: RowLayout) -> None:
        self._parts, self._ksp, self._layout = parts, ksp, layout
        self._given, self._found = parts[0].createVecs()

    def _apply(self, action: Callable[[Any, Any], None], x: np.ndarray) -> np.ndarray:
        result = np.empty_like(x)
        in_halves = x.dtype.kind == "c" and self._given.getArray(readonly=True).dtype.kind != "c"
        for source, target in ((x.real, result.real), (x.imag, result.imag)) if in_halves else ((x, result),):
            self._given.getArray()[:] = source
            action(self._given, self._found)
            target[:] = self._found.getArray(readonly=True)
        return result

    def solve(self, b: np.ndarray) -> np.ndarray | None:
        """The solution of K x = b, or None if the iteration does not converge."""
        total, (rtol, _, _, most) = self._layout.sum, self._ksp.getTolerances()
        x, r, p, rho = np.zeros_like(b), b.copy(), np.zeros_like(b), np.ones(())
        goal = rtol**2 * total(np.vdot(b, b).real)
        for _ in range(most + 1):
            if not (left := total(np.vdot(r, r).real)) > goal:
                return x if left <= goal else None
            z = self._apply(self._ksp.getPC().apply, r)
            rho, before = total(r @ z), rho
            p *= rho / before
            p += z
            q = self._apply(self._parts[0].mult, p)
            if self._parts[1:]:
                q += 1j * self._apply(self._parts[1].mult, p)
            step = rho / total(p @ q)
            x += step * p
            r -= step * q
        return None

    def destroy(self) -> None:
        for item in (*self._parts, self._given, self._found):
            item.destroy()
