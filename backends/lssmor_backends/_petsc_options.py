"""From the user's PETSc options to those of a solve."""

from __future__ import annotations

import shlex
from collections.abc import Callable, Mapping
from typing import Any

from lssmor import LssmorError

_FACTORISATIONS = ("lu", "cholesky", "redundant")
_WORKSPACE, _MOST_WORKSPACE = "mat_mumps_icntl_14", 5000
_SERIAL_ROOT = "mat_mumps_icntl_13"
_LEFT_ONLY = ("minres", "symmlq", "cr", "cgne", "bicg", "richardson", "chebyshev")
_PACKAGE = "pc_factor_mat_solver_type"
# The packages that pivot. The others take the diagonal, in an order that is fixed beforehand.
_PIVOTING = ("mumps", "superlu", "umfpack", "klu", "mkl_pardiso", "mkl_cpardiso")


class Method:
    """The solution method that the `given` options ask for, on `ranks` ranks and for a `symmetric` K or not.

    `has` tells whether PETSc was built with a package. Retries change the options.
    """

    def __init__(
        self, given: Mapping[str, Any], symmetric: bool, ranks: int, has: Callable[[str], bool]
    ) -> None:
        self._given = {key: value for key, value in given.items() if is_solver_option(key)}
        kind = given.get("pc_type")
        if kind == "cholesky" and not symmetric:
            raise LssmorError("-pc_type cholesky needs a symmetric K(s), and this one is not: take lu")
        self.direct = kind in _FACTORISATIONS if kind else not self._iterates
        self.conjugate_gradients = not self.direct and given.get("ksp_type", kind) in ("cg", "gamg", "hypre")
        default = "mumps" if has("mumps") else "superlu_dist" if has("superlu_dist") else None
        self._package = given.get(_PACKAGE, None if kind == "redundant" else default)
        if kind == "cholesky" and self._package == "superlu_dist" and _PACKAGE not in given:
            self._package = None
        cholesky = symmetric and self._package == "mumps"
        self._kind = kind or (
            "cholesky" if cholesky else "lu" if self._package or ranks == 1 else "redundant"
        )
        #: Whether the factorisation takes K to be symmetric.
        self.mirrors = self.direct and self._kind == "cholesky"
        self.uses_mumps = self.direct and self._package == "mumps" and self._kind != "redundant"
        #: Whether the factorisation pivots, so that a failure shows that K is singular.
        self.pivots = self.direct and given.get(f"redundant_{_PACKAGE}", self._package) in _PIVOTING
        #: Whether one rank holds all of K anyway.
        self.gathers = ranks == 1 or self._kind == "redundant"

    @property
    def _iterates(self) -> bool:
        return self._given.get("ksp_type", "preonly") != "preonly"

    @property
    def half(self) -> bool:
        """Whether PETSc needs only the upper triangle.

        MUMPS reads no more, but a Krylov method multiplies by K.
        """
        return self.mirrors and self.uses_mumps and not self._iterates

    def options(self, doubled: bool, definite: bool, node_size: int) -> dict[str, Any]:
        """The PETSc options for a solve.

        `doubled` says that a complex K is in its real form of 2 x 2 blocks.
        """
        if self.direct:
            defaults = {"ksp_type": "preonly", "pc_type": self._kind}
            defaults |= {_PACKAGE: self._package} if self._package else {}
            defaults |= {_WORKSPACE: 40} if self.uses_mumps else {}
            defaults |= {"mat_mumps_icntl_15": -node_size} if node_size > 1 else {}
            return defaults | self._given
        # With K = P + iQ, Q outweighs P at high frequencies, so a smoother must invert the whole 2 x 2 block.
        defaults = {"ksp_rtol": 1e-9, **({"mg_levels_pc_type": "pbjacobi"} if doubled else {})}
        gmres = {"ksp_type": "gmres", "ksp_pc_side": "right", "ksp_gmres_restart": 100}
        if not self.conjugate_gradients:
            return (
                defaults | ({} if self._given.get("ksp_type", "gmres") in _LEFT_ONLY else gmres) | self._given
            )
        defaults |= {"pc_type": "gamg", "ksp_max_it": 1000}
        if definite:
            return defaults | {"ksp_type": "cg", "ksp_norm_type": "unpreconditioned"} | self._given
        return defaults | gmres | self._given | {"ksp_type": "gmres"}

    def enlarge_workspace(self) -> bool:
        """Enlarge MUMPS's workspace, starting from the user's value.

        Returns False once it was at the limit.
        """
        extra = int(self._given.get(_WORKSPACE, 40))
        self._given[_WORKSPACE] = max(4 * extra, 40)
        return extra < _MOST_WORKSPACE

    def keep_root_on_one_rank(self) -> bool:
        """Make MUMPS factorise its root on one rank, and return whether that is a change.

        MUMPS does not count the pivots of a root that ScaLAPACK factorises.
        """
        changed = self._given.get(_SERIAL_ROOT) not in (1, "1")
        self._given[_SERIAL_ROOT] = 1
        return changed

    def stop_iterating(self) -> bool:
        """Drop a Krylov method around the factors, which may be what failed.

        Returns whether there was one.
        """
        if not (self.direct and self._iterates):
            return False
        self._given = {key: value for key, value in self._given.items() if not key.startswith("ksp_")}
        return True


def is_solver_option(key: str) -> bool:
    return key.startswith(("ksp_", "pc_", "mat_", "mg_", "sub_", "redundant_", "fieldsplit_"))


def parse_options(options: Mapping[str, Any] | str | None) -> dict[str, Any]:
    if isinstance(options, str):
        parsed: dict[str, Any] = {}
        for word in shlex.split(options):
            if word[:1] == "-" and word[1:2].isalpha():
                parsed[word] = None
            elif parsed and parsed[last := next(reversed(parsed))] is None:
                parsed[last] = word
            else:
                raise LssmorError(f"PETSc options look like '-ksp_type gmres', but got {word!r}")
        options = parsed
    if options is not None and not isinstance(options, Mapping):
        raise LssmorError(f"options must be a dict or a string of PETSc options, got {options!r}")
    result = {str(key).lstrip("-"): value for key, value in (options or {}).items()}
    if unknown := [key for key in result if not is_solver_option(key)]:
        raise LssmorError(f"{', '.join(unknown)}: not an option of PETSc's KSP, PC or Mat")
    return result
