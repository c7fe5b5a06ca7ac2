"""The projection onto all samples, which stands in for the full model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..._base.arrays import contract, multiply
from ..._solvers.norms import response_norms
from ..._solvers.pencil import combine
from ..._solvers.small import SmallModel
from ..._solvers.sums import ModalSums
from ..problem.cases import Case


@dataclass(frozen=True, eq=False)
class Surrogate:
    """The untruncated projection at one moment, with all that is needed to estimate its error."""

    model: SmallModel
    #: V and W, with the vectors as rows.
    bases: tuple[np.ndarray, np.ndarray]
    #: For each sampled side, the sketches of A_i V and of the sources. They keep a sweep's cost independent
    #: of n.
    sketches: Mapping[int, tuple[np.ndarray, np.ndarray]]
    is_full_model: bool
    #: About the largest row sum of each full matrix, in the units in which the bases are orthonormal.
    term_sizes: np.ndarray
    #: The norms of B's columns and of C's rows.
    port_sizes: tuple[np.ndarray, np.ndarray]
    #: The weight of each input and each output in the residuals.
    port_weights: tuple[np.ndarray, np.ndarray]
    #: The number of leading basis vectors that every reduced model keeps.
    pinned: int = 0
    #: The number of those, at the very front, whose poles lie at or near 0.
    slow: int = 0
    #: With many ports on both sides, the random combinations of them for which sweeps solve.
    probes: tuple[np.ndarray, np.ndarray] | None = None
    #: Whether it was fixed at one value of the parameters by `at`. Its slow modes may then have moved.
    is_case: bool = False

    def at(self, case: Case) -> Surrogate:
        """The surrogate at one value of the parameters."""
        model = case.model(self.model)
        return self if model is self.model else replace(self, model=model, is_case=True)

    @property
    def rounded_sizes(self) -> np.ndarray:
        """For each term, the size of which rounding errors in its projection are a share."""
        return np.maximum(self.term_sizes, abs(self.model.matrices).max(axis=(1, 2), initial=0))

    def source_norms(self, s: np.ndarray, side: int) -> np.ndarray:
        """The weighted norm of B(s) or C(s) at each point."""
        sources, weights = self.sketches[side][1], self.model.tables.ports[side](s)
        flat = (sources * self.port_weights[side]).reshape(len(sources), -1)
        return np.sqrt(abs((weights @ (flat @ flat.conj().T) * weights.conj()).sum(axis=1)))

    def sketched_residuals(self, s: np.ndarray, states: np.ndarray, side: int) -> np.ndarray:
        """The sketch of B - K V z at each point, for the solutions z of every port or of the probes."""
        terms, sources = self.sketches[side]
        (size, points, columns), count = states.shape, len(terms)
        probed = self.probes is not None and columns < sources.shape[2]
        sources = sources @ self.probes[side] if self.probes and probed else sources
        # One product for all terms and the sources: [Theta A_i V, Theta B] @ [-f_i z; I].
        stacked = np.empty((count * size + len(sources) * columns, points, columns), dtype=complex)
        rows, weights = self.model.tables.square(s).T, self.model.tables.ports[side](s).T
        upper = stacked[: count * size].reshape(count, *states.shape)
        np.multiply(states, -rows[:, None, :, None], out=upper)
        lower = np.eye(columns)[:, None] * weights[:, None, :, None]
        stacked[count * size :] = lower.reshape(-1, points, columns)
        return contract(np.hstack([*terms, *sources]), stacked) * (1 if probed else self.port_weights[side])

    def summed_residuals(self, s: np.ndarray, sums: ModalSums, side: int) -> np.ndarray:
        """The residuals of `sketched_residuals`, computed from sums over the poles."""
        (terms, sources), probes = self.sketches[side], self.probes[side] if self.probes else None
        table = self.model.tables.square
        if condensed := table.condensed:
            table, terms = condensed[0], np.tensordot(condensed[1], terms, 1)
        readers = np.stack([multiply(X, sums.shapes[side]) for X in terms])
        residuals = combine(sources if probes is None else sources @ probes, sums.weights[side])
        residuals -= sums.read(readers, table(s), side, probes)
        return residuals * self.port_weights[side] if probes is None else residuals

    def response_of(self, model: SmallModel, s: np.ndarray, less: SmallModel | None = None) -> np.ndarray:
        """A model's H, or its difference from another's. With probes, 1 x 1 matrices of the same norm."""
        if self.probes:
            return response_norms(model, s, less)[:, None, None]
        return model.response(s) if less is None else model.response(s) - less.response(s)

    def lift(self, coordinates: np.ndarray, side: int) -> np.ndarray:
        """The tall vectors with these coordinates in a side's basis."""
        return multiply(self.bases[side].T, coordinates)

    def restricted(self, V: np.ndarray, W: np.ndarray) -> Surrogate:
        """The projection onto subspaces, given by their coordinates."""
        sketches = {side: (terms @ (V, W)[side], sources) for side, (terms, sources) in self.sketches.items()}
        return replace(
            self,
            model=self.model.project(V, W),
            bases=(self.lift(V, 0).T, self.lift(W, 1).T),
            sketches=sketches,
            is_full_model=False,
            pinned=0,
            slow=0,
        )
